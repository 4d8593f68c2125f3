"""`range_scale` and `range_offset` correct the walls as they do the landmarks."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.drives import assert_right, changed, follow, simulated

from benchmarks.editing import start_pose
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Scan
from betamhe_ros.preprocessing.sensor import Sensor
from betamhe_ros.settings import DetectorSettings, LocalizerSettings

DRIVE = {"lidar": "scan", "motion": "odom", "duration": 3.0}
CALIBRATIONS = pytest.mark.parametrize(("scale", "offset"), [(1.1, 0.0), (1.0, 0.2), (0.95, -0.1)])


def misread(scan, scale, offset):
    return replace(scan, ranges=(scan.ranges - offset) / scale)


def rays_of(scan, **settings):
    sensor = Sensor([], LocalizerSettings(**settings), Counter())
    return sensor.view(detect(scan, DetectorSettings())).rays


@CALIBRATIONS
def test_the_returns_of_a_lidar_that_misreads_as_the_settings_say_are_the_true_ones(scale, offset):
    scan = next(event for event in simulated(**DRIVE)[1] if isinstance(event, Scan))
    corrected = rays_of(misread(scan, scale, offset), range_scale=scale, range_offset=offset)
    np.testing.assert_allclose(corrected, rays_of(scan), atol=1e-5)


@CALIBRATIONS
def test_such_a_lidar_localizes_on_walls_only_with_those_settings(scale, offset):
    simulation, events = simulated(**DRIVE)
    events = changed(events, Scan, lambda scan: misread(scan, scale, offset))
    start = {"grid": simulation.grid, "initial_pose": start_pose(events)}
    assert_right(follow(events, **start, range_scale=scale, range_offset=offset), 0.01, since=0)
    assert score(follow(events, **start)).position_rmse > 0.05
