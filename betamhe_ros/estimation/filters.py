"""The Kalman filters that β-MHE is compared with."""

from __future__ import annotations

import math
from functools import partial
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.estimation import kalman
from betamhe_ros.estimation.checks import as_fraction
from betamhe_ros.estimation.estimate import Estimate
from betamhe_ros.estimation.model import Model
from betamhe_ros.estimation.recursion import NO_PREDICTION, NO_UPDATE, Recursion


class _Filter:
    def __init__(self, model: Model, method: str, gate_limit: float, max_observations: int) -> None:
        self._recursion = Recursion(model, method, max_observations)
        build = partial(kalman.filter_update, model, method, self._recursion.layout.slots)
        self._updates = self._recursion.bind_updates(build, [np.array([gate_limit])])

    def reset(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        """See `Estimator.reset`."""
        self._recursion.reset(mean, covariance)

    def step(
        self,
        y: ArrayLike | None,
        u: ArrayLike | None = None,
        *,
        parameters: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        guess: ArrayLike | None = None,
    ) -> Estimate:
        """See `Estimator.step`."""
        recursion = self._recursion
        failure = ""
        if not recursion.predict(y, u, parameters, Q):
            failure = NO_PREDICTION
        elif not recursion.update(self._updates):
            failure = NO_UPDATE
        return recursion.estimate(
            recursion.mean[None].copy(), iterations=1, ok=not failure, message=failure
        )


class EKF(_Filter):
    """The extended Kalman filter. Its mean is clipped to the model's bounds.

    With a `gate` such as 0.999, a value is left out if its innovation lies outside the χ²
    interval of that probability. Each value is judged alone.
    """

    def __init__(
        self,
        model: Model,
        mean: ArrayLike,
        covariance: ArrayLike,
        *,
        gate: float | None = None,
        max_observations: int = 1,
    ) -> None:
        gate_limit = math.inf
        if gate is not None:
            gate_limit = NormalDist().inv_cdf((1 - as_fraction("gate", gate, zero=False)) / 2) ** 2
        super().__init__(model, "ekf", gate_limit, max_observations)
        self.reset(mean, covariance)


class UKF(_Filter):
    """The unscented Kalman filter (α = 1, β = 2, κ = 0). Its mean is clipped to the bounds."""

    def __init__(
        self, model: Model, mean: ArrayLike, covariance: ArrayLike, *, max_observations: int = 1
    ) -> None:
        super().__init__(model, "ukf", math.inf, max_observations)
        self.reset(mean, covariance)
