"""The localizer on the real runs, against their ground truth."""

import math

import numpy as np
import pytest
from support.drives import WAREHOUSE, assert_same_poses, disturbed, follow, recorded

from betamhe_ros.evaluation.scoring import recovery_times, score
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.maps import read_map

# The fault, the largest position RMSE, and the least share of scans with a pose
FAULTS = {
    "clean": ({}, 0.038, 0.99),
    "outliers": ({"outlier_probability": 0.05}, 0.038, 0.99),
    "half outliers": ({"outlier_probability": 0.5}, 0.045, 0.98),
    "legs": ({"legs_distance": 0.35}, 0.042, 0.98),
    "pass through": ({"pass_through_probability": 0.5}, 0.042, 0.98),
    "near misses": ({"near_miss_probability": 0.3}, 0.042, 0.98),
    "pushed": ({"push_distance": 0.3}, 0.045, 0.95),
    "hidden": ({"hidden_duration": 2.0}, 0.045, 0.95),
    "slip": ({"slip_speed": 0.5}, 0.042, 0.98),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("bag", WAREHOUSE)
def test_it_stays_accurate_and_is_never_far_off(recordings, bag, fault):
    faults, rmse, posed = FAULTS[fault]
    events, scene = disturbed(recorded(recordings / bag), **faults)
    track = follow(events)
    figures = score(track)
    assert figures.position_rmse <= rmse and figures.posed_scans >= posed * 2001
    assert figures.heading_rmse <= math.radians(0.8 if rmse == 0.038 else 1.0)
    assert figures.poses_over_25_cm == 0
    assert {spell.fault.id for spell in track.fault_spells} == {scene.pushed} - {None}


@pytest.mark.parametrize("bag", WAREHOUSE)
def test_after_a_kidnapping_it_is_back_within_a_second(recordings, bag):
    events, scene = disturbed(recorded(recordings / bag), kidnap_distance=1.0)
    recoveries = recovery_times(follow(events), scene.jumps)
    assert len(recoveries) >= 5 and max(recoveries) <= 1.0


def test_outliers_reach_the_cost_and_ruin_plain_mhe(recordings):
    events, _ = disturbed(recorded(recordings / WAREHOUSE[0])[:1500], outlier_probability=0.05)
    robust, plain = follow(events), follow(events, estimator="mhe")
    assert score(plain).position_rmse > 5 * score(robust).position_rmse
    assert np.mean(robust.weights[:, 0] < 1e-6) == pytest.approx(0.05, abs=0.02)


def test_neither_the_ground_truth_nor_later_messages_change_a_pose(recordings):
    events = recorded(recordings / WAREHOUSE[1])[:3001]
    faults = {"outlier_probability": 0.05, "legs_distance": 0.35}
    whole = follow(disturbed(events, **faults)[0])
    blind = [event for event in events if not isinstance(event, TruePose)]
    assert_same_poses(follow(disturbed(blind, **faults)[0]), whole, 0)
    cut = follow(disturbed(events[:1400], **faults)[0])
    np.testing.assert_array_equal(cut.poses, whole.poses[: len(cut)])


def test_with_the_wrong_map_it_stays_lost_and_says_why(recordings):
    track = follow(
        recorded(recordings / WAREHOUSE[0])[:1200], read_map(recordings / "woods_landmarks.csv")
    )
    assert score(track).posed_scans == 0
    assert "do not match the map" in track.lost_reasons.most_common(1)[0][0]
