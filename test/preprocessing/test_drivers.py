"""What lidar drivers get wrong, from their messages through `detect` to the localizer's poses."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import assert_same_poses, changed, follow, simulated

from betamhe_ros.evaluation.scoring import Truth
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.ros.messages import read_scan
from betamhe_ros.preprocessing.inputs import Scan

PLAIN = {"lidar": "scan", "duration": 4.0}
SPINNING = {
    "lidar": "spinning",
    "site": "irregular",
    "motion": "odom",
    "speed": 1.5,
    "scan_rate": 10.0,
    "duration": 12.0,
}


def errors(track):
    """Of each scan that has a true pose. NaN where the localizer gave none."""
    true = Truth(track.true_poses).at(track.times)
    known = np.isfinite(true[:, 0])
    return np.hypot(*(track.poses - true)[known, :2].T)


def rmse(track):
    return np.sqrt(np.nanmean(errors(track) ** 2))


def posed(track):
    return np.isfinite(track.poses[:, 0]).mean()


def with_beams_reversed(scan):
    """The same picture, in which the beam that is said to be first was taken last."""
    last = scan.angle_min + (len(scan.ranges) - 1) * scan.angle_increment
    return replace(
        scan, ranges=scan.ranges[::-1], angle_min=last, angle_increment=-scan.angle_increment
    )


def stamped_at_the_last_beam(scan):
    end = scan.time + (len(scan.ranges) - 1) * scan.time_increment
    return replace(scan, time=end, received=end)


@pytest.mark.parametrize("driver", [with_beams_reversed, stamped_at_the_last_beam])
def test_a_misstated_sweep_is_no_worse_than_none_stated(driver):
    simulation, events = simulated(**SPINNING)
    misstated = changed(events, Scan, driver)
    unstated = changed(misstated, Scan, lambda scan: replace(scan, time_increment=0.0))
    ours, uncorrected = (follow(each, simulation.landmarks) for each in (misstated, unstated))
    assert posed(uncorrected) > 0.8
    assert posed(ours) >= posed(uncorrected) - 0.02
    assert rmse(ours) <= 1.05 * rmse(uncorrected)


@pytest.mark.parametrize("beams_off", [-1, 1, -721])
def test_an_angle_max_at_odds_with_the_beam_count_changes_nothing(beams_off):
    def misreported(scan):
        message = BAG_MESSAGES.scan(scan, "laser")
        message.angle_max += beams_off * scan.angle_increment
        return read_scan(message, scan.received)

    events = simulated(**PLAIN)[1]
    assert_same_poses(follow(changed(events, Scan, misreported)), follow(events))


def test_mixed_returns_at_edges_change_next_to_nothing():
    random = np.random.default_rng(0)

    def mixed(scan):
        """A beam that grazes an edge reads somewhere between the object and what is behind it."""
        ranges = scan.ranges.copy()
        for view in (ranges, ranges[::-1]):
            with np.errstate(invalid="ignore"):
                jumps = np.diff(view)
            edges = (np.isfinite(jumps) & (jumps > 0.5)).nonzero()[0]
            view[edges + 1] = view[edges] + jumps[edges] * random.uniform(0.05, 0.95, len(edges))
        return replace(scan, ranges=ranges)

    events = simulated(**PLAIN)[1]
    ours = follow(changed(events, Scan, mixed))
    clean = follow(events)
    assert posed(ours) >= posed(clean) - 0.02 > 0.8
    assert 0 < abs(rmse(ours) - rmse(clean)) < 0.003
