"""How far the reported motion is believed, and what is said when it is always wrong."""

import math
from dataclasses import replace

import pytest
from support.drives import assert_right, between, changed, localizer, simulated, turned

from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.localization.outputs import Status
from betamhe_ros.preprocessing.inputs import Detections, Velocity

HALL = {"site": "irregular", "landmarks": 30, "speed": 1.0, "motion": "odom", "duration": 6.0}
QUIET = {"forward_noise": 0.001, "sideways_noise": 0.001, "turn_noise": 0.001}


def growth(ours, time, forward=0.0, turn=0.0):
    """The variances that a second of dead reckoning adds."""
    for tenth in range(1, 11):
        ours.add_motion(Velocity(time + tenth / 10, forward, turn, measured=True))
    return (ours.predict(time + 1).covariance - ours.predict(time).covariance).diagonal()


def after_a_drive(seconds, **scenario):
    simulation, events = simulated(**HALL | scenario)
    ours = localizer(simulation.landmarks, **QUIET)
    twists = changed(between(events, 0, seconds), Velocity, lambda v: replace(v, pose=None))
    return ours, tracked(twists, ours).times[-1]


def test_the_noise_grows_with_the_distance_and_with_turning():
    standing, slow, fast, turning = (
        growth(*after_a_drive(1), *velocity) for velocity in ((0, 0), (0.5, 0), (2, 0), (0, 1.5))
    )
    assert 3 * standing[:2].sum() < slow[:2].sum() < fast[:2].sum() / 2
    assert turning[2] > 3 * standing[2]


def test_the_noise_grows_with_how_badly_the_wheels_have_agreed_with_the_lidar():
    good, bad = (growth(*after_a_drive(6, wheel_slip=slip), 1.0) for slip in (0.0, 5.0))
    assert (bad > 3 * good).all()


@pytest.mark.parametrize("walls", [False, True], ids=["landmarks", "grid"])
@pytest.mark.parametrize("degrees", [180, 90])
def test_a_lidar_that_faces_another_way_than_stated_gives_no_pose_and_a_warning(degrees, walls):
    simulation, events = simulated(**HALL)
    events = changed(between(events, 0, 3), Detections, lambda e: turned(e, math.radians(degrees)))
    ours = localizer(grid=simulation.grid) if walls else localizer(simulation.landmarks)
    track = tracked(events, ours)
    assert track.has_status(Status.LOST)[15:].all()
    (warning,) = ours.warnings
    assert f"{degrees}°" in warning and "lidar_mounting" in warning


def test_the_right_mounting_ends_the_warning_and_brings_the_pose():
    simulation, events = simulated(**HALL)
    events = changed(events, Detections, lambda e: turned(e, math.pi))
    ours = localizer(simulation.landmarks)
    tracked(between(events, 0, 2), ours)
    assert ours.warnings
    ours.configure(ours.settings.updated({"lidar_mounting": (ours.mounting.x, 0.0, math.pi)}))
    assert_right(tracked(between(events, 2, 4), ours), 0.02)
    assert not ours.warnings


def test_so_does_a_right_mounting_from_tf():
    simulation, events = simulated(**HALL)
    events = changed(events, Detections, lambda e: turned(e, math.pi))
    ours = localizer(simulation.landmarks)
    tracked(between(events, 0, 3), ours)
    ours.mount(replace(ours.mounting, yaw=math.pi))
    assert_right(tracked(between(events, 3, 5), ours), 0.02)
    assert not ours.warnings


def test_a_turn_rate_of_the_wrong_sign_is_overruled_and_named():
    simulation, events = simulated(**HALL)
    events = changed(events, Velocity, lambda v: replace(v, turn=-v.turn, pose=None))
    ours = localizer(simulation.landmarks)
    assert_right(tracked(events, ours), 0.03)
    (warning,) = ours.warnings
    assert "wrong sign" in warning


@pytest.mark.parametrize("scenario", [{}, {"wheel_slip": 5.0}, {"speed": 0.0}], ids=str)
def test_a_sound_vehicle_gets_no_warning(scenario):
    assert not after_a_drive(3, **scenario)[0].warnings
