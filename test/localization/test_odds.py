"""The judge's arithmetic, for any evidence."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from betamhe_ros.localization.odds import ACCEPT, CERTAIN, KEEP, Odds, after_hazard
from betamhe_ros.localization.track import Track
from betamhe_ros.localization.tracks import estimate
from betamhe_ros.localization.vehicle_model import State
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Pose

quick = settings(max_examples=50, derandomize=True, deadline=None)
evidence = st.dictionaries(st.integers(0, 20), st.floats(-5, 5), max_size=8)


def track_at(x, odds, accepted=False):
    return Track(State.at(Belief(Pose(x), 1e-4 * np.eye(3))), Odds(odds), accepted)


@quick
@given(st.floats(-15, 5), evidence)
def test_a_view_counts_once_however_often_it_is_seen(prior, seen):
    odds = Odds(prior)
    for time in np.arange(0, 3, 0.1):
        odds = odds.weighed(seen, time, accepted=False)
    assert odds.value == pytest.approx(prior + sum(seen.values()))


@quick
@given(evidence, evidence)
def test_the_evidence_of_different_features_adds_up(first, second):
    second = {feature + 100: gain for feature, gain in second.items()}
    odds = Odds(0.0).weighed(first, 0.0, False).weighed(second, 1.0, False)
    assert odds.value == pytest.approx(sum(first.values()) + sum(second.values()))


def test_a_misfit_that_rules_out_a_new_place_does_not_withdraw_a_confirmed_pose():
    good, bad = {1: 12.0, 2: 12.0}, {3: -15.0, 4: -15.0}
    confirmed = after_hazard([Odds(0.0).weighed(good, 0.0, accepted=True)], CERTAIN)[0]
    assert confirmed.weighed(bad, 1.0, True).value > KEEP
    assert Odds(0.0).weighed(good, 0.0, False).weighed(bad, 1.0, False).value < 0


def test_it_does_once_the_chain_of_scans_breaks():
    confirmed = Odds(0.0).weighed({1: 24.0}, 0.0, accepted=True)
    assert after_hazard([confirmed.weighed({2: -3.0}, 1.0, True)], limit=0.0)[0].value < KEEP


@quick
@given(st.lists(st.floats(-10, 40), min_size=2, max_size=5), st.floats(0, CERTAIN))
def test_the_hazard_caps_the_past_and_keeps_the_odds_between_tracks(pasts, limit):
    after = np.array([each.past for each in after_hazard([Odds(past) for past in pasts], limit)])
    assert after.max() == pytest.approx(min(max(pasts), limit))
    assert np.diff(after) == pytest.approx(np.diff(pasts))


@quick
@given(st.lists(st.floats(-10, 20), min_size=1, max_size=5))
def test_the_reliability_is_the_best_tracks_share_of_all_weight_with_that_of_lost(odds):
    odds = sorted(odds, reverse=True)
    found = estimate([track_at(5.0 * index, each) for index, each in enumerate(odds)], 1.0)
    assert found.reliability == pytest.approx(math.exp(odds[0]) / (1 + np.exp(odds).sum()))


def test_keeping_a_pose_takes_less_than_accepting_one():
    between = (KEEP + ACCEPT) / 2
    assert estimate([track_at(0.0, between, accepted=True)], 1.0).belief
    assert not estimate([track_at(0.0, between)], 1.0).belief
