"""The β-divergence losses: the only place where β-MHE differs from plain MHE."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca

from betamhe_ros.estimation.model import Model
from betamhe_ros.estimation.stage import log_determinant

LOSSES = ("component", "joint")

# Stands in for β = 0, at which the losses are 0/0. They then equal ½r² to the last bit.
SMALLEST_BETA = 1e-100


@dataclass(frozen=True)
class Penalty:
    """The loss h of one step's residuals r, which are in standard deviations.

    Its gradient in r is scale · weights · r.
    """

    cost: ca.SX  # shifted to be 0 at a perfect fit
    weights: ca.SX  # from 0 to 1, one for each residual
    scale: ca.SX


def penalize(model: Model, loss: str, beta: ca.SX, residuals: ca.SX, present: ca.SX) -> Penalty:
    if loss == "component":
        squares = residuals**2
        scale = ca.SX(1)
    else:
        squares = ca.sumsqr(residuals)
        count = ca.sum1(ca.vec(present))
        log_peak = -(count * math.log(math.tau) + log_determinant(model, present)) / 2
        scale = (beta + 1) * ca.exp(beta * log_peak)
    fall = ca.expm1(-beta / 2 * squares)
    weights = (1 + fall) * ca.SX.ones(residuals.numel())
    return Penalty(-scale / beta * ca.sum1(fall), weights, scale)


def loss_hessian(loss: str, beta: ca.SX, residuals: ca.SX, penalty: Penalty, J: ca.SX) -> ca.SX:
    """Return Jᵀ · ∇²h · J: the reweighted JᵀJ, less what the weights lose as residuals grow."""
    weights = penalty.scale * penalty.weights
    if loss == "component":
        return J.T @ (ca.diag(weights - beta * (weights * residuals) * residuals) @ J)
    slope = J.T @ residuals
    return weights[0] * (J.T @ J) - (beta * weights[0] * slope) @ slope.T
