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
        self.belief = np.zeros(kalman.belief_size(n))
        self._predicted = np.zeros_like(self.belief)
        self._updated = np.zeros_like(self.belief)
        self.mean = self.belief[:n]
        self._covariance = self.belief[n : n + n * n].reshape(n, n)

        self._observations = self.layout.observations(self.stage)
        self._no_observations = self._observations.copy()
        self._shape: tuple[int, ...] = (model.values,)  # of y, as it was given
        self._u = np.zeros(model.inputs)
        self._Q = np.zeros((n, n))
        self._weights = np.zeros(self.layout.slots * model.values)
        self._flags = np.zeros(2)  # Each call says here whether its results can be used.
        self._predict = Call(
            kalman.prediction(model, method, self.layout.slots),
            [self.belief, self._u, self._Q, self._observations],
            [self._predicted, self.stage, self._flags],
        )
        self._given_mean = np.zeros(n)
        self._given_covariance = np.zeros((n, n))
        self._start = Call(
            kalman.start(model),
            [self._given_mean, self._given_covariance],
            [self._updated, self._flags],
        )

    def reset(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        model = self.model
        mean = as_shape("mean", mean, self._given_mean.shape)
        if model.bounded and ((mean < model.lower) | (mean > model.upper)).any():
            raise InputError(f"mean ({mean}) must lie between the model's lower and upper")
        self._given_mean[:] = mean
        self._given_covariance[:] = as_shape("covariance", covariance, self._given_covariance.shape)
        self._start.run()
        if not self._flags[0]:
            check_finite("mean", mean)
            _refuse("covariance", self._given_covariance)
        self.belief[:] = self._updated

    def bind_updates(
        self, build: Callable[[int], ca.Function], arguments: Sequence[Floats]
    ) -> list[Call]:
        """Return for each count of observations a call of `build(capacity)` with room for it."""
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
        """Fill the stage and move the belief on. Return False if the motion model failed."""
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
        """Take the stage's measurements into the belief. Return False if that failed."""
        calls[self.count].run()
        if not self._flags[0]:
            return False
        self.belief[:] = self._updated
        return True

    def estimate(
        self, window: Floats, iterations: int, ok: bool = True, message: str = ""
    ) -> Estimate:
        if ok and self.count:
            weights = self._weights[: self.count * self.model.values].reshape(self._shape).copy()
        else:
            weights = np.zeros(self._shape)
        return Estimate(
            self.mean.copy(), self._covariance.copy(), window, weights, iterations, ok, message
        )

    def _take_observations(self, y: ArrayLike | None, parameters: ArrayLike | None) -> None:
        values = self.model.values
        columns = self.model.parameters
        self._observations[:] = self._no_observations
        if y is None:
            self.count = 0
            self._shape = (values,)
            return
        y = as_array("y", y)
        self._shape = y.shape
        if y.ndim != 2 or y.shape[1] != values:
            y = self._as_rows(y)
        count = len(y)
        self.count = count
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
    """Say what is wrong with a covariance that could not be inverted."""
    as_covariance(name, covariance)
    raise InputError(f"{name} must be positive definite, but is too near singular to invert")
