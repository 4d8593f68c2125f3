import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.drives import assert_same_poses, between, changed, follow, later, localizer, simulated

from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.localization.outputs import Status
from betamhe_ros.preprocessing.inputs import Detections, Velocity
from betamhe_ros.preprocessing.odometer import Odometer
from betamhe_ros.settings import LocalizerSettings


def odometer(*velocities):
    made = Odometer(LocalizerSettings())
    for velocity in velocities:
        made.add(velocity, velocity.time)
    return made


@pytest.mark.parametrize("period", [0.01, 0.3])
def test_commands_faster_or_slower_than_scans_integrate_as_an_ode_solver_does(period):
    commands = np.random.default_rng(0).uniform(-1, 1, (int(1 / period) + 2, 3))

    def rates(time, state):
        forward, turn, sideways = commands[int(time / period)]
        cos = math.cos(state[2])
        sin = math.sin(state[2])
        return forward * cos - sideways * sin, forward * sin + sideways * cos, turn

    expected = solve_ivp(rates, (0.13, 0.9), np.zeros(3), rtol=1e-8, atol=1e-9).y[:, -1]
    made = odometer(*(Velocity(1 + i * period, *each) for i, each in enumerate(commands)))
    np.testing.assert_allclose(made.between(1.13, 1.9).step, expected, atol=1e-4)


def test_a_command_times_out_into_an_unknown_zero():
    motion = odometer(Velocity(1.0, 1.0, 0.0)).between(1.0, 3.0)
    assert (motion.step.x, motion.unknown_duration) == pytest.approx((0.5, 1.5))


def test_odometry_describes_the_interval_before_it_and_wins_over_commands():
    speeds = [Velocity(1.0, 9.0, 0.0, measured=True), Velocity(1.1, 2.0, 0.0, measured=True)]
    assert odometer(Velocity(1.0, 5.0, 0.0), *speeds).between(1.0, 1.1).step.x == pytest.approx(0.2)


def test_uncertainty_grows_faster_once_commands_stop():
    events = between(simulated()[1], 0, 3)
    end = events[-1].received
    variances = []
    for more in ([], [Velocity(end + 0.1 * i, 0.0, 0.0) for i in range(20)]):
        ours = localizer()
        tracked(events + more, ours)
        variances.append(ours.predict(end + 1.5).covariance[0, 0])
    assert variances[0] > 10 * variances[1]


def test_with_no_motion_topic_it_tracks_on_landmarks_alone():
    ours = localizer()
    figures = score(tracked(simulated(motion="none")[1], ours))
    assert ours.motion_source == "none"
    assert figures.position_rmse < 0.03 and figures.posed_scans > 0.85 * figures.scans


def test_absurd_velocities_are_dropped_and_counted():
    events = list(simulated()[1])
    ours = localizer()
    now = events[99].received
    bad = [Velocity(0.0, speed, 0.0, received=now) for speed in (math.nan, math.inf, 500.0)]
    assert_same_poses(tracked(events[:100] + bad + events[100:], ours), follow(events))
    assert ours.dropped == {"velocity that is not a number": 2, "absurd velocity": 1}


@pytest.mark.parametrize("motion", ["cmd_vel", "odom"])
@pytest.mark.parametrize("apart", [-3600.0, 1e6])
def test_header_and_receive_clocks_may_be_far_apart(motion, apart):
    events = simulated(motion=motion)[1]
    shifted = changed(
        events, Detections | Velocity, lambda e: replace(e, received=e.received + apart)
    )
    assert_same_poses(follow(shifted), follow(events), 1e-5)


def test_zero_stamps_fall_back_on_the_receive_time():
    events = simulated()[1]
    assert_same_poses(
        follow(changed(events, Detections, lambda e: replace(e, time=0.0))), follow(events)
    )


def test_late_and_repeated_scans_are_dropped_and_counted():
    events = list(simulated()[1])
    ours = localizer()
    scans = [event for event in events[:100] if isinstance(event, Detections)]
    assert_same_poses(
        tracked([*events[:100], scans[-1], scans[-3], *events[100:]], ours), follow(events)
    )
    assert ours.dropped == {"scan with a repeated stamp": 1, "late scan": 1}


def test_a_looping_bag_restarts_cleanly():
    events = simulated()[1]
    once = follow(events)
    twice = follow(events + events)
    np.testing.assert_allclose(twice.poses[len(once) :], once.poses, atol=0.01)


def test_a_pause_costs_no_scan_even_if_the_last_command_was_not_zero():
    events = simulated()[1]
    track = follow(between(events, 0, 4) + later(between(events, 4, 10), 30.0))
    assert track.has_status(Status.TRACKING)[30:].all()
    assert score(track).max_position_error < 0.05
