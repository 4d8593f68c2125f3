"""Localizing on the walls alone, on grids as people have them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from support.drives import (
    assert_right,
    between,
    changed,
    follow,
    localizer,
    posed,
    simulated,
    usual_reason,
)

from benchmarks.editing import start_pose
from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import Errors, score
from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.localization.outputs import Status
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import ESTIMATORS


def drive(seconds=2):
    simulation, events = simulated()
    return simulation.grid, between(events, 0, seconds)


def redrawn(simulation, resolution, yaw):
    """The site's grid as a mapper with other cells, and other axes, would have drawn it."""
    site = simulation.true_site
    sides = np.concatenate([site.walls, *(np.c_[box, np.roll(box, 1)] for box in site.boxes)])
    lines = [np.linspace(*side, int(abs(side[1] - side[0]) / 0.004)) for side in sides]
    circles = site.centres[:, None] + site.radii[:, None] * np.exp(1j * np.linspace(0, 6.3, 200))
    points = Pose(yaw=-yaw).transform(np.concatenate([*lines, circles.ravel()]))
    corner = complex(points.real.min(), points.imag.min()) - (0.513 + 0.427j)
    origin = Pose(yaw=yaw).compose(Pose(corner.real, corner.imag))

    def cell(places):
        return (places.imag // resolution).astype(int), (places.real // resolution).astype(int)

    rows, columns = cell(points - corner)
    cells = np.full((rows.max() + 3, columns.max() + 3), UNKNOWN, np.int8)
    cells[rows, columns] = OCCUPIED
    rooms, _ = ndimage.label(cells == UNKNOWN)
    inside = origin.inverse().transform(np.array([3.3 - 6j]))
    cells[rooms == rooms[cell(inside)]] = FREE
    return Grid(cells, resolution, origin)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_finds_the_pose_and_follows_it_finer_than_a_cell(estimator):
    grid, events = drive(3)
    track = follow(events, grid=grid, estimator=estimator)
    assert_right(track, grid.resolution / 4, since=8)
    assert track.has_status(Status.TRACKING)[8:].all()
    assert score(track).heading_rmse < math.radians(0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_parked_vehicle_finds_itself_from_one_view(seed):
    simulation, events = simulated(site="irregular", landmarks=30, speed=0, duration=1.5, seed=seed)
    assert_right(follow(events, grid=simulation.grid), 0.02)


@pytest.mark.parametrize("frame", [Pose(3, -40, 2.2), Pose(500_000, 5_400_000, -0.7)], ids=str)
def test_an_origin_that_is_turned_or_in_utm_coordinates_moves_the_poses_with_it(frame):
    grid, events = drive()
    plain = follow(events, grid=grid)
    moved = changed(events, TruePose, lambda e: replace(e, pose=frame.compose(e.pose)))
    track = follow(moved, grid=replace(grid, origin=frame.compose(grid.origin)))
    assert_right(track, 0.0125)
    for name in ("position", "heading", "mahalanobis"):
        ours, expected = (getattr(Errors.of(each), name) for each in (track, plain))
        np.testing.assert_allclose(ours, expected, atol=1e-4, rtol=0.01)


@pytest.mark.parametrize("resolution", [0.01, 0.025, 0.05, 0.1, 0.2])
def test_cells_of_any_size_that_lie_askew_to_the_walls_give_less_than_half_a_cell(resolution):
    grid = redrawn(simulated()[0], resolution, yaw=0.4)
    assert_right(follow(drive()[1], grid=grid), max(resolution / 2, 0.015))


def test_of_walls_that_are_drawn_as_thick_blocks_only_the_face_counts():
    grid, events = drive()
    filled = replace(grid, cells=np.where(grid.cells == FREE, FREE, OCCUPIED).astype(np.int8))
    assert_right(follow(events, grid=filled), 0.015)


def test_in_a_corridor_the_covariance_is_long_along_it_and_holds_the_truth():
    simulation, events = simulated(site="corridor", speed=1.0, duration=8.0)
    track = follow(events, grid=simulation.grid, initial_pose=start_pose(events))
    assert track.has_status(Status.TRACKING).all()
    along, _, across, _ = np.sqrt(np.abs(track.covariances[-1]))
    assert along > 0.25 and across < 0.03
    assert (Errors.of(track).mahalanobis < 6).all()


def test_a_corridor_gives_no_pose_from_nothing():
    simulation, events = simulated(site="corridor", speed=1.0, duration=8.0)
    assert not posed(follow(between(events, 0, 3), grid=simulation.grid)).any()


def test_among_aisles_that_look_alike_it_stays_lost_until_a_view_decides():
    simulation, events = simulated(
        site="like_aisles", speed=2.0, duration=12.0, scan_rate=5.0, motion="odom"
    )
    track = follow(events, grid=simulation.grid)
    assert not posed(track)[:10].any() and "several places" in usual_reason(track)
    assert_right(track, 0.03, since=-10)


@pytest.mark.parametrize("hinted", [False, True])
@pytest.mark.parametrize(
    ("shape", "kind"),
    [((300, 300), FREE), ((300, 300), OCCUPIED), ((300, 300), UNKNOWN), ((1, 1), OCCUPIED),
     ((1, 1), FREE), ((300, 1), UNKNOWN)],
)  # fmt: skip
def test_a_grid_that_shows_nothing_gives_no_tracking(shape, kind, hinted):
    grid, events = Grid(np.full(shape, kind, np.int8), 0.05, Pose(-4, -11)), drive(1)[1]
    track = follow(events, grid=grid, initial_pose=start_pose(events) if hinted else ())
    assert len(track) == 15 and not track.has_status(Status.TRACKING).any()


def test_it_waits_for_a_grid_and_starts_when_one_comes():
    grid, events = drive(3)
    ours = localizer(no_landmarks(), grid_topic="map")
    assert usual_reason(tracked(between(events, 0, 1), ours)) == "waiting for a grid"
    ours.set_grid(grid)
    assert_right(tracked(between(events, 1, 3), ours), 0.0125)


@pytest.mark.parametrize("cones", [False, True])
def test_a_new_grid_of_the_same_site_costs_no_pose(cones):
    simulation, events = simulated()
    ours = localizer(simulation.landmarks if cones else None, simulation.grid)
    tracked(between(events, 0, 1), ours)
    ours.set_grid(redrawn(simulation, 0.08, yaw=1.0))
    assert_right(tracked(between(events, 1, 2), ours), 0.03, since=0)


def test_the_grid_of_another_site_ends_the_pose_and_the_right_one_brings_it_back():
    grid, events = drive(4)
    ours = localizer(grid=grid)
    assert posed(tracked(between(events, 0, 1), ours))[-1]
    ours.set_grid(simulated(site="racks", duration=0.1)[0].grid)
    track = tracked(between(events, 1, 2), ours)
    assert not track.has_status(Status.TRACKING).any() and not posed(track)[3:].any()
    ours.set_grid(grid)
    assert_right(tracked(between(events, 2, 4), ours), 0.0125)


def test_the_cones_carry_on_when_the_grid_is_taken_away():
    simulation, events = simulated()
    ours = localizer(simulation.landmarks, simulation.grid)
    tracked(between(events, 0, 1), ours)
    ours.set_grid(None)
    assert_right(tracked(between(events, 1, 2), ours), 0.02, since=0)
