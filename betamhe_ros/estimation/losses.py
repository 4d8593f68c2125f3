"""The β-divergence losses: the only place where β-MHE differs from plain MHE."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca

from betamhe_ros.estimation.algebra import wrapped
from betamhe_ros.estimation.model import Model
from betamhe_ros.estimation.stage import Stage, measure, whiten

LOSSES = ("component", "joint")

# Stands in for β = 0, at which the losses are 0/0. They then equal ½r² to the last bit.
SMALLEST_BETA = 1e-100


@dataclass(frozen=True)
class Penalty:
    """The cost of one step's measurements. Its gradient is Jᵀ · (scale · weights · residuals)."""

    cost: ca.SX
    residuals: ca.SX  # in standard deviations; one column, observation after observation
    weights: ca.SX  # from 0 to 1, one for each residual
    scale: ca.SX


def penalize(model: Model, loss: str, beta: ca.SX, stage: Stage, x: ca.SX) -> Penalty:
    """The loss h of the stage's measurements at the state x, shifted to be 0 at a perfect fit."""
    errors = wrapped(stage.y - measure(model, stage, x), model.measurement_angles)
    white, log_determinants = whiten(model, errors, stage.present)
    residuals = ca.vec(white)
    if loss == "component":
        squares, scale = residuals**2, ca.SX(1)
    else:
        squares, count = ca.sumsqr(residuals), ca.sum1(ca.vec(stage.present))
        log_peak = -(count * math.log(math.tau) + ca.sum2(log_determinants)) / 2
        scale = (beta + 1) * ca.exp(beta * log_peak)
    fall = ca.expm1(-beta / 2 * squares)
    weights = (1 + fall) * ca.SX.ones(residuals.numel())
    return Penalty(-scale / beta * ca.sum1(fall), residuals, weights, scale)
