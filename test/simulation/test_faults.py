"""Each fault does what it says, judged against the simulator's truth."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support.drives import changed, disturbed, follow, simulated

from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.preprocessing.inputs import Detections, Mounting, NoMounting, Scan, Velocity
from betamhe_ros.settings import Settings
from betamhe_ros.simulation.faults import Faults, SceneFaults, objects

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


@pytest.mark.parametrize("faults", [{"slip_speed": 0.3}, {"kidnap_distance": 1.0}])
@pytest.mark.parametrize("every", [1, 4])
def test_the_odometrys_pose_tells_no_more_than_its_twist(faults, every):
    simulation, events = simulated(motion="odom", site="irregular", landmarks=16)
    slow = changed(events, Velocity, lambda each: None if round(each.time * 15) % every else each)
    after, scene = disturbed(slow, simulation.landmarks, fault_period=3.0, **faults)
    odometry = [event for event in after if isinstance(event, Velocity)]
    assert scene.jumps or "slip_speed" in faults
    for before, each in pairwise(odometry):
        step, interval = before.pose.inverse().compose(each.pose), each.time - before.time
        twist = np.array([each.forward, 0.0, each.turn]) * interval
        assert step == pytest.approx(twist, abs=0.002 * every**2)


def test_a_kidnapping_keeps_the_mounting_of_each_scan():
    def mounted(events):
        """Each scan's mounting, by its ranges."""
        found, mounting = {}, None
        for event in events:
            if isinstance(event, Mounting | NoMounting):
                mounting = event
            elif isinstance(event, Detections):
                found[event.ranges.tobytes()] = mounting
        return found

    events = []
    for index, event in enumerate(simulated()[1]):
        if isinstance(event, Detections):
            mast = replace(SIMULATION.true_mounting, y=1e-6 * index)
            events.append(NoMounting("folded") if index % 50 == 49 else mast)
        events.append(event)
    after, scene = disturbed(events, kidnap_distance=1.0, fault_period=2.0)
    assert scene.jumps and mounted(after).items() < mounted(events).items()
    assert any(isinstance(event, NoMounting) for event in after)


def test_faults_of_detections_reach_their_returns_and_keep_their_lags_and_frame():
    def named(scan):
        returns = replace(scan.returns, lags=np.zeros(len(scan.returns.points)))
        return replace(scan, frame="rear", lags=np.zeros(len(scan)), returns=returns)

    def on_cones(**faults):
        after = disturbed(changed(simulated(duration=2.0)[1], Detections, named), **faults)[0]
        *_, scan, true, _ = after
        assert scan.frame == "rear" and len(scan.lags) == len(scan)
        assert len(scan.returns.lags) == len(scan.returns.points)
        points = true.pose.compose(SIMULATION.true_mounting.pose).transform(scan.returns.points)
        return (np.abs(SIMULATION.landmarks.points[:, None] - points) < 0.1).any(axis=1).tolist()

    assert on_cones(legs_distance=2.0, near_miss_probability=0.5).count(True) >= 2
    assert on_cones(hidden_duration=10.0) == on_cones(pass_through_probability=1.0) == [False] * 3
    assert on_cones(push_distance=0.3, push_time=1.0, push_landmark="3") == [True, True, False]


def test_a_pushed_reflector_stays_bright_and_legs_are_dull():
    angles = np.linspace(-0.5, 0.5, 201)
    ranges = np.where(np.abs(angles) < 0.02, 3.0, 8.0)
    scan = Scan(1.0, ranges, -0.5, 0.005, 0.1, 20.0, intensities=100.0 * (ranges == 3.0))
    random = np.random.default_rng(0)
    pushed = objects.moved(scan, 3.0, 0.6j, 0.06, 0.2, random)
    assert angles[pushed.intensities > 0].mean() == pytest.approx(np.arctan(0.2), abs=0.005)
    assert not objects.added(scan, np.array([2.0 + 0j]), 0.06, random).intensities.any()


def test_a_grid_alone_is_enough_to_kidnap_by():
    simulation, events = simulated(motion="odom", duration=6.0)
    faults = Faults(kidnap_distance=0.5, fault_period=1.0)
    scene = SceneFaults(faults, Settings(), no_landmarks(), simulation.grid)
    path = [event.pose.position for event in scene.apply(events) if isinstance(event, TruePose)]
    assert np.sum(np.abs(np.diff(path)) > 0.45) == len(scene.jumps) > 0


def test_faults_of_the_scene_begin_after_the_scan_that_gives_the_first_pose():
    first = np.isfinite(follow(EVENTS[:60]).poses[:, 0]).argmax()
    after = disturbed(EVENTS[:60], hidden_duration=10.0)[0]
    scans = [event for event in after if isinstance(event, Detections)]
    hidden = [len(a) < len(b) for a, b in zip(scans, of_kind(Detections), strict=False)]
    assert hidden.index(True) == first + 1
