"""Few landmarks, bright ones, and ones that are no longer where the map says."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import (
    assert_right,
    between,
    changed,
    disturbed,
    follow,
    localizer,
    only,
    posed,
    simulated,
)

from benchmarks.editing import start_pose
from betamhe_ros.evaluation.replay import detected, localize, tracked
from betamhe_ros.evaluation.scoring import score
from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import Status
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING, Detections, Scan
from betamhe_ros.settings import DetectorSettings

HALL = {"site": "irregular", "landmarks": 30, "speed": 1.0, "motion": "odom"}


def nearest_landmarks(simulation, events, time, ranges, bearings):
    """For each range and bearing, the landmark that it ends closest to, and how close."""
    pose = next(e.pose for e in events if isinstance(e, TruePose) and e.time == time)
    places = WAREHOUSE_MOUNTING.placed(pose, np.nan_to_num(ranges, posinf=99.0), bearings)
    distances = np.abs(places[:, None] - simulation.true_landmarks.points)
    return distances.argmin(axis=1), distances.min(axis=1)


def one_at_a_time(simulation, events, named):
    """As a camera would give them: three times a second, one of the nearest, and no returns."""
    scans = [event for event in events if isinstance(event, Detections)]

    def sighted(scan):
        index = scans.index(scan)
        names, misses = nearest_landmarks(simulation, events, scan.time, scan.ranges, scan.bearings)
        cones = [row for row in np.argsort(scan.ranges) if misses[row] < 0.1]
        kept = [cones[index // 30 % 3]]
        ids = names[kept] + 1.0 if named else None
        return None if index % 5 else replace(only(scan, kept), ids=ids, returns=None, lags=None)

    return changed(events, Detections, sighted)


@pytest.mark.parametrize("named", [True, False], ids=["ids", "no ids"])
@pytest.mark.parametrize("seed", range(2))
def test_from_a_start_pose_it_tracks_on_one_sighting_at_a_time(seed, named):
    simulation, events = simulated(**HALL, seed=seed, duration=14.0, speed_scale=1.05)
    sparse = one_at_a_time(simulation, events, named)
    track = follow(sparse, simulation.landmarks, initial_pose=start_pose(events))
    assert_right(track, 0.1, since=0)
    assert track.has_status(Status.TRACKING).mean() > 0.8
    assert score(track).share_inside_95_ellipse > 0.8


def test_one_unnamed_sighting_at_a_time_gives_no_wrong_pose_from_nothing():
    simulation, events = simulated(**HALL, seed=0, duration=14.0, speed_scale=1.05)
    track = follow(one_at_a_time(simulation, events, named=False), simulation.landmarks)
    assert not score(track).poses_over_25_cm


def test_min_intensity_picks_reflectors_out_of_clutter_that_hides_their_pattern():
    simulation, events = simulated(lidar="scan", clutter=5.0, duration=2.0)

    def shining(scan):
        bearings = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        _, misses = nearest_landmarks(simulation, events, scan.time, scan.ranges, bearings)
        return replace(scan, intensities=np.where(misses < 0.15, 200.0, 20.0))

    scans = changed(events, Scan, shining)
    bright = list(detected(scans, DetectorSettings(min_intensity=100.0)))
    assert {len(event) for event in bright if isinstance(event, Detections)} == {3}
    track = tracked(bright, localizer())
    assert_right(track, 0.02, since=3)
    assert posed(track).sum() >= posed(follow(scans)).sum()


def test_a_pushed_cone_is_named_with_its_distance_and_cleared_when_it_is_back():
    events = simulated()[1]
    pushed, _ = disturbed(events, push_distance=0.4, push_time=3.0, push_landmark="2")
    ours = localizer()
    assert score(tracked(between(pushed, 0, 7), ours)).max_position_error < 0.05
    (fault,) = ours.faults
    assert fault.id == "2" and abs(fault.offset) == pytest.approx(0.4, abs=0.04)
    tracked(between(events, 7, 10), ours)
    assert not ours.faults


def test_a_cone_that_is_missing_in_plain_view_is_named():
    simulation, events = simulated()
    ours = localizer(LandmarkMap([*"123", "gone"], [*simulation.landmarks.positions, (3.0, -2.5)]))
    tracked(events, ours)
    assert [str(fault) for fault in ours.faults] == ["landmark gone is missing while in view"]


def test_a_cone_that_is_out_of_view_has_not_moved_to_an_upright_beside_it():
    for seed in range(3):
        simulation, events = simulated(site="like_aisles", landmarks=40, motion="odom", seed=seed)
        ours = localizer(simulation.landmarks, simulation.grid, initial_pose=start_pose(events))
        assert not any(ours.faults for _ in localize(events, ours))


def test_in_a_hall_only_landmarks_that_are_gone_are_named():
    simulation, events = simulated(**HALL, missing_landmarks=0.2, duration=8.0)
    track = follow(events, simulation.landmarks)
    assert_right(track, 0.015, since=30)
    site, standing = simulation.landmarks, simulation.true_site.centres
    gone = {id_ for id_, place in zip(site.ids, site.points, strict=True) if place not in standing}
    assert set() < {spell.fault.id for spell in track.fault_spells} <= gone


@pytest.mark.parametrize("trouble", [{"people": 10}, {"map_error": 0.03}], ids=str)
def test_neither_people_nor_a_rough_survey_get_a_landmark_named(trouble):
    simulation, events = simulated(**HALL, **trouble, duration=8.0)
    track = follow(events, simulation.landmarks, initial_pose=start_pose(events))
    assert_right(track, 0.04)
    assert not track.fault_spells
