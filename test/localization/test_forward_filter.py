"""The judge's arithmetic, against the forward algorithm written with matrices."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from betamhe_ros.localization.coasting import Coasting, CoastingLimits
from betamhe_ros.localization.evidence import FeatureEvidence, FeatureId
from betamhe_ros.localization.forward_filter import Posterior
from betamhe_ros.localization.look_alikes import LookAlikes
from betamhe_ros.localization.publication import estimate_of, with_statuses
from betamhe_ros.localization.track import Track, TrackStatus
from betamhe_ros.localization.vehicle_model import State
from betamhe_ros.localization.weights import MAP_RIGHT_DISTANCE, MAP_WRONG_DISTANCE, TrackWeight
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Pose

NO_LIMITS = CoastingLimits(math.inf, math.inf, math.inf)
LOG_WEIGHTS = st.lists(st.floats(-12, 3), min_size=1, max_size=9)


def track(x, map_right, map_wrong=-math.inf, look_alikes=-math.inf, status=TrackStatus.CONFIRMED):
    state = State.at(Belief(Pose(x, 0.0, 0.0), 1e-4 * np.eye(3)))
    weight = TrackWeight(map_right, map_wrong)
    return Track(state, weight, LookAlikes(look_alikes), Coasting(0.01), status)


def wall(number, log_likelihood, extent=1.0):
    return {FeatureId("patch", number): FeatureEvidence(log_likelihood, extent)}


def cone(log_likelihood):
    return {FeatureId("landmark", 0): FeatureEvidence(log_likelihood)}


def reliability(posterior):
    return posterior.probability_of(posterior.tracks[:1])


@pytest.mark.parametrize("seed", range(5))
def test_on_new_features_it_is_the_forward_algorithm(seed):
    random = np.random.default_rng(seed)
    states = random.dirichlet(np.ones(5))  # two tracks in two modes each, and elsewhere
    first, second = np.log(states[:4]).reshape(2, 2)
    posterior = Posterior((track(0, *first), track(9, *second)), math.log(states[4]))
    for keyframe in range(30):
        distance = random.uniform(0.1, 1.0)
        ratios = random.normal(0.2, 2.0, 2)
        right, wrong = np.exp(-distance / np.array([MAP_RIGHT_DISTANCE, MAP_WRONG_DISTANCE]))
        transition = np.eye(5)
        transition[:4, :4] = np.kron(np.eye(2), [[right, 1 - wrong], [1 - right, wrong]])
        states = np.exp([ratios[0], 0, ratios[1], 0, 0]) * (transition @ states)
        states /= states.sum()

        evidence = [wall(keyframe, ratio) for ratio in ratios]
        posterior = posterior.weighed(evidence, keyframe, distance).normalized()
        ours = [mode for each in posterior.tracks for mode in each.weight[:2]]
        np.testing.assert_allclose(np.exp([*ours, posterior.elsewhere]), states, rtol=1e-9)


@pytest.mark.parametrize("evidence", [wall(0, 3.0), cone(3.0)], ids=["wall", "cone"])
def test_one_view_counts_once_however_often_it_is_weighed(evidence):
    posterior = Posterior((track(0, -2.0),), 0.0)
    for scan in range(500):
        posterior = posterior.weighed([evidence], scan / 15, 0.0)
    assert reliability(posterior) == pytest.approx(1 / (1 + math.exp(-1.0)), rel=1e-4)


def test_of_a_wall_that_comes_further_into_view_only_the_new_part_counts():
    posterior = Posterior((track(0, 0.0),), 0.0)
    for time, extent in enumerate([1.0, 2.0, 0.5, 4.0, 4.0]):
        posterior = posterior.weighed([wall(0, 0.7 * extent, extent)], time, 0.0)
    assert posterior.best.weight.total == pytest.approx(0.7 * 4.0, abs=1e-5)


@given(st.lists(st.sampled_from([-2.3, 7.0]), max_size=300))
def test_a_cone_that_flickers_never_gives_more_than_it_does_when_it_stays(sightings):
    posterior = Posterior((track(0, -5.0),), 0.0)
    for scan, sighting in enumerate([7.0, *sightings]):
        posterior = posterior.weighed([cone(sighting)], scan / 10, 0.05)
        assert posterior.best.weight.total <= 2.0 + 1e-9


@given(LOG_WEIGHTS, st.floats(-12, 3))
def test_pruning_and_merging_lose_no_weight(log_weights, elsewhere):
    tracks = [track(3.0 * (i % 7), each, each - 2) for i, each in enumerate(log_weights)]
    posterior = Posterior(tuple(tracks), elsewhere).ranked()
    assert posterior.merged().total == pytest.approx(posterior.total)
    assert posterior.pruned().total == pytest.approx(posterior.total)
    assert len(posterior.merged().tracks) == min(len(tracks), 7)


@given(LOG_WEIGHTS, st.floats(-12, 3))
def test_publishing_changes_no_weight(log_weights, elsewhere):
    tracks = [track(3.0 * i, each) for i, each in enumerate(log_weights)]
    posterior = Posterior(tuple(tracks), elsewhere).ranked()
    marked = with_statuses(posterior, estimate_of(posterior, NO_LIMITS))
    assert [each.weight for each in marked.tracks] == [each.weight for each in posterior.tracks]


def test_look_alikes_keep_pace_with_their_track_until_a_search_rules_them_out():
    posterior = Posterior((track(0, 0.0, look_alikes=math.log(0.01)),), -3.0)
    for keyframe in range(20):
        posterior = posterior.weighed([wall(keyframe, 5.0)], keyframe, 0.5)
    assert reliability(posterior) == pytest.approx(1 / 1.01)

    look_alikes = posterior.best.look_alikes
    tied = look_alikes.after_search("grid", own=9.0, others=9.0, best_other=9.0)
    assert tied.log_odds == pytest.approx(look_alikes.log_odds)
    ruled_out = look_alikes.after_search("grid", own=9.0, others=0.0, best_other=-4.0)
    assert ruled_out.log_odds == -9.0
    assert ruled_out.after_search("grid", own=9.0, others=0.0, best_other=-4.0).log_odds == -9.0


def test_a_new_place_is_held_to_a_higher_threshold_than_a_published_one():
    def is_published(status):
        posterior = Posterior((track(0, math.log(0.9), status=status),), math.log(0.1))
        return estimate_of(posterior, NO_LIMITS).belief is not None

    assert [is_published(status) for status in TrackStatus] == [False, False, True, True]
