"""One step towards J's minimum, as a CasADi function whose work is linear in the horizon.

J's Hessian is block tridiagonal. A Riccati pass forward eliminates each state in favour of the
next, and a pass back substitutes. Only one stage is ever built symbolically, so a long horizon is
as quick to build as a short one.
"""

from __future__ import annotations

import casadi as ca

from betamhe_ros.estimation.algebra import cholesky, only_if, sealed, solve_triangular, wrapped
from betamhe_ros.estimation.compiled import compile_function, once_per_model
from betamhe_ros.estimation.kalman import SymbolicGaussian
from betamhe_ros.estimation.losses import loss_hessian, penalize
from betamhe_ros.estimation.model import Model
from betamhe_ros.estimation.stage import Layout, Stage, measurement_error, motion_error, whiten
from betamhe_ros.estimation.window import arrival_cost

# Observations in a window. So few are quicker as one flat function, and still quick to build.
MAX_FLAT_OBSERVATIONS = 18


@once_per_model
def riccati_step(
    model: Model, loss: str, slots: int, capacity: int, horizon: int, exact: bool
) -> ca.Function:
    """Build (states, arrival belief, stages, β) → (states + step, step, [J, decrement²]).

    The step is Newton's if `exact`, and otherwise reweighted Gauss-Newton's. The decrement is
    its length in standard deviations. It is not finite if the Hessian is not positive definite.
    """
    states = ca.MX.sym("states", model.states, horizon + 1)
    arrival = ca.MX.sym("arrival", SymbolicGaussian(model.states).vector.numel())
    stages = ca.MX.sym("stages", Layout.of(model, slots).size, horizon)
    beta = ca.MX.sym("beta")

    eliminate = _eliminate(model, loss, slots, capacity, exact).mapaccum(horizon)
    first = _begin(model)(states[:, 0], arrival)
    sums, rules = eliminate(first, states[:, :-1], states[:, 1:], stages, beta)
    last_step, last_state, progress = _finish(model)(sums[:, -1], states[:, -1])
    substitute = _substitute(model).mapaccum(horizon)
    steps, moved = substitute(last_step, rules[:, ::-1], states[:, :-1][:, ::-1])
    function = ca.Function(
        "riccati_step",
        [states, arrival, stages, beta],
        [ca.horzcat(moved[:, ::-1], last_state), ca.horzcat(steps[:, ::-1], last_step), progress],
    )
    if horizon * capacity > MAX_FLAT_OBSERVATIONS:
        return function
    symbols = function.sx_in()
    return compile_function("riccati_step", symbols, function.call(symbols))


class _CostToArrive:
    """The stages so far, as a quadratic in the newest state's step."""

    def __init__(self, states: int) -> None:
        lower = ca.SX.sym("hessian", ca.Sparsity.lower(states))
        self.hessian = ca.tril2symm(lower)
        self.gradient = ca.SX.sym("gradient", states)
        self.cost = ca.SX.sym("cost")
        self.decrement = ca.SX.sym("decrement")
        self.vector = self.pack(lower, self.gradient, self.cost, self.decrement)

    @staticmethod
    def pack(hessian: ca.SX, gradient: ca.SX, cost: ca.SX, decrement: ca.SX) -> ca.SX:
        lower = ca.project(hessian, ca.Sparsity.lower(hessian.size1()))
        return ca.vertcat(lower.nz[:], gradient, cost, decrement)


@once_per_model
def _begin(model: Model) -> ca.Function:
    """Begin the forward pass with the arrival cost."""
    x = ca.SX.sym("x", model.states)
    arrival = SymbolicGaussian(model.states)
    cost = arrival_cost(model, arrival, x)
    first = _CostToArrive.pack(arrival.information, ca.gradient(cost, x), cost, ca.SX(0))
    return compile_function("begin", [x, arrival.vector], [first])


@once_per_model
def _eliminate(model: Model, loss: str, slots: int, capacity: int, exact: bool) -> ca.Function:
    """Add a stage to the sum, and give the rule by which x's step sets the step before it."""
    n = model.states
    before = ca.SX.sym("before", n)
    x = ca.SX.sym("x", n)
    beta = ca.SX.sym("beta")
    past = _CostToArrive(n)
    stage = Stage(Layout.of(model, slots), capacity)

    error = motion_error(model, stage, before, x)
    F = sealed(ca.jacobian(error, before))
    weighted_error = stage.information @ error
    coupling = F.T @ stage.information
    before_hessian = past.hessian + coupling @ F
    if exact:
        before_hessian -= _curvature(model.motion, before, stage.u, weighted_error, stage.active)
    cost, gradient, hessian = _measurement_terms(model, loss, beta, stage, x, exact)

    root = cholesky(before_hessian)
    link = solve_triangular(root, coupling)
    offset = solve_triangular(root, past.gradient + F.T @ weighted_error)
    total = _CostToArrive.pack(
        stage.information + hessian - link.T @ link,
        weighted_error + gradient - link.T @ offset,
        past.cost + ca.dot(error, weighted_error) / 2 + cost,
        past.decrement + ca.sumsqr(offset),
    )
    rule = ca.horzcat(root, link, offset)
    return compile_function(
        "eliminate", [past.vector, before, x, stage.vector, beta], [total, ca.vec(rule)]
    )


def _measurement_terms(
    model: Model, loss: str, beta: ca.SX, stage: Stage, x: ca.SX, exact: bool
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Return the loss of the stage's measurements, with its gradient and Hessian in x."""
    errors = ca.vec(measurement_error(model, stage, x))
    residuals = sealed(whiten(model, errors, stage.present))
    J = sealed(whiten(model, ca.jacobian(errors, x), stage.present))
    penalty = penalize(model, loss, beta, residuals, stage.present)
    weights = penalty.scale * penalty.weights
    weighted_residuals = weights * residuals
    if not exact:
        return penalty.cost, J.T @ weighted_residuals, J.T @ (ca.diag(weights) @ J)

    hessian = loss_hessian(loss, beta, residuals, penalty, J)
    free = ca.SX.sym("errors", errors.numel())
    slopes = ca.jtimes(whiten(model, free, stage.present), free, weighted_residuals, True)
    for index, slope in enumerate(ca.vertsplit(sealed(slopes), model.values)):
        used = ca.sum1(stage.present[:, index])
        hessian -= _curvature(model.measurement, x, stage.p[:, index], slope, used)
    return penalty.cost, J.T @ weighted_residuals, hessian


def _curvature(function: ca.Function, x: ca.SX, extra: ca.SX, slopes: ca.SX, used: ca.SX) -> ca.SX:
    """Return Σ slope · ∇²function: the model's curvature, which Gauss-Newton leaves out."""
    held = ca.SX.sym("held", slopes.numel())
    hessian, _ = ca.hessian(ca.dot(held, function(x, extra)), x)
    return ca.substitute(only_if(used, hessian), held, slopes)


@once_per_model
def _finish(model: Model) -> ca.Function:
    """End the forward pass by solving for the newest state's step."""
    total = _CostToArrive(model.states)
    x = ca.SX.sym("x", model.states)
    root = cholesky(total.hessian)
    offset = solve_triangular(root, total.gradient)
    step = -solve_triangular(root.T, offset)
    progress = ca.vertcat(total.cost, total.decrement + ca.sumsqr(offset))
    return compile_function(
        "finish", [total.vector, x], [step, wrapped(x + step, model.state_angles), progress]
    )


@once_per_model
def _substitute(model: Model) -> ca.Function:
    """Do one stage of the backward pass: find a state's step from that of the state after it."""
    n = model.states
    later = ca.SX.sym("later", n)
    rule = ca.SX.sym("rule", n * (2 * n + 1))
    x = ca.SX.sym("x", n)
    root, link, offset = ca.horzsplit(rule.reshape((n, -1)), [0, n, 2 * n, 2 * n + 1])
    step = -solve_triangular(ca.tril(root).T, link @ later + offset)
    return compile_function(
        "substitute", [later, rule, x], [step, wrapped(x + step, model.state_angles)]
    )
