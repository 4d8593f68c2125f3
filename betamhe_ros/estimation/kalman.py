"""The EKF's and the UKF's equations, as CasADi functions.

The two differ only in how they carry a Gaussian through a function. Both end with factors
X and Y such that cov(x) = XXᵀ, cov(y) = YYᵀ and cov(x, y) = XYᵀ, and share the rest.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca

from betamhe_ros.estimation.algebra import (
    all_finite,
    cholesky,
    inverse,
    sealed,
    solve_triangular,
    symmetric,
    wrapped,
)
from betamhe_ros.estimation.checks import ASYMMETRY
from betamhe_ros.estimation.compiled import compile_function, once_per_model
from betamhe_ros.estimation.losses import penalize
from betamhe_ros.estimation.model import Model
from betamhe_ros.estimation.stage import Layout, Stage, measure, measurement_error, whiten

METHODS = ("ekf", "ukf")

# Van der Merwe's sigma points with α = 1, β = 2 and κ = 0. No weight is negative at any size
# of the state, so the covariance stays positive definite. This is the centre's weight in it.
CENTRE_WEIGHT = 2.0

# Σ P_ii · (P⁻¹)_ii is a condition number that no choice of units changes. Past this, rounding
# alone could make the covariance indefinite.
MAX_INFLATION = 1e14


@dataclass(frozen=True)
class Transformed:
    """The mean of y = f(x), with the factors X and Y that the module's docstring defines."""

    mean: ca.SX
    X: ca.SX
    Y: ca.SX


def belief_size(states: int) -> int:
    """Return the length of the vector in which a `SymbolicGaussian` is stored."""
    return states + 2 * states**2


class SymbolicGaussian:
    """The symbols of a Gaussian, stored as [mean, covariance, covariance⁻¹]."""

    def __init__(self, states: int) -> None:
        self.vector = ca.SX.sym("belief", belief_size(states))
        self.mean = self.vector[:states]
        covariance, information = ca.vertsplit_n(self.vector[states:], 2)
        self.covariance = covariance.reshape((states, states))
        self.information = information.reshape((states, states))


@once_per_model
def start(model: Model) -> ca.Function:
    """Build (mean, covariance) → (belief, whether they are surely fit for use)."""
    mean = ca.SX.sym("mean", model.states)
    covariance = ca.SX.sym("P", model.states, model.states)
    averaged = covariance / 2 + covariance.T / 2
    information = inverse(averaged)
    valid = _is_symmetric(covariance) * all_finite(mean, covariance, ca.tril(information))
    belief = ca.veccat(mean, averaged, information)
    return compile_function("start", [mean, covariance], [belief, valid])


@once_per_model
def prediction(model: Model, method: str, slots: int) -> ca.Function:
    """Build (belief, u, Q, observations) → (prediction, the stage's motion, [valid, sound]).

    `valid` says that u, Q and the parameters are fit for use, and `sound` that the prediction is.
    Checking them here takes a hundredth of the time that NumPy would.
    """
    belief = SymbolicGaussian(model.states)
    u = ca.SX.sym("u", model.inputs)
    given = ca.SX.sym("Q", model.states, model.states)
    Q = Layout.of(model, slots).sparse(given)
    observations = ca.SX.sym("observations", model.values + model.parameters, slots)
    moved = _transform(
        method, lambda x: model.motion(x, u), belief.mean, belief.covariance, model.state_angles
    )
    predicted, sound = _pack(model, moved.mean, moved.Y @ moved.Y.T + Q)
    information = inverse(Q)
    valid = _is_symmetric(Q) * (ca.norm_1(given - Q) == 0)
    valid *= all_finite(u, ca.tril(information), Q, observations[model.values :, :])
    return compile_function(
        "prediction",
        [belief.vector, u, given, observations],
        [predicted, ca.veccat(1, u, information), ca.vertcat(valid, sound)],
    )


@once_per_model
def filter_update(model: Model, method: str, slots: int, capacity: int) -> ca.Function:
    """Build (prediction, stage, χ² limit) → (belief, weights, sound)."""
    predicted = SymbolicGaussian(model.states)
    stage = Stage(Layout.of(model, slots), capacity)
    limit = ca.SX.sym("limit")
    seen = _expect(model, method, stage, predicted.mean, predicted.covariance)
    innovations = wrapped(stage.y - seen.mean.reshape(stage.y.shape), model.measurement_angles)
    variances = ca.sum2(seen.Y**2).reshape(stage.y.shape) + ca.DM(model.R.diagonal())
    # Not "within the limit": a NaN from the model must fail the step, not pass for an outlier.
    used = stage.present * ca.logic_not(innovations**2 > limit * variances)
    shift, covariance = _condition(model, seen, used, ca.vec(used), innovations)
    belief, sound = _pack(model, predicted.mean + shift, covariance)
    return compile_function(
        "filter_update", [predicted.vector, stage.vector, limit], [belief, used, sound]
    )


@once_per_model
def arrival_update(model: Model, method: str, loss: str, slots: int, capacity: int) -> ca.Function:
    """Build (prediction, stage, β, solved state) → (belief, weights, sound).

    The mean is the solved state. Each value shrinks the covariance as far as the loss let it
    count there.
    """
    predicted = SymbolicGaussian(model.states)
    stage = Stage(Layout.of(model, slots), capacity)
    beta = ca.SX.sym("beta")
    x = ca.SX.sym("x", model.states)
    residuals = whiten(model, ca.vec(measurement_error(model, stage, x)), stage.present)
    penalty = penalize(model, loss, beta, sealed(residuals), stage.present)
    weights = ca.vec(stage.present) * penalty.weights
    seen = _expect(model, method, stage, x, predicted.covariance)
    no_innovation = ca.SX.zeros(stage.y.shape)
    _, covariance = _condition(model, seen, stage.present, penalty.scale * weights, no_innovation)
    belief, sound = _pack(model, x, covariance)
    return compile_function(
        "arrival_update",
        [predicted.vector, stage.vector, beta, x],
        [belief, weights, sound],
    )


def _is_symmetric(matrix: ca.SX) -> ca.SX:
    deviations = ca.sqrt(ca.diag(matrix))
    excess = ca.fabs(matrix - matrix.T) - (ASYMMETRY * deviations) @ deviations.T
    return ca.mmax(ca.tril(excess)) <= 0


def _transform(
    method: str,
    function: Callable[[ca.SX], ca.SX],
    mean: ca.SX,
    covariance: ca.SX,
    angles: tuple[int, ...],
) -> Transformed:
    root = cholesky(covariance)
    centre = function(mean)
    if method == "ekf":
        return Transformed(centre, root, ca.jacobian(centre, mean) @ root)
    states = mean.numel()
    spread = math.sqrt(states) * ca.horzcat(root, -root)
    points = ca.horzcat(*(function(mean + offset) for offset in ca.horzsplit(spread)))
    # Offsets from the centre average properly, also for angles on both sides of ±π.
    offsets = wrapped(points - centre, angles)
    shift = ca.sum2(offsets) / (2 * states)
    root_weight = 1 / math.sqrt(2 * states)
    return Transformed(
        centre + shift,
        ca.horzcat(root_weight * spread, ca.SX(states, 1)),
        ca.horzcat(root_weight * (offsets - shift), -math.sqrt(CENTRE_WEIGHT) * shift),
    )


def _expect(model: Model, method: str, stage: Stage, mean: ca.SX, covariance: ca.SX) -> Transformed:
    """Return the stage's expected measurements as one column, under a Gaussian state."""
    angles = tuple(
        row for row in range(stage.y.numel()) if row % model.values in model.measurement_angles
    )
    return _transform(method, lambda x: ca.vec(measure(model, stage, x)), mean, covariance, angles)


def _condition(
    model: Model, seen: Transformed, present: ca.SX, weights: ca.SX, innovations: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """Return the Kalman update's shift and covariance, with work that is linear in len(y)."""
    Y = sealed(whiten(model, seen.Y, present))
    residuals = sealed(whiten(model, ca.vec(innovations), present))
    weighted = Y.T @ ca.diag(weights)
    root = cholesky(ca.SX.eye(Y.size2()) + weighted @ Y)
    factor = solve_triangular(root, seen.X.T)
    return factor.T @ solve_triangular(root, weighted @ residuals), factor.T @ factor


def _pack(model: Model, mean: ca.SX, covariance: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Return a Gaussian as one vector, and whether it is finite and safely positive definite."""
    covariance = symmetric(covariance)
    information = inverse(covariance)
    inflation = ca.dot(ca.diag(covariance), ca.diag(information))
    sound = all_finite(mean) * (inflation < MAX_INFLATION)
    mean = wrapped(mean, model.state_angles)
    if model.bounded:
        mean = ca.fmin(ca.fmax(mean, ca.DM(model.lower)), ca.DM(model.upper))
    return ca.veccat(mean, covariance, information), sound
