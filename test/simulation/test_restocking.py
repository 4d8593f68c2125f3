"""Restocking as a fault of a bag, judged by where the true poses put each beam's end."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.drives import changed, simulated

from betamhe_ros.errors import InputError
from betamhe_ros.formats.events import Sweep, TruePose
from betamhe_ros.localization.grid import FREE, OCCUPIED, Grid
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Scan
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import DetectorSettings, Settings
from betamhe_ros.simulation import goods
from betamhe_ros.simulation.casting import as_rows, sides_of
from betamhe_ros.simulation.faults import Faults, SceneFaults

SIMULATION, EVENTS = simulated(lidar="scan", duration=3.0)


def restocked(events=EVENTS, grid=SIMULATION.grid, **faults):
    faults = Faults(**{"restocked_share": 0.5} | faults)
    return list(SceneFaults(faults, Settings(), SIMULATION.landmarks, grid).apply(events))


def ends(events, mounting=SIMULATION.true_mounting):
    """Where each beam ends in the map, a row for each sweep after the first second."""
    sweeps = [event for event in events if isinstance(event, Sweep)]
    poses = [event.pose for event in events if isinstance(event, TruePose)]
    found = [
        each if isinstance(each, Detections) else detect(each, DetectorSettings())
        for each in sweeps
    ]
    return np.array([
        mounting.placed(pose, np.abs(each.returns.points), np.angle(each.returns.points))
        for each, pose in zip(found[15:], poses[15:], strict=True)
    ])  # fmt: skip


def distances(points, to):
    return cKDTree(as_rows(to.ravel())).query(as_rows(points))[0]


@pytest.mark.parametrize("share", [0.3, 0.7])
def test_goods_stand_still_along_that_share_of_the_walls_and_off_the_cones(share):
    clean, stocked = ends(EVENTS), ends(restocked(restocked_share=share))
    met = np.abs(stocked - clean) > 1e-6
    assert met.mean() == pytest.approx(share, abs=0.15)
    depths = distances(stocked[met], SIMULATION.grid.walls())
    assert np.median(depths) > 0.15 and np.percentile(depths, 99) < 0.55
    first, last = stocked[:10][met[:10]], stocked[-1][met[-1]]
    assert np.percentile(distances(last, first), 80) < 0.04
    assert not met[distances(clean, SIMULATION.landmarks.points) < 0.1].any()


def test_the_seed_alone_decides_and_the_ground_truth_does_not():
    def ranges(events):
        return np.array([event.ranges for event in events if isinstance(event, Scan)])

    blind = [event for event in EVENTS if not isinstance(event, TruePose)]
    assert (ranges(restocked(blind)) == ranges(restocked())).all()
    assert np.mean(ranges(restocked(seed=1)) != ranges(restocked())) > 0.3


def test_detections_with_their_returns_and_a_lidar_upside_down_meet_the_same_goods():
    flipped = dataclasses.replace(SIMULATION.true_mounting, upside_down=True)

    def upside_down(event):
        if isinstance(event, Scan):
            return dataclasses.replace(event, ranges=event.ranges[::-1])
        return flipped if isinstance(event, Mounting) else event

    usual = ends(restocked())
    assert np.abs(ends(restocked(simulated(duration=3.0)[1])) - usual).max() < 1e-4
    mirrored = ends(restocked(map(upside_down, EVENTS)), flipped)[:, ::-1]
    assert np.percentile(np.abs(mirrored - usual), 99) < 0.06


def test_goods_on_the_route_are_gone_before_the_vehicle_is_in_them():
    cells = SIMULATION.grid.cells.copy()
    cells[round((-6.0 - SIMULATION.grid.origin.y) / 0.05), 90:200] = OCCUPIED  # across the route
    simulation, events = simulated(lidar="scan", duration=4.0)
    events = restocked(events, dataclasses.replace(simulation.grid, cells=cells), restocked_share=1)
    nearest = [event.ranges.min() for event in events if isinstance(event, Scan)]
    assert 0.1 < min(nearest) < 0.5


@pytest.mark.parametrize("angle", [0.0, 0.3, np.pi / 4, 2.0])
def test_boxes_line_a_wall_of_any_direction_on_a_turned_grid(angle):
    rows, columns = np.indices((200, 200)) - 99.5
    across = ((columns + 1j * rows) * np.exp(-1j * angle)).imag
    cells = np.select([across > 1, across > -1], [FREE, OCCUPIED], -1).astype(np.int8)
    grid = Grid(cells, 0.05, Pose(3.0, -2.0, 1.0))
    boxes = goods.stacked(grid, 1.0, np.random.default_rng(0))
    depths = ((grid.origin.inverse().transform(boxes) - 5 - 5j) * np.exp(-1j * angle)).imag
    assert np.abs(depths[:, :2]).max() < 0.07
    assert 0.09 < depths[:, 2:].min() < 0.25 and 0.35 < depths[:, 2:].max() < 0.57
    assert np.abs(boxes[:, 1] - boxes[:, 0]).sum() > 9.0


def test_a_fault_says_which_map_it_lacks():
    with pytest.raises(InputError, match="give --grid"):
        restocked(grid=None)
    with pytest.raises(InputError, match="give --map"):
        SceneFaults(Faults(legs_distance=0.3), Settings(), no_landmarks(), SIMULATION.grid)


def test_a_beam_without_a_return_gets_none():
    deaf = changed(EVENTS, Scan, lambda scan: dataclasses.replace(scan, range_max=7.0))
    for clean, stocked in zip(deaf, restocked(deaf), strict=True):
        if isinstance(clean, Scan):
            assert (stocked.ranges == clean.ranges)[clean.ranges >= 7.0].all()


def test_a_spinning_lidar_meets_the_goods_from_where_it_is_at_each_beam(monkeypatch):
    events = simulated(lidar="spinning", speed=1.5, duration=1.0)[1]
    times, poses = zip(*((e.time, e.pose) for e in events if isinstance(e, TruePose)), strict=True)
    x, y, yaw = np.array(poses).T

    def known(_localizer, time):  # so that no error of the second localizer blurs the goods
        pose = Pose(*(np.interp(time, times, column) for column in (x, y, yaw)))
        return Localization(time, Status.TRACKING, pose)

    monkeypatch.setattr(Localizer, "predict", known)
    monkeypatch.setattr(Localizer, "update", lambda self, scan: known(self, scan.time))
    sides = sides_of(goods.stacked(SIMULATION.grid, 0.5, Faults().random("goods")))
    for clean, scan in zip(events[4:], restocked(events)[4:], strict=True):
        if isinstance(scan, Scan):
            (beams,) = np.nonzero(scan.ranges != clean.ranges)
            taken = scan.time + scan.time_increment * beams
            rays = scan.ranges[beams] * np.exp(1j * (scan.angle_min + scan.angle_increment * beams))
            turns = np.exp(1j * np.interp(taken, times, yaw))
            points = turns * SIMULATION.true_mounting.pose.transform(rays)
            points += np.interp(taken, times, x + 1j * y)
            assert np.percentile(distances(points, np.linspace(*sides.T, 100)), 90) < 0.02
