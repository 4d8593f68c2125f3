"""The odometer against the geometry of a drive, whatever is wrong with the messages."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.odometry import FAULTS, spoilt, with_poses

from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.preprocessing.odometer import Odometer
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

START = 100.0
CALIBRATED = {
    "speed_scale": 1.1,
    "speed_bias": 0.02,
    "turn_scale": 0.9,
    "turn_bias": -0.01,
    "odometry_yaw": 0.1,
    "odometry_delay": 0.03,
}


def slalom(rate=50, duration=8.0, **start):
    """Forward and backward at up to 1.5 m/s, turning both ways."""
    times = np.arange(0.0, duration, 1 / rate).tolist()
    twists = [Velocity(START + t, 1.5 * math.cos(t), math.sin(t + 1), 0.0, True) for t in times]
    return with_poses(twists, **start)


def odometer(messages, **changes):
    made = Odometer(LocalizerSettings(**changes))
    for message in messages:
        made.add(message, message.time)
    return made


def driven(first, last):
    return first.pose.inverse().compose(last.pose)


def steps(messages, **changes):
    made = odometer(messages, **changes)
    return [made.between(time, time + 0.07).step for time in START + np.arange(0.1, 7.5, 0.07)]


@pytest.mark.parametrize("rate", [5, 50])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_the_pose_or_of_the_twist_changes_no_step(fault, rate):
    clean = slalom(rate)
    np.testing.assert_allclose(steps(spoilt(clean, fault)), steps(clean), atol=1e-5)


def test_a_pose_that_starts_again_close_to_where_it_first_did_is_no_motion():
    clean = slalom(5, start=Pose())
    again = [replace(each, pose=driven(clean[16], each)) for each in clean[16:]]
    near = [replace(each, pose=Pose(0.2).compose(driven(clean[15], each))) for each in clean[:16]]
    np.testing.assert_allclose(steps(near + again), steps(clean), atol=1e-5)


def test_calibration_applies_to_a_pose_as_it_does_to_a_twist():
    twists, poses = (spoilt(slalom(), fault) for fault in ("pose never filled", "twist zero"))
    np.testing.assert_allclose(steps(poses, **CALIBRATED), steps(twists, **CALIBRATED), atol=1e-6)
    assert not np.allclose(steps(poses, **CALIBRATED), steps(poses), atol=1e-3)


def test_spans_give_the_velocities_that_are_used():
    clean = slalom()
    spans = list(odometer(spoilt(clean, "twist unsigned")).spans(START, clean[-1].time))
    found = [(ceases, velocity.forward, velocity.turn) for velocity, _, ceases in spans]
    np.testing.assert_allclose(found, [(v.time, v.forward, v.turn) for v in clean[1:]], atol=1e-5)


@pytest.mark.parametrize("fault", [None, "twist zero"])
@pytest.mark.parametrize("outage", [1, 4, 60])
def test_the_pose_spans_an_outage(outage, fault):
    clean = slalom(10, outage + 2.0)
    sent = spoilt(clean, fault) if fault else clean
    made = odometer(sent[:10] + sent[-10:])
    first = clean[5]
    last = clean[-5]
    motion = made.between(first.time, last.time)
    np.testing.assert_allclose(Pose().compose(motion.step), driven(first, last), atol=1e-9)
    assert motion.unknown_duration == 0 and motion.measured
    assert made.reported(clean[10].time, clean[-11].time + 0.01)


@pytest.mark.parametrize("fault", ["pose never filled", "pose starts again at zero"])
def test_an_outage_that_no_pose_spans_is_unknown(fault):
    sent = spoilt(slalom(), fault)
    made = odometer(sent[:100] + sent[200:])
    assert made.between(START + 1.9, START + 4.1).unknown_duration > 1.3
    assert not made.reported(START + 2.1, START + 3.8)


def test_a_step_of_the_clock_adds_no_distance_and_no_bias():
    clean = slalom()
    changes = CALIBRATED | {"odometry_delay": 0.0}
    stepped = clean[:20] + [replace(each, time=each.time + 3600) for each in clean[20:]]
    motion = odometer(stepped, **changes).between(START + 0.2, START + 3600.6)
    expected = odometer(clean, **changes).between(START + 0.2, START + 0.6).step
    np.testing.assert_allclose(motion.step, expected, atol=1e-5)
    assert motion.unknown_duration == 0 and motion.elapsed < 15


@pytest.mark.parametrize("fault", [None, "twist zero", "twist unsigned", "twist along odom's axes"])
def test_the_last_velocity_holds_until_the_next_message(fault):
    clean = slalom()
    made = odometer((spoilt(clean, fault) if fault else clean)[:150])
    motion = made.between(clean[148].time, clean[151].time)
    np.testing.assert_allclose(motion.step, driven(clean[148], clean[151]), atol=2e-3)
    assert motion.unknown_duration == 0
    assert made.velocity(clean[151].time).forward == pytest.approx(clean[149].forward, abs=0.03)


def test_a_pose_that_is_renewed_less_often_than_the_twist_counts_once():
    clean = slalom()
    stale = [replace(each, pose=clean[i - i % 5].pose) for i, each in enumerate(clean)]
    np.testing.assert_allclose(steps(stale), steps(clean), atol=1e-5)


def test_without_a_twist_a_reset_of_the_pose_costs_no_distance():
    clean = slalom(10)
    sent = spoilt(spoilt(clean, "pose starts again at zero"), "twist zero")
    np.testing.assert_allclose(steps(sent), steps(clean), atol=0.015)


def straight(speeds):
    twists = [Velocity(START + i / 50, speed, 0.0, 0.0, True) for i, speed in enumerate(speeds)]
    return with_poses(twists)


@pytest.mark.parametrize("apart", [0.0, 0.001])
def test_odometry_that_is_stamped_in_pairs_gives_a_steady_velocity(apart):
    clean = spoilt(straight([1.0] * 40), "twist zero")
    sent = [replace(v, time=clean[i - i % 2].time + i % 2 * apart) for i, v in enumerate(clean)]
    assert odometer(sent).velocity(sent[-1].time).forward == pytest.approx(1.0, abs=0.25)


def test_without_a_twist_a_sudden_start_is_followed():
    sent = spoilt(straight([0.0] * 10 + [2.0] * 50), "twist zero")
    assert odometer(sent).between(START, sent[-1].time).step.x == pytest.approx(2.0, abs=0.05)


def test_a_pose_that_is_never_filled_does_not_take_back_a_short_move():
    sent = spoilt(straight([0.0] + [0.1] * 10 + [0.0] * 10), "pose never filled")
    assert odometer(sent).between(START, sent[-1].time).step.x == pytest.approx(0.02)


def test_a_vehicle_that_is_told_to_stop_has_no_bias():
    made = odometer([Velocity(START, 0.0, 0.0)], **CALIBRATED)
    assert made.between(START, START + 0.2).step == (0, 0, 0)


def test_commands_take_over_when_the_odometry_stops():
    commands = [Velocity(START + time, 0.5, 0.0) for time in np.arange(0, 4, 0.1)]
    motion = odometer(straight([1.0] * 50) + commands).between(START + 3, START + 3.5)
    assert (motion.step.x, motion.measured) == (pytest.approx(0.25), False)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.01, 0.03]), st.sampled_from([0.0, 0.5]))
def test_lost_swapped_and_badly_stamped_messages_lose_no_distance(seed, jitter, lost):
    clean = slalom(duration=2.0)
    random = np.random.default_rng(seed)
    stamps = np.sort([each.time + random.uniform(-jitter, jitter) for each in clean[5:-5]])
    middle = [replace(each, time=stamp) for each, stamp in zip(clean[5:-5], stamps, strict=True)]
    kept = [each for each in middle if random.random() >= lost]
    kept.sort(key=lambda each: each.time + random.uniform(0.0, 0.05))
    step = odometer(clean[:3] + kept + clean[-3:]).between(START, clean[-1].time).step
    np.testing.assert_allclose(step, driven(clean[0], clean[-1]), atol=1e-9)
