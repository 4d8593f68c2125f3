"""The measurement update: β-MHE, or the baseline that the settings name."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from statistics import NormalDist
from time import perf_counter
from typing import NamedTuple

import numpy as np

from betamhe_ros.estimation import EKF, UKF, BetaMHE, Estimator, Model
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.propagation import Prior
from betamhe_ros.localization.vehicle_model import Kind, Residual, State, vehicle_model
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.registration.icp import Kernel
from betamhe_ros.settings import LocalizerSettings

# In standard deviations. A scan then takes one or two steps, which mostly leave under a millimetre,
# and the next scan takes the window on from there.
TOLERANCE = 0.9
GATE = 0.999  # the share of good values that the gated EKF lets through


class Solution(NamedTuple):
    sightings: tuple[Sighting, ...] = ()  # with the weights that the loss gave them
    iterations: int = 0
    seconds: float = 0.0


class Solver:
    """One estimator keeps the horizon of the best track. Its rivals share another, as a filter."""

    def __init__(self, settings: LocalizerSettings, kinds: Iterable[Kind], most: int) -> None:
        """For at `most` so many residuals in a scan."""
        model = vehicle_model(settings.range_noise, settings.bearing_noise, frozenset(kinds))
        self._best, self._rivals = (_estimator(settings, model, most) for _ in range(2))
        self._best_state: State | None = None  # at which the first one stands
        self._zeros = [np.zeros((count, 2)) for count in range(most + 1)]

    def solve(
        self, prior: Prior, residuals: Sequence[Residual], start: Pose | None, is_best: bool
    ) -> tuple[State, Solution]:
        """Take the prior's step again, and correct by all residuals in one cost."""
        began, estimator = perf_counter(), self._best if is_best else self._rivals
        before = prior.before
        if not is_best or before is not self._best_state:
            estimator.reset([*before.pose, *before.wheel_errors.tolist()], before.covariance)
        estimate = estimator.step(
            self._zeros[len(residuals)],
            prior.inputs,
            parameters=[each.parameters for each in residuals],
            Q=prior.process_noise,
            guess=start and [*start, *before.wheel_errors.tolist()],
        )
        mean = estimate.mean
        state = State(Pose(*mean[:3].tolist()), mean[3:], estimate.covariance)
        if is_best:
            self._best_state = state
        sightings = [
            Sighting(*seen, *weights)
            for (_, seen), weights in zip(residuals, estimate.weights.tolist(), strict=True)
            if seen and seen[1] >= 0  # one of an earlier sector has no index in this message
        ]
        return state, Solution(tuple(sightings), estimate.iterations, perf_counter() - began)


def kernel_of(settings: LocalizerSettings) -> Kernel:
    """The same loss for the scan matcher."""
    if settings.estimator == "gated-ekf":
        limit = NormalDist().inv_cdf((1 - GATE) / 2) ** 2
        return lambda squared: (squared < limit).astype(float)
    slope = -settings.beta / 2 if settings.estimator == "beta-mhe" else 0.0
    return lambda squared: np.exp(slope * squared)


def _estimator(settings: LocalizerSettings, model: Model, max_observations: int) -> Estimator:
    start = model, np.zeros(6), np.eye(6)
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
