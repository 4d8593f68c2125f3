"""The measurement update: β-MHE, or the baseline that the settings name."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from statistics import NormalDist
from time import perf_counter
from typing import NamedTuple

import numpy as np

from betamhe_ros.estimation import EKF, UKF, BetaMHE, Estimator, Model
from betamhe_ros.localization.factors import Factor, FactorKind, RangeBearingFactor
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.propagation import Prior
from betamhe_ros.localization.vehicle_model import POSE, STATE_SIZE, WHEELS, State, vehicle_model
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.registration.icp import Kernel
from betamhe_ros.settings import LocalizerSettings

# In standard deviations. A scan then takes one or two steps, which mostly leave under a millimetre,
# and the next scan takes the window on from there.
TOLERANCE = 0.9
GATE = 0.999  # the share of good values that the gated EKF lets through


class Solution(NamedTuple):
    sightings: tuple[Sighting, ...] = ()  # with the weights that the loss gave them
    weights: Sequence[Sequence[float]] = ()  # the loss's, for both values of each factor
    iterations: int = 0
    seconds: float = 0.0
    has_failed: bool = False  # whether the scan had to be left out


class Solver:
    """One estimator keeps the horizon of the best track. Its rivals share another, as a filter."""

    def __init__(
        self, settings: LocalizerSettings, kinds: Iterable[FactorKind], max_factors: int
    ) -> None:
        model = vehicle_model(settings.range_noise, settings.bearing_noise, frozenset(kinds))
        self._of_best = _estimator(settings, model, max_factors)
        self._of_rivals = _estimator(settings, model, max_factors)
        self._best_state: State | None = None  # at which the first estimator stands
        self._zeros = [np.zeros((count, 2)) for count in range(max_factors + 1)]

    def solve(
        self, prior: Prior, factors: Sequence[Factor], start: Pose | None, is_best: bool
    ) -> tuple[State, Solution]:
        """Take the prior's step again, and correct it by all factors in one cost."""
        began = perf_counter()
        estimator = self._of_best if is_best else self._of_rivals
        before = prior.before
        wheel_errors = before.wheel_errors.tolist()
        if not is_best or before is not self._best_state:
            estimator.reset([*before.pose, *wheel_errors], before.covariance)
        estimate = estimator.step(
            self._zeros[len(factors)],
            prior.inputs,
            parameters=[factor.parameters() for factor in factors],
            Q=prior.process_noise,
            guess=None if start is None else [*start, *wheel_errors],
        )
        seconds = perf_counter() - began
        if not estimate.ok:
            self._best_state = None
            return prior.state, Solution(seconds=seconds, has_failed=True)

        mean = estimate.mean
        state = State(Pose(*mean[POSE].tolist()), mean[WHEELS], estimate.covariance)
        if is_best:
            self._best_state = state
        weights = estimate.weights.tolist()
        sightings = [
            Sighting(factor.landmark, factor.detection, *factor_weights)
            for factor, factor_weights in zip(factors, weights, strict=True)
            if isinstance(factor, RangeBearingFactor) and factor.detection >= 0
        ]
        return state, Solution(tuple(sightings), weights, estimate.iterations, seconds)


def kernel_of(settings: LocalizerSettings) -> Kernel:
    """Return the loss that the settings name, as weights for the scan matcher."""
    if settings.estimator == "gated-ekf":
        limit = NormalDist().inv_cdf((1 - GATE) / 2) ** 2
        return lambda squared: (squared < limit).astype(float)
    slope = -settings.beta / 2 if settings.estimator == "beta-mhe" else 0.0
    return lambda squared: np.exp(slope * squared)


def _estimator(settings: LocalizerSettings, model: Model, max_observations: int) -> Estimator:
    start = (model, np.zeros(STATE_SIZE), np.eye(STATE_SIZE))
    if settings.estimator == "ukf":
        return UKF(*start, max_observations=max_observations)
    if settings.estimator in ("ekf", "gated-ekf"):
        gate = GATE if settings.estimator == "gated-ekf" else None
        return EKF(*start, gate=gate, max_observations=max_observations)
    return BetaMHE(
        *start,
        beta=settings.beta if settings.estimator == "beta-mhe" else 0.0,
        horizon=settings.horizon,
        loss=settings.loss,
        arrival_cost=settings.arrival_cost,
        tolerance=TOLERANCE,
        max_observations=max_observations,
    )
