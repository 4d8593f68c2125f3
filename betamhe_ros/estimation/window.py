"""The data of the moving horizon, and the cost J that it defines."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import casadi as ca
import numpy as np

from betamhe_ros.estimation.algebra import only_if, wrapped
from betamhe_ros.estimation.compiled import once_per_model
from betamhe_ros.estimation.estimate import Floats
from betamhe_ros.estimation.kalman import SymbolicGaussian, belief_size
from betamhe_ros.estimation.losses import SMALLEST_BETA, penalize
from betamhe_ros.estimation.model import Model
from betamhe_ros.estimation.stage import Layout, Stage, measurement_error, motion_error, whiten


class WindowSolution(NamedTuple):
    """How a solve went. If it is `ok`, the window's states hold its solution."""

    iterations: int
    ok: bool = True
    message: str = ""

    @property
    def converged(self) -> bool:
        return self.ok and not self.message


class Window:
    """The last `horizon` stages, oldest first, in arrays that never move.

    Stage i leads from state i to state i + 1. Until the window is full, padding follows the
    `length` real stages, so one function of fixed size serves from the first step on.
    """

    def __init__(self, model: Model, layout: Layout, horizon: int, loss: str, beta: float) -> None:
        self.model = model
        self.layout = layout
        self.horizon = horizon
        self.loss = loss
        self.beta = np.array([max(beta, SMALLEST_BETA)])
        self.length = 0
        self.states = np.zeros((horizon + 1, model.states))
        self.stages = np.zeros((horizon, layout.size))
        self.counts: deque[int] = deque(maxlen=horizon)  # of observations in each stage
        # What was published for each state. The first is the arrival cost.
        self.beliefs = np.zeros((horizon + 1, belief_size(model.states)))
        self._padding = layout.padding()
        # These views shift each array by a row in place. NumPy would copy the overlap twice.
        self._shifts = [
            (rows[:-1].ravel().data, rows[1:].ravel().data)
            for rows in (self.states, self.stages, self.beliefs)
        ]

    def restart(self, belief: Floats) -> None:
        self.length = 0
        self.counts.clear()
        self.stages[:] = self._padding
        self.states[:] = 0.0
        self.publish(belief)

    def append(self, stage: Floats, count: int, prediction: Floats) -> None:
        """Add a stage. The states become the shifted last solution and the prediction."""
        if self.length == self.horizon:
            for earlier, later in self._shifts:
                earlier[:] = later
        else:
            self.length += 1
        self.stages[self.length - 1] = stage
        self.states[self.length] = prediction
        self.counts.append(count)

    def publish(self, belief: Floats) -> None:
        self.beliefs[self.length] = belief
        self.states[self.length] = belief[: self.model.states]

    def within_bounds(self) -> bool:
        states = self.states[: self.length + 1]
        return bool(((self.model.lower <= states) & (states <= self.model.upper)).all())

    def drop_newest_measurement(self) -> None:
        start = self.layout.motion_size
        self.stages[self.length - 1, start:] = self._padding[start:]
        self.counts[-1] = 0


def arrival_cost(model: Model, arrival: SymbolicGaussian, x: ca.SX) -> ca.SX:
    error = wrapped(x - arrival.mean, model.state_angles)
    return ca.bilin(arrival.information, error, error) / 2


@once_per_model
def total_cost(model: Model, loss: str, slots: int, horizon: int) -> ca.Function:
    """Build (states, arrival belief, stages, β) → J, written as it is defined and nothing more."""
    layout = Layout.of(model, slots)
    states = ca.SX.sym("states", model.states, horizon + 1)
    arrival = SymbolicGaussian(model.states)
    stages = [Stage(layout, slots) for _ in range(horizon)]
    beta = ca.SX.sym("beta")
    cost = arrival_cost(model, arrival, states[:, 0])
    for index, stage in enumerate(stages):
        before = states[:, index]
        x = states[:, index + 1]
        # Where a term is masked out the model may be singular, as for a landmark at no distance.
        # Masking its argument too keeps that NaN out of the automatic derivatives.
        error = motion_error(model, stage, only_if(stage.active, before), x)
        used = ca.horzsplit(ca.sum1(stage.present))
        errors = measurement_error(model, stage, ca.horzcat(*(only_if(flag, x) for flag in used)))
        residuals = whiten(model, ca.vec(errors), stage.present)
        cost += ca.bilin(stage.information, error, error) / 2
        cost += penalize(model, loss, beta, residuals, stage.present).cost
    data = ca.horzcat(*(stage.vector for stage in stages))
    return ca.Function("total_cost", [states, arrival.vector, data, beta], [cost])
