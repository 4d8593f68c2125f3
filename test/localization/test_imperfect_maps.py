"""Grids as people have them, sensors that misread, and scans that show nothing of the world."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from support.drives import assert_right, between, changed, follow, localizer, posed, simulated

from benchmarks.editing import mirrored_grid, start_pose
from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import Errors, score
from betamhe_ros.localization.grid import OCCUPIED, UNKNOWN, reference
from betamhe_ros.localization.outputs import Status
from betamhe_ros.preprocessing.inputs import Detections, Velocity

BLIND = (2.0, 8.0)  # s into the drive


def drive(**scenario):
    simulation, events = simulated(**{"motion": "odom"} | scenario)
    return simulation.grid, events


def hinted(events, grid, **settings):
    return follow(events, grid=grid, initial_pose=start_pose(events), **settings)


def with_ranges(events, change, during=(0, np.inf)):
    """`change` gives the new ranges of a scan's returns from the old."""
    first = next(each.time for each in events if isinstance(each, Detections))

    def altered(scan):
        if not during[0] <= scan.time - first < during[1]:
            return scan
        ranges = np.abs(scan.returns.points)
        points = scan.returns.points / ranges * change(ranges)
        return replace(scan, returns=replace(scan.returns, points=points))

    return changed(events, Detections, altered)


def covered(events):
    return with_ranges(events, lambda ranges: 0 * ranges + 0.3, BLIND)


def spread(track):
    return np.sqrt(track.covariances[:, 0] + track.covariances[:, 2])


def test_on_smeared_walls_the_scans_show_how_deep_the_surface_lies():
    grid, events = drive()
    smeared = ndimage.binary_dilation(grid.cells == OCCUPIED, np.ones((7, 7)))
    grid = replace(grid, cells=np.where(smeared, OCCUPIED, grid.cells).astype(np.int8))
    assert_right(hinted(events, grid), 0.04)


@pytest.mark.parametrize("scale", [0.97, 1.03])
def test_it_learns_that_ranges_read_long_or_short(scale):
    grid, events = drive()
    errors = Errors.of(hinted(with_ranges(events, lambda ranges: scale * ranges), grid)).position
    assert np.isfinite(errors[-120:]).all() and errors[-30:].max() < 0.03


def test_the_covariance_grows_with_the_noise_that_is_measured():
    (grid, events), random = drive(duration=20.0), np.random.default_rng(0)
    noisy = with_ranges(events, lambda ranges: ranges + random.normal(0, 0.1, len(ranges)))
    clean, rough = (hinted(each, grid, lasting_position_noise=0.0) for each in (events, noisy))
    assert_right(rough, 0.05)
    assert spread(rough)[-30:].mean() > 1.5 * spread(clean)[-30:].mean()


def test_the_lasting_noise_is_a_floor():
    grid, events = drive()
    track = hinted(between(events, 0, 2), grid, lasting_position_noise=0.2)
    assert spread(track) == pytest.approx(0.2 * np.sqrt(2), rel=0.03)


def test_under_a_cover_the_wheels_carry_the_pose_and_the_ellipse_holds_the_truth():
    grid, events = drive()
    track = hinted(covered(events), grid)
    under = (track.elapsed > BLIND[0] + 0.1) & (track.elapsed < BLIND[1] - 0.1)
    assert track.has_status(Status.DEAD_RECKONING)[under].all()
    assert_right(track, 0.05, since=0)
    assert score(track).share_inside_95_ellipse > 0.9


@pytest.mark.parametrize(
    ("motion", "settings"), [("odom", {"dead_reckoning_timeout": 2.9}), ("cmd_vel", {})]
)
def test_a_timeout_holds_if_it_is_set_or_if_no_odometry_is_measured(motion, settings):
    grid, events = drive(motion=motion)
    track = hinted(covered(events), grid, **settings)
    late = (track.elapsed > BLIND[0] + 3.2) & (track.elapsed < BLIND[1] - 0.1)
    assert not posed(track)[late].any() and posed(track)[-10:].all()


def test_a_turn_bias_that_is_learnt_in_good_view_carries_the_pose_where_there_is_none():
    grid, events = drive(duration=20.0, wheel_slip=0.0)
    biased = changed(events, Velocity, lambda v: replace(v, turn=v.turn + 0.03, pose=None))
    track = hinted(with_ranges(biased, lambda ranges: 0 * ranges + 0.3, (14, 99)), grid)
    assert abs(Errors.of(track).heading[-1]) < 0.03 * 6 / 4


def test_where_only_a_part_was_mapped_it_drives_on_with_an_honest_ellipse():
    grid, events = drive(site="racks", speed=2.0, duration=14.0, scan_rate=10.0)
    near = np.abs(grid.centres(*np.indices(grid.cells.shape)) - start_pose(events).position) < 6
    track = hinted(events, replace(grid, cells=np.where(near, grid.cells, UNKNOWN).astype(np.int8)))
    assert_right(track, 0.15)
    assert track.has_status(Status.DEAD_RECKONING)[-20:].all()


def test_the_reliability_is_high_on_the_right_grid_and_low_on_a_wrong_one():
    grid, events = drive()
    right, wrong = (follow(between(events, 0, 2), grid=g) for g in (grid, mirrored_grid(grid)))
    assert right.reliabilities[-1] > 0.99 and wrong.reliabilities.max() < 0.5


def test_a_parked_vehicle_registers_no_more_scans(monkeypatch):
    grid, events = drive(speed=0.0)
    ours, calls, register = localizer(grid=grid), [], reference.register
    tracked(between(events, 0, 2), ours)
    monkeypatch.setattr(reference, "register", lambda *a, **k: calls.append(1) or register(*a, **k))
    track = tracked(between(events, 2, 10), ours)
    assert track.has_status(Status.TRACKING).all() and not calls
