"""One step's data as a flat vector of fixed size, and the residuals that it defines."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from betamhe_ros.estimation.algebra import cholesky, is_finite, only_if, symmetric, wrapped
from betamhe_ros.estimation.compiled import once_per_model
from betamhe_ros.estimation.estimate import Floats
from betamhe_ros.estimation.model import Model

SMALLEST_CAPACITY = 3  # the fewest landmarks that fix a pose with one to spare


@dataclass(frozen=True)
class Layout:
    """A stage is [1, u, Q⁻¹], then `slots` observations [y, p]. A missing value is NaN.

    Functions are built for a few capacities, and read only that many slots. The smallest
    that fits is called, so room for many observations costs nothing while there are few.
    """

    inputs: int
    states: int
    values: int
    parameters: int
    slots: int
    uncorrelated: tuple[int, ...]

    @classmethod
    def of(cls, model: Model, slots: int) -> Layout:
        return cls(
            model.inputs, model.states, model.values, model.parameters, slots, model.uncorrelated
        )

    @property
    def motion_size(self) -> int:
        return 1 + self.inputs + self.states**2

    @property
    def size(self) -> int:
        return self.motion_size + self.slots * (self.values + self.parameters)

    def sparse(self, matrix: ca.SX) -> ca.SX:
        """Return Q or its inverse, without the entries that are always zero."""
        tied = [state not in self.uncorrelated for state in range(self.states)]
        pattern = ca.sparsify(ca.DM(np.outer(tied, tied) + np.eye(self.states))).sparsity()
        return ca.project(matrix, pattern)

    def capacity(self, observations: int) -> int:
        capacity = SMALLEST_CAPACITY
        while capacity < observations:
            capacity *= 2
        return min(capacity, self.slots)

    def observations(self, stages: Floats) -> Floats:
        """Return a view with one row for each slot."""
        return stages[..., self.motion_size :].reshape(*stages.shape[:-1], self.slots, -1)

    def padding(self) -> Floats:
        """Return a stage that has no effect on those before it, to fill up a window."""
        stage = np.zeros(self.size)
        stage[1 + self.inputs : self.motion_size] = np.eye(self.states).ravel()
        self.observations(stage)[:, : self.values] = np.nan
        return stage


class Stage:
    """The symbols of a stage, with y and p as one column for each of `capacity` observations."""

    def __init__(self, layout: Layout, capacity: int) -> None:
        self.vector = ca.SX.sym("stage", layout.size)
        self.active = self.vector[0]
        self.u = self.vector[1 : 1 + layout.inputs, 0]
        information = self.vector[1 + layout.inputs : layout.motion_size]
        self.information = layout.sparse(symmetric(information.reshape((layout.states, -1))))
        observations = self.vector[layout.motion_size :].reshape((-1, layout.slots))
        self.y = observations[: layout.values, :capacity]
        self.p = observations[layout.values :, :capacity]
        self.present = is_finite(self.y)


def motion_error(model: Model, stage: Stage, before: ca.SX, x: ca.SX) -> ca.SX:
    """Return x − f(before, u). Padding is tied to zero instead of to the state before it."""
    return wrapped(x - only_if(stage.active, model.motion(before, stage.u)), model.state_angles)


def measure(model: Model, stage: Stage, x: ca.SX) -> ca.SX:
    """Return g(x, p), a column for each observation. That of an empty slot may be NaN."""
    return model.measurement.map(stage.y.size2())(x, stage.p)


def measurement_error(model: Model, stage: Stage, x: ca.SX) -> ca.SX:
    """Return y − g(x, p), a column for each observation."""
    return wrapped(stage.y - measure(model, stage, x), model.measurement_angles)


def whiten(model: Model, errors: ca.SX, present: ca.SX) -> ca.SX:
    """Return each column of `errors` in standard deviations, with zeros for what is missing.

    A column runs through the values of one observation after another. Under a correlated R,
    each value is taken given the present values before it.
    """
    columns = [column.reshape(present.shape) for column in ca.horzsplit(errors)]
    return ca.horzcat(*(ca.vec(_whiten(model)(column, present)[0]) for column in columns))


def log_determinant(model: Model, present: ca.SX) -> ca.SX:
    """Return log det R, over all the values that are present."""
    return ca.sum2(_whiten(model)(ca.SX.zeros(present.shape), present)[1])


@once_per_model
def _whiten(model: Model) -> ca.Function:
    residual = ca.SX.sym("residual", model.values)
    present = ca.SX.sym("present", model.values)
    variances = model.R.diagonal()
    if np.count_nonzero(model.R) == model.values:
        white = only_if(present, residual * ca.DM(variances**-0.5))
        log_volume = ca.dot(present, ca.SX(ca.DM(np.log(variances))))
    else:
        root = cholesky(ca.DM(model.R) * (present @ present.T) + ca.diag(1 - present))
        white = ca.solve(root, only_if(present, residual))
        log_volume = 2 * ca.sum1(ca.log(ca.diag(root)))
    return ca.Function("whiten", [residual, present], [white, log_volume])
