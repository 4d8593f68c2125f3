"""The whole localizer on vehicles whose odometry, commands or clock mislead it."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from support.drives import assert_same_poses, between, changed, follow, later, simulated
from support.odometry import FAULTS, spoilt, with_poses

from betamhe_ros.evaluation.scoring import score
from betamhe_ros.preprocessing.inputs import Detections, Velocity


@cache
def drive(motion="odom"):
    events = between(simulated(motion=motion)[1], 0, 8)
    return with_poses(events) if motion == "odom" else events


@cache
def clean():
    return follow(drive())


def assert_followed(track, rmse=0.03):
    figures = score(track)
    assert figures.position_rmse < rmse and figures.misleading_poses == 0
    assert figures.posed_scans >= 0.97 * score(clean()).posed_scans * len(track) / len(clean())


@pytest.mark.parametrize("fault", FAULTS)
def test_odometry_with_a_sound_pose_or_a_sound_twist_gives_the_same_poses(fault):
    assert_same_poses(follow(spoilt(drive(), fault)), clean(), 2e-3)


def test_a_twist_without_a_sign_gives_the_same_poses_in_reverse():
    events, end = drive(), drive()[-1].received
    seen = [e for e in reversed(events) if not isinstance(e, Velocity)]
    mirrored = [replace(e, time=2 * end - e.time, received=2 * end - e.time) for e in seen]
    rolled = [
        Velocity(time := 2 * end - before.time, -v.forward, -v.turn, 0.0, True, time)
        for before, v in pairwise(e for e in events if isinstance(e, Velocity))
    ]
    backward = with_poses(sorted(rolled + mirrored, key=lambda e: e.time))
    assert_same_poses(follow(spoilt(backward, "twist unsigned")), follow(backward), 2e-3)


def lying(motion, lie):
    """The drive, with velocities that lie from its third second to its fifth."""
    events = drive(motion)
    start = events[0].received + 3
    told = changed(events, Velocity, lambda v: lie(v) if 0 < v.received - start < 2 else v)
    return with_poses(told) if motion == "odom" else told


@pytest.mark.parametrize("motion", ["odom", "cmd_vel"])
@pytest.mark.parametrize(
    "lie",
    [lambda v: replace(v, forward=v.forward + 0.5), lambda v: replace(v, forward=0.0, turn=0.0)],
    ids=["wheels spin", "pushed by hand"],
)
def test_it_follows_the_lidar_when_the_wheels_lie(motion, lie):
    assert_followed(follow(lying(motion, lie)))


def test_it_follows_the_lidar_through_an_emergency_stop():
    events = drive("cmd_vel")
    moment = between(events, 4, 4.01)
    stopped = [e for scans in range(30) for e in later(moment, scans / 15)]
    assert all(e.forward > 0.2 for e in stopped if isinstance(e, Velocity))
    assert_followed(follow(between(events, 0, 4) + stopped + later(between(events, 4, 8), 2.0)))


@pytest.mark.parametrize("motion", ["odom", "cmd_vel"])
@pytest.mark.parametrize("step", [0.5, 5.0, 3600.0])
def test_a_clock_that_steps_forward_with_no_distance_missing_changes_little(motion, step):
    events = drive(motion)
    track = follow(between(events, 0, 4) + later(between(events, 4, 8), step))
    assert_same_poses(track, follow(events), 0.02)


def test_a_scan_that_is_stamped_ahead_is_the_only_loss():
    events = drive()
    bad = [event for event in events if isinstance(event, Detections)][40::30]
    ahead = changed(events, Detections, lambda e: replace(e, time=e.time + 1) if e in bad else e)
    without = changed(events, Detections, lambda e: None if e in bad else e)
    assert_same_poses(follow(ahead), follow(without))


@pytest.mark.parametrize("size", [2, 5])
def test_scans_that_are_stamped_on_arrival_in_bursts_are_followed(size):
    scans = [event for event in drive() if isinstance(event, Detections)]
    arrival = {
        scan: scans[index // size * size + size - 1].time + 1e-4 * (index % size + 1)
        for index, scan in enumerate(scans)
    }
    late = changed(drive(), Detections, lambda e: replace(e, time=arrival[e], received=arrival[e]))
    track = follow(sorted(late, key=lambda event: event.received))
    assert track.times.tolist() == list(arrival.values())
    # The first burst is one instant, and so cannot show which objects are steady.
    assert np.isfinite(track.poses[size + 2 :]).all()
    assert score(track).position_rmse < 0.03 and not score(track).misleading_poses
