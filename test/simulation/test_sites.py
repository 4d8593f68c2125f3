"""The warehouses and offices that a seed draws, and their grids, judged by where beams end."""

import numpy as np
import pytest
from support.drives import simulated
from support.surveying import cells_at, distances, ends, of_kind, true_path

from betamhe_ros.errors import InputError
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN
from betamhe_ros.localization.landmarks import warehouse_map
from betamhe_ros.preprocessing.inputs import Cloud, Detections, Scan
from betamhe_ros.simulation import Scenario, Simulation

SEEDS = range(4)


def glance(**scenario):
    """Return a simulation and the events of five scans with no noise."""
    usual = {"lidar": "scan", "beam_noise": 0.0, "duration": 1.25, "scan_rate": 4.0}
    return simulated(**usual | scenario)


def fit(simulation, events):
    """Return the share of the returns that lie within 6 cm of a wall of the grid."""
    return np.mean(distances(ends(simulation, events), simulation.grid.walls()) < 0.06)


def mean_fit(**scenario):
    return np.mean([fit(*glance(seed=seed, **scenario)) for seed in SEEDS])


@pytest.mark.parametrize("site", ["pallet_racks", "like_aisles", "office"])
def test_an_unchanged_site_fits_its_outline(site):
    assert mean_fit(site=site) == 1.0


@pytest.mark.parametrize("site", ["pallet_racks", "office"])
def test_a_change_spoils_the_fit_by_degrees_and_leaves_the_grid_alone(site):
    assert 1.0 > mean_fit(site=site, changed_share=0.4) > mean_fit(site=site, changed_share=1.0)
    before, _ = glance(site=site, seed=0)
    after, _ = glance(site=site, seed=0, changed_share=1.0)
    assert (before.grid.cells == after.grid.cells).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_view_among_like_aisles_fits_the_next_aisle_too(seed):
    simulation, events = glance(site="like_aisles", seed=seed, reach=4.0, speed=0.0)
    walls = simulation.grid.walls()
    returns = ends(simulation, events)[::10]
    shifts = 1j * np.arange(4.0, 7.0, 0.02)[:, None]
    assert np.mean(distances(returns + shifts, walls) < 0.06, axis=1).max() > 0.98


@pytest.mark.parametrize("site", ["pallet_racks", "office"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_route_keeps_clear_of_all_that_stands_about(site, seed):
    scenario = Scenario(
        site=site, seed=seed, landmarks=12, speed=1.5, duration=70.0, scan_rate=5.0, reach=1.0
    )
    simulation = Simulation(scenario)
    path = true_path(simulation.events())
    assert np.abs(np.diff(path)).sum() > 30.0
    assert (cells_at(simulation.grid, path) == FREE).all()
    assert distances(path, simulation.grid.walls()).min() > 0.2


def test_a_slam_grid_lacks_what_the_drive_could_not_see():
    slam, events = glance(site="like_aisles", map_kind="slam", seed=0)
    insides = slam.true_site.boxes[-50:].mean(axis=1)  # of pallets
    assert fit(slam, events) > 0.95
    assert (cells_at(slam.grid, insides) == UNKNOWN).all()
    assert (cells_at(slam.grid, true_path(events)) == FREE).all()
    assert len(slam.grid.walls()) < len(glance(site="like_aisles", seed=0)[0].grid.walls())


def test_a_drawing_shows_the_racks_as_filled_boxes():
    drawing, events = glance(site="pallet_racks", map_kind="drawing", seed=0)
    assert (cells_at(drawing.grid, drawing.true_site.boxes[-50:].mean(axis=1)) == OCCUPIED).all()
    assert (cells_at(drawing.grid, true_path(events)) == FREE).all()


def test_the_chosen_share_of_beams_passes_through_mesh():
    def ranges(share):
        _, events = glance(site="like_aisles", see_through_share=share)
        return np.concatenate([scan.ranges for scan in of_kind(Scan, events)])

    solid = ranges(1e-9)
    meets_mesh = ranges(1.0) > solid
    assert meets_mesh.mean() > 0.25
    assert np.mean((ranges(0.3) > solid)[meets_mesh]) == pytest.approx(0.3, abs=0.05)


def test_floors_share_their_outer_walls_and_differ_inside():
    ground, _ = glance(site="office", seed=0, landmarks=8)
    first, _ = glance(site="office", seed=0, landmarks=8, floor=1)
    mistaken, events = glance(site="office", seed=0, landmarks=8, other_floor=True)
    assert ground.grid.origin == first.grid.origin
    assert distances(ground.landmarks.points, first.landmarks.points).max() > 0.5
    assert (mistaken.grid.cells == first.grid.cells).all()
    assert fit(ground, events) == 1.0
    assert mean_fit(site="office", floor=1) == 1.0
    assert mean_fit(site="office", other_floor=True) < 0.8


def test_the_lidar_has_the_chosen_field_of_view_and_reach():
    _, events = glance(site="office", field_of_view=180.0, beam_spacing=1.0, reach=3.0)
    scan = of_kind(Scan, events)[0]
    assert len(scan.ranges) == 181
    assert scan.angle_min == pytest.approx(-np.pi / 2)
    assert 2.5 < scan.ranges[np.isfinite(scan.ranges)].max() < scan.range_max == 3.0


@pytest.mark.parametrize("site", ["pallet_racks", "irregular"])
def test_only_reflectors_are_bright_and_the_detector_finds_their_middles(site):
    scenario = {"site": site, "landmarks": 60, "landmark_kind": "reflectors"}
    simulation, events = glance(**scenario)
    landmarks = simulation.landmarks.points
    is_on_a_reflector = distances(ends(simulation, events), landmarks) < 0.042
    assert len(ends(simulation, events, min_intensity=0.5)) == is_on_a_reflector.sum() > 20

    _, events = glance(**scenario, lidar="detections")
    view = of_kind(Detections, events)[0]
    found = simulation.true_mounting.placed(events[2].pose, view.ranges, view.bearings)
    assert len(found) >= 3
    assert distances(found, landmarks).max() < 0.05


def test_a_cloud_shows_reflectors_as_bright_too():
    simulation, events = glance(landmark_kind="reflectors", lidar="cloud", duration=0.25)
    cloud = of_kind(Cloud, events)[0]
    lidar = events[2].pose.compose(simulation.true_mounting.pose)
    bright = lidar.transform(cloud.x + 1j * cloud.y)[cloud.intensities > 0.5]
    assert distances(bright, simulation.landmarks.points).max() < 0.042


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"site": "corridor", "changed_share": 0.5}, "changed_share has no effect when site is"),
        ({"floor": 1}, "floor has no effect when site is warehouse"),
        ({"external_noise": 0.1}, "external_noise has no effect when external is none"),
        ({"external": "radio", "tag_spacing": 5.0}, "set external to one of tags"),
        ({"park_time": 5.0}, "park_time needs a park_duration"),
        ({"site": "pallet_racks", "landmarks": 900}, "room for"),
        ({"site": "office", "landmarks": 900}, "room for"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        Simulation(Scenario(**scenario))


def test_given_landmarks_are_refused_in_a_building_that_has_its_own_plan():
    with pytest.raises(InputError, match="leave out --site or --map"):
        Simulation(Scenario(site="office"), warehouse_map())
