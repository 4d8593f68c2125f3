"""The lidar's mounting from a drive with no ground truth."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.drives import changed, simulated

from betamhe_ros.commissioning.calibration import report
from betamhe_ros.commissioning.calibration.calibration import calibrate
from betamhe_ros.commissioning.calibration.fit import BOUND, Held
from betamhe_ros.commissioning.calibration.mounting import fit_mounting
from betamhe_ros.commissioning.drives import drive_of
from betamhe_ros.commissioning.front_end import prepare
from betamhe_ros.commissioning.timeline import Timeline
from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import Settings

SETTINGS = Settings()
STATED = Mounting(0.3, 0.1, 0.5)
ERROR = np.array([0.04, -0.03, math.radians(2.0)])
PERIOD = 0.25


def fitted(speeds, turns, error, seed=0):
    """Fit a drive whose wheels read 3% short, from the poses of a perfect lidar localizer."""
    random = np.random.default_rng(seed)
    true_mounting = Pose(*np.add(STATED.pose, error))
    events = [STATED]
    poses = []
    pose = Pose()
    for index, (speed, turn) in enumerate(zip(speeds, turns, strict=True)):
        time = 100 + index * PERIOD
        events += [Detections(time, *np.empty((2, 0))), Velocity(time, speed / 1.03, turn)]
        poses.append(pose.compose(true_mounting).compose(STATED.pose.inverse()))
        half_turn = turn * PERIOD / 2
        chord = Pose(speed * PERIOD * np.sinc(half_turn / np.pi), 0.0, half_turn)
        slip = Pose(*random.normal(0.0, 0.003, 3))
        pose = pose.compose(Pose(yaw=half_turn)).compose(chord).compose(slip)
    drive = prepare(drive_of("drive", events, SETTINGS), SETTINGS.localizer, {}, match_scans=False)
    timeline = Timeline([drive], lidar_delay=0.0)
    return fit_mounting(timeline, SETTINGS.localizer, np.array(poses))


def weaving():
    times = np.arange(0.0, 120.0, PERIOD)
    return 0.4 + 0.3 * np.sin(0.4 * times), 0.5 * np.sin(0.9 * times)


def test_a_wrong_mounting_is_found_within_its_stated_uncertainty():
    fits = [fitted(*weaving(), ERROR, seed) for seed in range(10)]
    misses = np.abs([fit.mounting - STATED.pose - ERROR for fit in fits])
    assert (misses < (0.01, 0.01, math.radians(0.3))).all()
    assert np.mean(misses < [BOUND * fit.deviations for fit in fits]) > 0.9


def test_a_right_mounting_stays_as_it_is():
    for seed in range(10):
        fit = fitted(*weaving(), np.zeros(3), seed)
        assert fit.held == [Held.UNPROVEN] * 3
        assert tuple(fit.mounting) == STATED.pose


def test_a_straight_drive_shows_the_yaw_alone():
    speeds, turns = weaving()
    fit = fitted(speeds, 0 * turns, ERROR)
    assert fit.held == [Held.LOOSE, Held.LOOSE, None]
    assert fit.mounting[2] - STATED.yaw == pytest.approx(ERROR[2], abs=0.005)


def test_turning_on_the_spot_does_not_show_the_yaw():
    speeds, turns = weaving()
    assert fitted(0 * speeds, turns, ERROR).held[2] is Held.LOOSE


@pytest.mark.parametrize("seed", range(4))
def test_one_circle_at_one_speed_shows_nothing(seed):
    """There a wrong x looks like a wrong yaw, and a wrong y like worn wheels."""
    assert not fitted(np.full(480, 0.5), np.full(480, 0.25), ERROR, seed).is_changed


def calibrated(simulation, events, on_grid):
    drives = [drive_of("drive", changed(events, TruePose, lambda _: None), SETTINGS)]
    if on_grid:
        return calibrate(drives, SETTINGS.localizer, no_landmarks(), simulation.grid)
    return calibrate(drives, SETTINGS.localizer, simulation.landmarks)


@pytest.mark.parametrize("on_grid", [True, False])
def test_calibrate_writes_the_mounting_and_does_not_blame_the_wheels(on_grid):
    simulation, events = simulated(
        duration=40.0, scan_rate=4.0, wheel_slip=0.3, mounting_error=tuple(ERROR)
    )
    calibration = calibrated(simulation, events, on_grid)
    found = Pose(*calibration.settings.lidar_mounting)
    assert abs(found.position - simulation.true_mounting.pose.position) < 0.01
    assert found.yaw == pytest.approx(simulation.true_mounting.yaw, abs=math.radians(0.3))
    assert calibration.settings.odometry_yaw == 0
    assert not calibration.warnings
    rows = {row[0]: row for row in report.vehicle_table(calibration).rows}
    assert rows["lidar_mounting"][1] == "0.3296,0.0000,0.0000"
    assert SETTINGS.updated(
        {"lidar_mounting": rows["lidar_mounting"][2]}
    ).localizer.lidar_mounting == (pytest.approx(found, abs=1e-4))


def test_a_mounting_that_moves_far_gets_a_warning():
    simulation, events = simulated(duration=40.0, scan_rate=4.0, wheel_slip=0.3)
    events = changed(events, Mounting, lambda mounting: replace(mounting, x=mounting.x - 0.2))
    calibration = calibrated(simulation, events, on_grid=False)
    assert calibration.settings.lidar_mounting[0] == pytest.approx(0.33, abs=0.01)
    assert "fixed axle" in calibration.warnings[0]
