"""The localizer on pieces of the real runs, against their ground truth.

`make accuracy` has the whole runs.
"""

import math
from functools import cache

import numpy as np
import pytest
from support.drives import (
    WAREHOUSE,
    assert_same_poses,
    disturbed,
    follow,
    localizer,
    posed,
    usual_reason,
)

from benchmarks.editing import first_scans, mirrored_map
from betamhe_ros.evaluation.replay import detected, tracked
from betamhe_ros.evaluation.scoring import recovery_times, score
from betamhe_ros.formats.bags import open_bag
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.formats.maps import read_map
from betamhe_ros.localization.landmarks import warehouse_map
from betamhe_ros.localization.outputs import Status
from betamhe_ros.settings import DetectorSettings

FAULTS = {
    "clean": {},
    "outliers": {"outlier_probability": 0.05},
    "half outliers": {"outlier_probability": 0.5},
    "legs": {"legs_distance": 0.35},
    "pass through": {"pass_through_probability": 0.5},
    "near misses": {"near_miss_probability": 0.3},
    "pushed": {"push_distance": 0.3, "push_time": 5.0},
    "hidden": {"hidden_duration": 2.0},
    "slip": {"slip_speed": 0.5},
}
FAR_OFF_IN_BUILDINGS = 0.5  # m; their truth has errors of its own


@cache
def piece(bag, scans=200):
    with open_bag(bag) as opened:
        return tuple(first_scans(opened.events(), scans))


def assert_reaches(track, rmse, share, far_off=0.25):
    figures = score(track, far_off)
    assert figures.position_rmse <= rmse and figures.posed_scans >= share * len(track), figures
    assert figures.misleading_poses == 0


@pytest.mark.parametrize(("fault", "bag"), list(zip(FAULTS, WAREHOUSE * 3, strict=True)))
def test_on_the_cones_it_stays_accurate_and_is_never_far_off(recordings, bag, fault):
    events, scene = disturbed(piece(recordings / bag), **FAULTS[fault])
    track = follow(events)
    assert_reaches(track, 0.055, 0.9)
    assert score(track).heading_rmse <= math.radians(1.0) and not score(track).poses_over_25_cm
    assert {spell.fault.id for spell in track.fault_spells} == {scene.pushed} - {None}


def test_its_own_scans_carry_it_while_the_cones_are_gone_for_long(recordings):
    events, _ = disturbed(piece(recordings / WAREHOUSE[0]), hidden_duration=8.0)
    track = follow(events)
    assert track.has_status(Status.DEAD_RECKONING).mean() > 0.4
    assert_reaches(track, 0.06, 0.95)


def test_after_a_kidnapping_it_is_back_within_a_second(recordings):
    events = piece(recordings / WAREHOUSE[1], 400)
    events, scene = disturbed(events, kidnap_distance=1.0, fault_period=3.0)
    recoveries = recovery_times(follow(events), scene.jumps)
    assert len(recoveries) >= 2 and max(recoveries) <= 1.0


def test_outliers_reach_the_cost_and_ruin_plain_mhe(recordings):
    events, _ = disturbed(piece(recordings / WAREHOUSE[0]), outlier_probability=0.05)
    robust, plain = follow(events), follow(events, estimator="mhe")
    assert score(plain).position_rmse > 5 * score(robust).position_rmse
    assert np.mean(robust.weights[:, 0] < 1e-6) == pytest.approx(0.05, abs=0.025)


def test_neither_the_ground_truth_nor_later_messages_change_a_pose(recordings):
    events = piece(recordings / WAREHOUSE[1])
    faults = {"outlier_probability": 0.05, "legs_distance": 0.35}
    whole = follow(disturbed(events, **faults)[0])
    blind = [event for event in events if not isinstance(event, TruePose)]
    assert_same_poses(follow(disturbed(blind, **faults)[0]), whole, 0)
    cut = follow(disturbed(events[:250], **faults)[0])
    np.testing.assert_array_equal(cut.poses, whole.poses[: len(cut)])


@pytest.mark.parametrize("wrong", ["woods", "mirrored"])
def test_with_the_wrong_map_it_stays_lost_and_says_why(recordings, wrong):
    woods = read_map(recordings / "woods_landmarks.csv")
    site = woods if wrong == "woods" else mirrored_map(warehouse_map())
    track = follow(first_scans(piece(recordings / WAREHOUSE[0]), 100), site)
    assert not posed(track).any() and "do not match the map" in usual_reason(track)


def test_in_the_woods_it_names_no_landmark(recordings):
    track = follow(piece(recordings / "woods", 400), read_map(recordings / "woods_landmarks.csv"))
    assert_reaches(track, 0.04, 0.95)
    assert not track.fault_spells


def test_in_the_car_park_it_follows_the_reflectors(recordings):
    events = detected(piece(recordings / "car_park"), DetectorSettings(min_intensity=0.5))
    track = tracked(events, localizer(read_map(recordings / "car_park_landmarks.csv")))
    assert_reaches(track, 0.1, 0.8)


@pytest.mark.parametrize(
    ("bag", "site", "rmse"),
    [(WAREHOUSE[0], "warehouse", 0.045), ("intel", "intel", 0.08), ("freiburg", "freiburg", 0.08)],
)
def test_on_the_grid_alone_it_finds_the_pose_and_follows_it(recordings, bag, site, rmse):
    track = follow(piece(recordings / bag), grid=read_grid(recordings / f"{site}_grid.yaml"))
    assert_reaches(track, rmse, 0.85, FAR_OFF_IN_BUILDINGS)


@pytest.mark.parametrize(("bag", "site"), [("intel", "freiburg"), ("freiburg", "intel")])
def test_on_the_grid_of_the_other_building_it_never_tracks(recordings, bag, site):
    events = first_scans(piece(recordings / bag), 50)
    track = follow(events, grid=read_grid(recordings / f"{site}_grid.yaml"))
    assert not track.has_status(Status.TRACKING).any()
