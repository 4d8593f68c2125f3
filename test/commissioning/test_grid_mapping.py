"""Grids that a drive draws or refreshes, against the simulator's true walls."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.drives import changed, later, only, recorded, simulated
from support.mapping import mapped, misses, start_of

from betamhe_ros.commissioning.mapping.plane import moved, places
from betamhe_ros.commissioning.mapping.reporting.report import warnings_of
from betamhe_ros.commissioning.mapping.route.wall_loops import find_seams
from betamhe_ros.errors import InputError
from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.preprocessing.inputs import Detections, Scan
from betamhe_ros.registration.geometry import Pose

DRIVE = {"lidar": "scan", "scan_rate": 4.0, "duration": 30.0, "people": 3, "clutter": 0.0}


def centres(grid):
    return grid.centres(*np.indices(grid.cells.shape))


@cache
def stale():
    """The true grid, with a wall drawn across the route and without a piece of a real one."""
    simulation, events = simulated(**DRIVE)
    true, route = simulation.grid, [e.pose.position for e in events if isinstance(e, TruePose)]
    door, walls = route[len(route) // 2], true.walls()
    missing = walls[np.abs(walls - (5 + 1.5j)).argmin()]
    cells, arms = true.cells.copy(), centres(true) - door
    cells[(np.abs(arms.real) < 0.5) & (np.abs(arms.imag) < 0.08)] = OCCUPIED
    cells[(np.abs(centres(true) - missing) < 0.6) & (true.cells == OCCUPIED)] = FREE
    old = replace(true, cells=cells)
    return mapped(events, grid=old, initial_pose=start_of(events)), door, missing


def test_a_refresh_opens_what_is_gone_and_draws_what_is_new_but_no_people():
    (mapping, door, missing), simulation = stale(), simulated(**DRIVE)[0]
    refresh, new = mapping.refresh, mapping.refresh.new.walls()
    assert np.abs(new - door).min() > 0.5 and np.abs(new - missing).min() < 0.1
    assert misses(new, np.r_[simulation.grid.walls(), simulation.true_site.centres]).max() < 0.15
    assert [abs(patch.middle - door) < 0.1 for patch in refresh.gone] == [True]
    assert refresh.gone[0].extent == pytest.approx(1.0, abs=0.1)
    assert abs(refresh.appeared[0].middle - missing) < 0.3
    assert any("planner" in warning for warning in warnings_of(mapping))


def test_all_other_cells_stay_as_they_were():
    (mapping, door, missing), simulation = stale(), simulated(**DRIVE)[0]
    old, new = mapping.refresh.old, mapping.refresh.new
    assert (new.origin, new.resolution) == (old.origin, old.resolution)
    different = centres(old)[(old.cells != new.cells) & (old.cells != UNKNOWN)]
    assert misses(different, np.r_[door, missing, simulation.true_site.centres]).max() < 0.65


def test_a_turned_grid_is_refreshed_in_its_own_cells():
    events, first, frame = simulated(**DRIVE)[1], stale()[0].refresh, Pose(40.0, -7.0, 2.0)
    turned = replace(first.old, origin=frame.compose(first.old.origin))
    start = frame.compose(start_of(events))
    new = mapped(events, grid=turned, initial_pose=start).refresh.new
    assert np.sum(new.cells != first.new.cells) < 0.1 * np.sum(first.old.cells != first.new.cells)


def test_masked_beams_clear_nothing():
    def blinded(scan):
        return replace(scan, ranges=np.where(scan.ranges < 3.0, np.nan, scan.ranges))

    simulation, events = simulated(**DRIVE)
    mapping = mapped(changed(events, Scan, blinded), grid=simulation.grid)
    assert not mapping.refresh.gone


def test_a_drive_on_another_sites_grid_is_refused():
    cells = np.full((300, 300), FREE, np.int8)
    cells[np.abs(np.hypot(*(np.indices(cells.shape) - 150)) - 120) < 1] = OCCUPIED
    with pytest.raises(InputError, match="check --grid"):
        mapped(simulated(**DRIVE)[1], grid=Grid(cells, 0.05, Pose()))


def test_a_drive_that_is_lost_for_most_of_its_length_is_refused():
    simulation, events = simulated(**DRIVE | {"duration": 10.0})
    elsewhere = simulated(**DRIVE | {"duration": 12.0, "site": "racks", "speed": 1.2})[1]
    with pytest.raises(InputError, match="lost on the grid for"):
        mapped([*events, *later(elsewhere, 15.0)], grid=simulation.grid)


def test_scans_that_hit_nothing_are_refused():
    events = changed(simulated(**DRIVE)[1], Scan, lambda s: replace(s, ranges=s.ranges + np.inf))
    with pytest.raises(InputError, match="hit no wall"):
        mapped(events)


def test_walls_in_which_nothing_is_detected_give_a_grid():
    events = simulated(scan_rate=4.0, clutter=0.0)[1]
    mapping = mapped(changed(events, Detections, lambda scan: only(scan, slice(0))))
    assert not len(mapping.sweeps.points) and len(mapping.grid.walls()) > 300


def test_a_drive_with_no_landmark_gives_its_walls():
    simulation, events = simulated(**DRIVE | {"missing_landmarks": 1.0})
    mapping = mapped(events, initial_pose=start_of(events))
    assert not mapping.kept and not warnings_of(mapping)
    assert np.mean(misses(mapping.grid.walls(), simulation.grid.walls()) < 0.1) > 0.98


def test_poses_that_drift_get_a_warning_that_the_map_is_bent():
    events = simulated(**DRIVE | {"missing_landmarks": 1.0, "duration": 60.0})[1]
    begin = next(event.time for event in events if isinstance(event, TruePose))

    def drifting(true):
        return replace(true, pose=Pose(yaw=0.004 * (true.time - begin)).compose(true.pose))

    mapping = mapped(changed(events, TruePose, drifting), truth=True)
    assert mapping.seams and "slam_toolbox" in warnings_of(mapping)[0]


def test_a_real_loop_with_a_short_lidar_is_closed_on_its_walls(recordings):
    """The drive ends in the entrance where it began. Scan matching alone ends over a metre off."""
    mapping = mapped(recorded(recordings / "turtlebot"))
    route = places(mapping.layout.poses)
    assert abs(route[-1] - route[0]) < 0.7 and not mapping.seams


def test_a_real_corridor_with_no_odometry_is_drawn_in_one_piece(recordings):
    """The car creeps along a corridor, and turns once, by a right angle."""
    mapping = mapped(recorded(recordings / "rc_car"))
    poses = mapping.layout.poses
    assert np.abs(np.diff(places(poses))).max() < 0.25
    assert poses[-1, 2] == pytest.approx(np.pi / 2, abs=0.1)
    assert not mapping.seams


@cache
def bare_corridor(motion):
    corridor = {"site": "corridor", "people": 0, "duration": 12.0, "speed": 1.0, "motion": motion}
    return mapped(simulated(**DRIVE | corridor)[1])


@pytest.mark.parametrize("false_step", [Pose(yaw=0.3), Pose(yaw=np.pi / 2), Pose(y=0.5)])
def test_a_false_step_is_found_on_a_route_that_never_comes_back(false_step):
    mapping = bare_corridor("odom")
    poses = mapping.layout.poses.copy()
    middle = len(poses) // 2
    here = Pose(*poses[middle])
    poses[middle:] = moved(here.compose(false_step).compose(here.inverse()), poses[middle:])
    parts = np.zeros(len(poses), dtype=int)
    seams = find_seams(mapping.sweeps, poses, parts, doubtful=np.ones(len(poses), dtype=bool))
    assert seams and all(first < middle <= last for first, last in (seam.scans for seam in seams))


def test_a_bare_corridor_with_no_odometry_gets_a_warning():
    assert "record the odometry" in warnings_of(bare_corridor("none"))[0]
    assert not warnings_of(bare_corridor("odom"))
