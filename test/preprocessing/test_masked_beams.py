"""Beams that a filter has set to NaN or −inf say nothing (REP 117)."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import assert_same_poses, changed, simulated
from support.lidars import bearings_of, delivered, in_sectors, run

from betamhe_ros.evaluation.replay import detected
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.ros.returns import read_returns, returns_message
from betamhe_ros.preprocessing.inputs import Detections, Scan
from betamhe_ros.settings import DetectorSettings

CONES = {"lidar": "scan", "motion": "odom", "duration": 10.0, "scan_rate": 8.0, "speed": 0.5}
CONES |= {"site": "irregular", "landmarks": 30}


def masked(events, value):
    """After the first two seconds, a filter takes out the beams to the left."""
    start = next(event.time for event in events if isinstance(event, Scan))

    def mask(scan):
        chosen = (bearings_of(scan) > 0.1) & (scan.time > start + 2)
        return replace(scan, ranges=np.where(chosen, value, scan.ranges))

    return changed(events, Scan, mask)


def over_the_returns_topic(events):
    def sent(found):
        message = returns_message(BAG_MESSAGES, BAG_MESSAGES.header(found.time, "laser"), found)
        return replace(found, returns=read_returns(message).returns)

    return changed(detected(events, DetectorSettings()), Detections, sent)


@pytest.mark.parametrize(
    ("value", "way", "missing"),
    [
        (np.inf, list, True),
        (np.nan, list, False),
        (-np.inf, over_the_returns_topic, False),
        (np.nan, lambda events: delivered(events, in_sectors(3)), False),
    ],
)
def test_a_cone_is_missing_behind_beams_with_no_return_but_not_behind_masked_ones(
    value, way, missing
):
    simulation, events = simulated(**CONES)
    track, localizer = run(simulation, way(masked(events, value)))
    assert bool(localizer.faults) == missing
    assert missing or np.isfinite(track.poses[track.elapsed > 1]).all()


def test_no_wall_is_gone_behind_masked_beams():
    simulation, events = simulated(**CONES | {"landmarks": 0})
    track, localizer = run(simulation, masked(events, np.nan), "grid")
    assert np.isfinite(track.poses[track.elapsed > 3]).all()
    assert not len(localizer.wall_changes.gone)


@pytest.mark.parametrize("nothing", [0.0, np.nan, 99.0])
def test_every_way_to_say_no_return_gives_the_same_poses(nothing):
    simulation, events = simulated(**CONES | {"duration": 3.0})

    def with_short_reach(value):
        def cut(scan):
            return replace(scan, ranges=np.where(scan.ranges > 8, value, scan.ranges), range_max=8)

        return run(simulation, changed(events, Scan, cut))[0]

    track = with_short_reach(nothing)
    clean = with_short_reach(np.inf)
    assert_same_poses(track, clean, 1e-3)
