"""While the landmarks are hidden, the vehicle's own scans carry the pose."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.drives import assert_right, between, changed, follow, posed, simulated

from benchmarks.editing import start_pose
from betamhe_ros.evaluation.scoring import Errors, score
from betamhe_ros.localization.outputs import Status
from betamhe_ros.preprocessing.inputs import Velocity

HIDDEN = 30  # the first scan without cones


@cache
def cones_gone(seconds, **scenario):
    """Two seconds with the cones, so many without, and one with them again."""
    scenario = {"duration": 3.0 + seconds} | scenario
    seen, gone = (simulated(**scenario, missing_landmarks=share)[1] for share in (0.0, 1.0))
    end = 2 + seconds
    return [*between(seen, 0, 2), *between(gone, 2, end), *between(seen, end, end + 1)]


@pytest.mark.parametrize("motion", ["odom", "none"])
def test_they_carry_it_as_dead_reckoning_with_an_honest_covariance(motion):
    track = follow(cones_gone(8, motion=motion, wheel_slip=3.0))
    assert_right(track, 0.03)
    assert track.has_status(Status.DEAD_RECKONING)[HIDDEN + 1 : -15].all()
    assert track.has_status(Status.TRACKING)[-13:].all()
    variances = track.covariances[:, 0] + track.covariances[:, 2]
    assert variances[HIDDEN] < variances[-16] < 0.15**2
    assert score(track).share_inside_95_ellipse > 0.95


def test_the_first_scan_without_cones_is_not_tracking_and_hardly_less_sure():
    track = follow(between(cones_gone(8), 0, 2.2))
    assert track.has_status(Status.DEAD_RECKONING)[HIDDEN:].all()
    assert track.covariances[HIDDEN, 0] < 1.5 * track.covariances[HIDDEN - 1, 0]


def test_they_carry_it_for_no_longer_than_their_limit():
    events = cones_gone(8, motion="odom", wheel_slip=3.0)
    track = follow(events, scan_matching_timeout=2.0, dead_reckoning_timeout=1.0)
    assert posed(track)[HIDDEN : HIDDEN + 42].all() and not posed(track)[HIDDEN + 47 : -15].any()
    assert Errors.of(track).position[-1] < 0.05


@pytest.mark.parametrize(
    ("limits", "scans"),
    [
        ({}, 45),
        ({"dead_reckoning_timeout": 1.0}, 15),
        ({"dead_reckoning_timeout": 0.0}, 0),
        ({"dead_reckoning_timeout": 60.0, "max_drift": 0.04}, 38),
    ],
)
def test_at_a_limit_of_zero_the_pose_lasts_as_long_as_in_release_0_1(limits, scans):
    track = follow(between(cones_gone(8), 0, 7), scan_matching_timeout=0.0, **limits)
    assert posed(track)[HIDDEN - 1]
    assert posed(track)[HIDDEN:].sum() == pytest.approx(scans, rel=0.15, abs=1)


LIES = {
    "a curve that is not driven": lambda v: replace(v, turn=v.turn + 0.4),
    "a stop that is not made": lambda v: replace(v, forward=0.0, turn=0.0),
    "a speed that is not reached": lambda v: replace(v, forward=v.forward + 0.6),
}


@pytest.mark.parametrize("lie", LIES)
def test_they_overrule_commands_that_lie(lie):
    events = cones_gone(4)
    start = events[0].received + 3
    told = changed(events, Velocity, lambda v: LIES[lie](v) if 0 < v.received - start < 2 else v)
    assert_right(follow(told), 0.03)


def test_people_who_walk_about_do_not_drag_the_pose_along():
    never_lost = 0
    for seed in range(10):
        events = cones_gone(4, people=15, seed=seed)
        track = follow(events, initial_pose=start_pose(events))
        assert np.nanmax(Errors.of(track).position[HIDDEN:]) < 0.05
        never_lost += posed(track)[HIDDEN:].all()
    assert never_lost >= 7


@pytest.mark.parametrize("factor", [0.0, 2.2], ids=["frozen", "spinning"])
def test_in_an_aisle_the_map_settles_a_slip_that_lidar_odometry_leaves_open(factor):
    aisle = {"site": "like_aisles", "lidar": "scan", "motion": "odom", "scan_rate": 10.0}
    for seed in range(2):
        simulation, events = simulated(**aisle, speed=1.0, duration=5.0, seed=seed)
        start = events[-1].received - 2.5

        def slipping(velocity, start=start):
            scale = factor if velocity.received > start else 1.0
            return replace(velocity, forward=velocity.forward * scale, pose=None)

        told = changed(events, Velocity, slipping)
        assert_right(follow(told, grid=simulation.grid, initial_pose=start_pose(events)), 0.05)
