"""Nothing arrives for a while, among racks whose legs look the same every 2.7 m."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import assert_right, between, changed, follow, simulated

from benchmarks.editing import start_pose
from betamhe_ros.evaluation.scoring import Errors, score
from betamhe_ros.preprocessing.inputs import Detections, Velocity

BEFORE, AFTER = 1.5, 1.5  # s of driving around the outage


def interrupted(motion, seconds):
    """What comes before the outage, and what after."""
    simulation, events = simulated(site="racks", speed=1.5, motion=motion, duration=7.0)
    end = BEFORE + seconds
    return simulation, between(events, 0, BEFORE), between(events, end, end + AFTER)


def followed(simulation, events):
    return follow(events, simulation.landmarks, initial_pose=start_pose(events))


@pytest.mark.parametrize("seconds", [1, 2, 3, 4])
def test_the_pose_of_the_odometry_bridges_it(seconds):
    simulation, before, after = interrupted("odom", seconds)
    assert_right(followed(simulation, before + after), 0.03, since=0)


@pytest.mark.parametrize("seconds", [1, 2, 4])
def test_it_does_so_too_when_the_first_scan_comes_ahead_of_its_odometry(seconds):
    simulation, before, (odometry, scan, *rest) = interrupted("odom", seconds)
    assert isinstance(odometry, Velocity) and isinstance(scan, Detections)
    late = replace(odometry, received=odometry.received + 0.01)
    track = followed(simulation, [*before, scan, late, *rest])
    errors = Errors.of(track)
    assert not errors.misleading().any() and (errors.position[-20:] < 0.05).all()


@pytest.mark.parametrize("seconds", [1, 2, 4])
@pytest.mark.parametrize("motion", ["odom", "cmd_vel"], ids=["twist", "commands"])
def test_with_only_velocities_it_is_right_or_lost_and_never_one_rack_over(motion, seconds):
    simulation, before, after = interrupted(motion, seconds)
    events = changed(before + after, Velocity, lambda v: replace(v, pose=None))
    track = followed(simulation, events)
    assert np.isfinite(track.poses[:20]).all() and score(track).poses_over_25_cm == 0


@pytest.mark.parametrize("seconds", [2, 4])
def test_velocities_bridge_an_outage_of_the_scans_alone(seconds):
    simulation, events = simulated(site="racks", speed=1.5, motion="cmd_vel", duration=7.0)
    start = events[1].time + BEFORE
    events = changed(events, Detections, lambda e: None if 0 < e.time - start < seconds else e)
    assert_right(followed(simulation, between(events, 0, 3 + seconds)), 0.03, since=0)
