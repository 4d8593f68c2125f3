"""How far a little contamination moves the solution: the paper's first two theorems."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.errors import InputError
from betamhe_ros.estimation.checks import as_shape, check_finite
from betamhe_ros.estimation.compiled import once_per_model
from betamhe_ros.estimation.estimate import Floats
from betamhe_ros.estimation.losses import SMALLEST_BETA, penalize
from betamhe_ros.estimation.model import Model
from betamhe_ros.estimation.stage import Layout, Stage, measurement_error, whiten
from betamhe_ros.estimation.window import Window, total_cost

# IPOPT leaves a state that a bound holds about 1e-10 inside it, and a free one far further.
AT_BOUND = 1e-7


def influence(window: Window, z: ArrayLike) -> Floats:
    """Return −M1⁻¹ · M2(z), with a row for each state of the window.

    M1 is the Hessian of J, and M2(z) is the change in its gradient if every measurement were `z`.
    """
    values = window.model.values
    z = as_shape("z", z, (values,))
    check_finite("z", z)
    contaminated = window.stages.copy()
    y = window.layout.observations(contaminated)[..., :values]
    y[...] = np.where(np.isfinite(y), z, y)
    hessian, gradient = _derivatives_at(window, window.stages)
    _, contaminated_gradient = _derivatives_at(window, contaminated)
    result = -_inverse_hessian(window, hessian) @ (contaminated_gradient - gradient)
    return result.reshape(-1, window.model.states)


def gross_error_bound(window: Window) -> float:
    """Return 2 √T · ‖M1⁻¹‖_F · ρ_max, for T stages whose losses are no steeper than ρ_max."""
    model = window.model
    beta = float(window.beta[0])
    for function in (model.motion, model.measurement):
        x, extra = function.sx_in()
        if ca.depends_on(ca.jacobian(function(x, extra), x), x):
            raise InputError(f"the bound holds for linear models, and {function.name()} is not")
    if beta == SMALLEST_BETA:
        return math.inf
    hessian, _ = _derivatives_at(window, window.stages)
    steepest = max((_steepest_slope(window, i) for i in range(window.length)), default=0.0)
    spread = float(np.linalg.norm(_inverse_hessian(window, hessian)))
    return 2 * math.sqrt(window.length) * spread * steepest


def _steepest_slope(window: Window, index: int) -> float:
    """Return the largest norm of one stage's gradient in x, over all measurements."""
    function = _linearization(window.model, window.loss, window.layout.slots)
    jacobian, scale = function(window.states[index + 1], window.stages[index], window.beta)
    rows = np.linalg.norm(jacobian.full(), axis=1)
    gain = np.linalg.norm(jacobian.full(), 2)
    if window.loss == "component":
        # Every value can be at its own peak at once. Each of these two bounds that sum.
        gain = min(math.sqrt(np.count_nonzero(rows)) * gain, rows.sum())
    peak = 1 / math.sqrt(math.e * window.beta[0])  # of r · exp(−βr²/2)
    return float(scale) * float(gain) * peak


def _derivatives_at(window: Window, stages: Floats) -> tuple[Floats, Floats]:
    """Return J's Hessian and gradient at the window's solution, without the padding."""
    function = _derivatives(window.model, window.loss, window.layout.slots, window.horizon)
    hessian, gradient = function(window.states.T, window.beliefs[0], stages.T, window.beta)
    size = (window.length + 1) * window.model.states
    return hessian.full()[:size, :size], gradient.full()[:size, 0]


def _inverse_hessian(window: Window, hessian: Floats) -> Floats:
    """Return M1⁻¹, with zeros for the states that a bound holds in place."""
    model = window.model
    states = window.states[: window.length + 1]
    free = ((states - model.lower > AT_BOUND) & (model.upper - states > AT_BOUND)).ravel()
    inverse = np.zeros_like(hessian)
    inverse[np.ix_(free, free)] = np.linalg.inv(hessian[np.ix_(free, free)])
    return inverse


@once_per_model
def _derivatives(model: Model, loss: str, slots: int, horizon: int) -> ca.Function:
    cost = total_cost(model, loss, slots, horizon)
    arguments = cost.sx_in()
    return ca.Function("derivatives", arguments, ca.hessian(cost(*arguments), ca.vec(arguments[0])))


@once_per_model
def _linearization(model: Model, loss: str, slots: int) -> ca.Function:
    x = ca.SX.sym("x", model.states)
    beta = ca.SX.sym("beta")
    stage = Stage(Layout.of(model, slots), slots)
    residuals = whiten(model, ca.vec(measurement_error(model, stage, x)), stage.present)
    scale = penalize(model, loss, beta, residuals, stage.present).scale
    return ca.Function("linearization", [x, stage.vector, beta], [ca.jacobian(residuals, x), scale])
