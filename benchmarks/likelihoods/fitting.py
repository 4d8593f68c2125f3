"""Maximum likelihood fits of the two models to samples."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize, minimize_scalar
from scipy.special import softmax
from sklearn.cluster import KMeans

from benchmarks.likelihoods.samples import Samples, SearchSample
from betamhe_ros.localization.grid.beam_model import Outcome
from betamhe_ros.localization.grid.likelihoods import LeadModel, OutcomeMixture, ViewModel
from betamhe_ros.registration.geometry import Floats

KINDS_AT_RIGHT_POSE = 12
KINDS_AT_ARBITRARY_POSE = 6
EM_ITERATIONS = 100
LEAST_SURFACE = 5.0  # m; a smaller view says little about the shares of its outcomes


def fit_view_model(drives: Sequence[Samples]) -> ViewModel:
    independent_beams = _independent_beams([drive.right_views for drive in drives])
    right = np.concatenate([drive.right_views for drive in drives])
    arbitrary = np.concatenate([drive.arbitrary_views for drive in drives])
    model = ViewModel(
        independent_beams,
        _fit_mixture(right, KINDS_AT_RIGHT_POSE, independent_beams),
        _fit_mixture(arbitrary, KINDS_AT_ARBITRARY_POSE, independent_beams),
        look_alike_probability=1.0,
        telling_share=1.0,
        lined_up_hit_share=_lined_up_hit_share(drives),
    )
    # Luck plays the greatest part among restocked racks, so the share must hold there.
    searches = [search for drive in drives if drive.is_restocked for search in drive.searches]
    model = model._replace(telling_share=_telling_share(model, searches))
    return model._replace(look_alike_probability=_look_alike_probability(model, right, arbitrary))


def fit_lead_model(searches: Sequence[SearchSample]) -> LeadModel:
    """Fit a conditional logit: which of a search's places is the true one, if any is?"""

    def model_of(values: Floats) -> LeadModel:
        scores, own, rivals, (log_noise, per_lead, offset) = np.split(values, [4, 7, 10])
        return LeadModel(
            # Only the ratios of the scores count, so that of a beam through a wall is held at −1.
            scores=np.append(scores, -1.0),
            noise=np.exp(log_noise),
            per_lead=per_lead,
            per_own_misfit=own,
            per_rivals_misfit=rivals,
            offset=offset,
        )

    start = np.concatenate([[1.0, -1.0, -1.0, -1.0], -np.ones(3), np.ones(3), [1.0, 10.0, -5.0]])
    batches = _batches(searches)

    def loss(values: Floats) -> float:
        return sum(_log_loss(model_of(values), batch) for batch in batches) / len(searches)

    return model_of(minimize(loss, start, method="BFGS", tol=1e-4).x)


class _Batch(NamedTuple):
    """Searches that found equally many places, along the first axis."""

    totals: Floats
    is_true: NDArray[np.bool_]
    surfaces: Floats


def _batches(searches: Sequence[SearchSample]) -> list[_Batch]:
    by_count = defaultdict(list)
    for search in searches:
        by_count[len(search.totals)].append(search)
    return [
        _Batch(
            totals=np.array([search.totals for search in alike]),
            is_true=np.array([search.is_true for search in alike]),
            surfaces=np.array([[search.surface] for search in alike]),
        )
        for alike in by_count.values()
    ]


def _log_loss(model: LeadModel, batch: _Batch) -> float:
    """Return the negative log probability that the model gives to the truth."""
    log_odds = model.log_odds(batch.totals, batch.surfaces)
    of_true_place = np.where(batch.is_true, log_odds, -np.inf).max(axis=1)
    of_truth = np.where(batch.is_true.any(axis=1), of_true_place, 0.0)
    return float((np.logaddexp.reduce(log_odds, axis=1, initial=0.0) - of_truth).sum())


def _telling_share(model: ViewModel, searches: Sequence[SearchSample]) -> float:
    """Fit how far a view's evidence picks the true place from the rivals of a search."""
    contests = [search for search in searches if search.is_true.any()]
    ratios = [np.array(list(map(model.against_unlike_places, each.totals))) for each in contests]

    def loss(share: float) -> float:
        return sum(
            np.logaddexp.reduce(share * of_places) - share * of_places[search.is_true].max()
            for search, of_places in zip(contests, ratios, strict=True)
        )

    return float(minimize_scalar(loss, bounds=(0.0, 1.0), method="bounded").x)


def _lined_up_hit_share(drives: Sequence[Samples]) -> float:
    """Find the share of hits that only one in a hundred searches around an arbitrary pose beats."""
    views = np.concatenate([drive.lined_up_views for drive in drives])
    views = views[views.sum(axis=1) > LEAST_SURFACE]
    return float(np.quantile(views[:, Outcome.HIT] / views.sum(axis=1), 0.99))


def _look_alike_probability(model: ViewModel, right: Floats, arbitrary: Floats) -> float:
    """Count the arbitrary places that fit as well as all but the worst tenth of right ones do."""
    of_right = list(map(model.against_unlike_places, right))
    of_arbitrary = np.array(list(map(model.against_unlike_places, arbitrary)))
    return float(np.mean(of_arbitrary > np.quantile(of_right, 0.1)))


def _independent_beams(views_of_drives: Sequence[Floats]) -> float:
    """Neighbouring beams share their fate. So the share of hits scatters more from view to view of
    one drive than that of independent beams would, and its scatter says how many those are."""
    binomial = 0.0
    observed = 0.0
    for views in views_of_drives:
        views = views[views.sum(axis=1) > LEAST_SURFACE]
        if len(views) > 1:
            surfaces = views.sum(axis=1)
            hit_shares = views[:, Outcome.HIT] / surfaces
            binomial += hit_shares.mean() * (1 - hit_shares.mean()) * (1 / surfaces).mean()
            observed += hit_shares.var(ddof=1)
    return float(binomial / observed)


def _fit_mixture(views: Floats, kinds: int, independent_beams: float) -> OutcomeMixture:
    """Run expectation maximization, from the clusters that k-means finds."""
    views = views[views.sum(axis=1) > LEAST_SURFACE]
    shares_of_views = views / views.sum(axis=1, keepdims=True)
    clusters = KMeans(kinds, n_init=10, random_state=0).fit_predict(shares_of_views)
    responsibilities = np.eye(kinds)[clusters]
    for _ in range(EM_ITERATIONS):
        # Each kind gets one more view, with all outcomes alike, so that none is ever ruled out.
        shares = responsibilities.T @ shares_of_views + 1 / len(Outcome)
        priors = shares.sum(axis=1) / shares.sum()
        shares /= shares.sum(axis=1, keepdims=True)
        joint = np.log(priors) + independent_beams * views @ np.log(shares).T
        responsibilities = softmax(joint, axis=1)
    order = np.argsort(-shares[:, Outcome.HIT])
    return OutcomeMixture(priors[order], shares[order])
