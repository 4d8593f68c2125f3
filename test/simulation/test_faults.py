"""Each fault does what it says, judged against the simulator's truth."""

import numpy as np
import pytest
from support.drives import disturbed, simulated

from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.inputs import Detections, Velocity

SIMULATION, EVENTS = simulated(lidar="scan")


def of_kind(kind, **faults):
    return [event for event in disturbed(EVENTS, **faults)[0] if isinstance(event, kind)]


def misses(**faults):
    """For each scan after the first second, from each cone to the nearest detection."""
    rows = []
    for scan, true in zip(of_kind(Detections, **faults), of_kind(TruePose), strict=True):
        lidar = true.pose.compose(SIMULATION.true_mounting.pose)
        seen = lidar.transform(scan.ranges * np.exp(1j * scan.bearings))
        rows.append(np.abs(SIMULATION.landmarks.points[:, None] - seen).min(axis=1))
    return np.array(rows[15:])


def test_range_faults_are_seeded_and_leave_the_bearings_alone():
    def column(name, **faults):
        return np.concatenate([getattr(scan, name) for scan in of_kind(Detections, **faults)])

    wild = column("ranges", outlier_probability=0.2)
    assert np.mean(wild == 20) == pytest.approx(0.2, abs=0.03)
    assert (column("ranges", outlier_probability=0.2) == wild).all()
    assert (column("ranges", outlier_probability=0.2, seed=1) != wild).any()
    assert (column("bearings", outlier_probability=0.2) == column("bearings")).all()
    short = column("ranges") - column("ranges", near_miss_probability=0.3)
    assert np.mean(short > 0) == pytest.approx(0.3, abs=0.03)
    assert 0.1 <= short[short > 0].min() < 0.11 < 0.49 < short.max() <= 0.5


def test_cones_are_passed_through_hidden_pushed_and_walked_past():
    assert misses().max() < 0.05
    assert np.mean(misses(pass_through_probability=0.5) > 0.5) == pytest.approx(0.5, abs=0.08)
    assert np.sum((misses(hidden_duration=2.0, seed=1) > 0.5).all(axis=1)) == 30
    pushed = misses(push_distance=0.3, push_time=1.0, push_landmark="3").mean(axis=0)
    assert pushed == pytest.approx([0, 0, 0.3], abs=0.02)
    legs = misses(legs_distance=0.35)
    assert np.mean((legs > 0.25) & (legs < 0.45)) > 0.1  # a leg is all that is seen of the cone


def test_slip_changes_the_velocities_for_one_second():
    pairs = zip(of_kind(Velocity, slip_speed=0.3), of_kind(Velocity), strict=True)
    assert sum(slipping.forward - true.forward for slipping, true in pairs) / 15 == pytest.approx(
        0.15
    )


def test_a_kidnapping_is_a_jump_in_the_truth_with_no_gap_in_the_stamps():
    truth = of_kind(TruePose, kidnap_distance=1.0, fault_period=2.0)
    np.testing.assert_allclose(np.diff([each.time for each in truth]), 1 / 15, atol=1e-4)
    assert np.abs(np.diff([each.pose.position for each in truth])).max() > 0.95
