"""Scans whose stamps disagree with the odometry's."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from support.drives import between, changed, localizer, simulated

from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.preprocessing.inputs import Detections, Velocity
from betamhe_ros.preprocessing.odometer import Odometer
from betamhe_ros.preprocessing.time_offset import TimeOffsetEstimator
from betamhe_ros.preprocessing.twist import Twist2D
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

STEP = 0.02  # s between two messages of odometry
SEEDS = range(6)


def estimated(seed, offset, speed=1.0, wheels=lambda time: (1.0, 1.0), measured=True):
    """Drive for 20 s, with new velocities each second. `wheels` gives their two scales."""
    random = np.random.default_rng(seed)
    times = np.arange(0, 24, STEP)
    knots = random.uniform((0.3 * speed, -1), (speed, 1), (25, 2))
    forward, turn = PchipInterpolator(np.arange(25), knots)(times - STEP / 2).T
    yaws = np.cumsum(turn) * STEP
    places = np.cumsum(forward * np.exp(1j * (yaws - turn * STEP / 2))) * STEP

    odometer = Odometer(LocalizerSettings())
    estimator = TimeOffsetEstimator(odometer)
    for index, time in enumerate(times[times < 23].tolist()):
        speed_scale, turn_scale = wheels(time)
        reported = Velocity(time, forward[index] * speed_scale, turn[index] * turn_scale)
        odometer.add(replace(reported, measured=measured), time)
        if time > 3 and index % 5 == 0:
            taken = time + offset(time)
            pose = [np.interp(taken, times, axis) for axis in (places.real, places.imag, yaws)]
            estimator.add(time, Pose(*random.normal(pose, (0.003, 0.003, 0.001))))
    return estimator


@pytest.mark.parametrize("offset", [-1.2, -0.4, -0.1, 0.15])
def test_a_steady_offset_is_found(offset):
    errors = [estimated(seed, lambda _: offset).error_of(0.0) for seed in SEEDS]
    np.testing.assert_allclose(errors, offset, rtol=0.2)


def test_a_lag_that_grows_is_followed():
    errors = [estimated(seed, lambda time: -0.02 * time).error_of(0.0) for seed in SEEDS]
    np.testing.assert_allclose(errors, -0.02 * 23, rtol=0.3)


WHEEL_FAULTS = {
    "a wandering speed": lambda time: (1 + 0.1 * np.sin(0.7 * time), 1.0),
    "skid steering": lambda time: (1.0, 1.4),
    "a turn of the wrong sign": lambda time: (1.0, -1.0),
    "a spin now and then": lambda time: (1.0 + (time % 5 < 1), 1.0),
}


@pytest.mark.parametrize("fault", WHEEL_FAULTS)
def test_faults_of_the_wheels_do_not_pass_for_an_offset(fault):
    for seed in SEEDS:
        estimator = estimated(seed, lambda _: 0.0, speed=5.0, wheels=WHEEL_FAULTS[fault])
        assert abs(estimator.error_of(0.0)) < 0.03


def test_a_vehicle_that_skids_about_unfelt_by_its_wheels_is_hardly_ever_given_an_offset():
    errors = []
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        odometer = Odometer(LocalizerSettings())
        estimator = TimeOffsetEstimator(odometer)
        skids = np.cumsum(random.normal(0, 0.015, (200, 3)), axis=0)
        for time, skid in zip(np.arange(200) / 10, skids, strict=True):
            odometer.add(Velocity(time, 0.5, 0.3, measured=True), time)
            estimator.add(time, Twist2D(0.5, 0.0, 0.3).step(time).compose(Pose(*skid)))
            errors.append(estimator.error_of(0.0))
    assert np.count_nonzero(errors) < 0.01 * len(errors)


def test_commands_prove_no_offset_since_wheels_lag_behind_them():
    assert estimated(0, lambda _: -0.3, measured=False).error_of(0.0) == 0


def test_scans_that_are_stamped_late_give_a_warning_and_a_pose_that_is_unsure_but_honest():
    hall = {"site": "irregular", "landmarks": 30, "speed": 1.0, "motion": "odom"}
    simulation, events = simulated(**hall, duration=16.0)
    late = changed(
        events,
        Detections,
        lambda scan: replace(scan, time=scan.time + 0.5, received=scan.time + 0.5),
    )
    late.sort(key=lambda event: getattr(event, "received", 0.0))
    ours = localizer(simulation.landmarks)
    tracked(between(late, 0, 8), ours)
    figures = score(tracked(between(late, 8, 16), ours))
    assert figures.position_rmse > 0.3 and figures.posed_scans == figures.scans
    assert figures.misleading_poses == 0
    (warning,) = ours.warnings
    assert "stamped late" in warning
