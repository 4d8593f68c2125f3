"""The part of a step that every estimator shares: take the arguments, predict, publish."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NoReturn

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.errors import InputError
from betamhe_ros.estimation import kalman
from betamhe_ros.estimation.checks import (
    as_array,
    as_count,
    as_covariance,
    as_shape,
    check_finite,
    check_uncorrelated,
)
from betamhe_ros.estimation.compiled import Call
from betamhe_ros.estimation.estimate import Estimate, Floats
from betamhe_ros.estimation.model import Model
from betamhe_ros.estimation.stage import Layout

NO_PREDICTION = "the motion model gave no usable prediction, so the last estimate stands"
NO_UPDATE = "the measurement gave no finite estimate with a positive definite covariance"


class Recursion:
    """The current belief and the current step's stage, in arrays that never move."""

    def __init__(self, model: Model, method: str, max_observations: int) -> None:
        if not isinstance(model, Model):
            raise InputError(f"model must be a Model, not {type(model).__name__}")
        self.model = model
        self.layout = Layout.of(model, as_count("max_observations", max_observations, 1))
        self.stage = self.layout.padding()
        self.count = 0  # of observations in the stage
        n = model.states
        self.belief, self._predicted, self._updated = np.zeros((3, n + 2 * n * n))
        self.mean = self.belief[:n]
        self._covariance = self.belief[n : n + n * n].reshape(n, n)

        self._observations = self.layout.observations(self.stage)
        self._no_observations = self._observations.copy()
        self._shape: tuple[int, ...] = (model.values,)  # of y, as it was given
        self._u, self._Q = np.zeros(model.inputs), np.zeros((n, n))
        self._weights = np.zeros(self.layout.slots * model.values)
        self._flags = np.zeros(2)
        self._predict = Call(
            kalman.prediction(model, method, self.layout.slots),
            [self.belief, self._u, self._Q, self._observations],
            [self._predicted, self.stage, self._flags],
        )
        self._given = np.zeros(n), np.zeros((n, n))
        self._start = Call(kalman.start(model), self._given, [self._updated, self._flags])

    def reset(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        model, (given, spread) = self.model, self._given
        given[:] = as_shape("mean", mean, given.shape)
        if model.bounded and ((given < model.lower) | (given > model.upper)).any():
            raise InputError(f"mean ({given}) must lie between the model's lower and upper")
        spread[:] = as_shape("covariance", covariance, spread.shape)
        self._start.run()
        if not self._flags[0]:
            check_finite("mean", given)
            _refuse("covariance", spread)
        self.belief[:] = self._updated

    def bind_updates(
        self, build: Callable[[int], ca.Function], arguments: Sequence[Floats]
    ) -> list[Call]:
        """For each count of observations, the call of `build(capacity)` that has room for it."""
        capacities = [self.layout.capacity(count) for count in range(self.layout.slots + 1)]
        inputs = [self.belief, self.stage, *arguments]
        outputs = [self._updated, self._weights, self._flags]
        calls = {capacity: Call(build(capacity), inputs, outputs) for capacity in set(capacities)}
        return [calls[capacity] for capacity in capacities]

    def predict(
        self,
        y: ArrayLike | None,
        u: ArrayLike | None,
        parameters: ArrayLike | None,
        Q: ArrayLike | None,
    ) -> bool:
        """Fill the stage and move the belief on. False if the motion model failed."""
        model = self.model
        self._take_observations(y, parameters)
        if model.inputs:
            self._u[:] = as_shape("u", u, self._u.shape)
        elif u is not None:
            raise InputError("u was given, but the model has no inputs")
        self._Q[:] = model.Q if Q is None else as_shape("Q", Q, self._Q.shape)
        self._predict.run()
        valid, sound = self._flags.tolist()
        if not valid:
            check_finite("u", self._u)
            check_finite("parameters", self._observations[:, model.values :])
            check_uncorrelated(as_covariance("Q", self._Q), model.uncorrelated)
            _refuse("Q", self._Q)
        if sound:
            self.belief[:] = self._predicted
        return bool(sound)

    def update(self, calls: list[Call]) -> bool:
        """Take the stage's measurements into the belief. False if that failed."""
        calls[self.count].run()
        if not self._flags[0]:
            return False
        self.belief[:] = self._updated
        return True

    def estimate(
        self, window: Floats, iterations: int, ok: bool = True, message: str = ""
    ) -> Estimate:
        weights = self._weights[: self.count * self.model.values]
        weights = (
            weights.reshape(self._shape).copy() if ok and self.count else np.zeros(self._shape)
        )
        return Estimate(
            self.mean.copy(), self._covariance.copy(), window, weights, iterations, ok, message
        )

    def _take_observations(self, y: ArrayLike | None, parameters: ArrayLike | None) -> None:
        values, columns = self.model.values, self.model.parameters
        self._observations[:] = self._no_observations
        if y is None:
            self.count, self._shape = 0, (values,)
            return
        y = as_array("y", y)
        self._shape = y.shape
        if y.ndim != 2 or y.shape[1] != values:
            y = self._as_rows(y)
        self.count = count = len(y)
        if count > self.layout.slots:
            raise InputError(
                f"y holds {count} observations, but max_observations is {self.layout.slots}"
            )
        if not count:
            return
        self._observations[:count, :values] = y
        if columns:
            rows = as_shape("parameters", parameters, (count, columns))
            self._observations[:count, values:] = rows
        elif parameters is not None:
            raise InputError("parameters were given, but the model has none")

    def _as_rows(self, y: Floats) -> Floats:
        values = self.model.values
        if y.size == 0 or y.shape in ((values,), (values, 1)) or (y.ndim == 0 and values == 1):
            return y.reshape(-1, values)
        raise InputError(f"y must have shape ({values},) or (k, {values}), not {y.shape}")


def _refuse(name: str, covariance: Floats) -> NoReturn:
    """Say what is wrong with one that could not be inverted."""
    as_covariance(name, covariance)
    raise InputError(f"{name} must be positive definite, but is too near singular to invert")
