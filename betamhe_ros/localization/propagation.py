"""A state moved on to the next scan, as the prediction of an EKF on `vehicle_model`."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from betamhe_ros.estimation.algebra import symmetric, wrapped
from betamhe_ros.estimation.compiled import Call, compile_function
from betamhe_ros.localization.vehicle_model import WHEEL_DRIFT, Control, State, move
from betamhe_ros.registration.geometry import Floats, Pose


class Prior(NamedTuple):
    before: State
    state: State  # after the step
    inputs: Floats  # u and Q of `vehicle_model`, which led there
    process_noise: Floats


class Propagator:
    """On matrices this small, one call of CasADi is far quicker than many of NumPy."""

    def __init__(self) -> None:
        self._values, self._result = np.zeros(7), np.zeros(90)
        self._errors, self._assumed = np.zeros((2, 3))
        self._matrices = np.zeros((6, 6)), np.zeros((3, 3)), np.zeros((3, 3))
        inputs = [self._values, self._errors, self._assumed, *self._matrices]
        self._call = Call(_propagation(), inputs, [self._result])

    def __call__(self, before: State, control: Control) -> Prior:
        (step, step_noise), step_sensitivity, self._assumed[:], seconds = control
        covariance, sensitivity, noise = self._matrices
        self._values[:], self._errors[:] = (*before.pose, *step, seconds), before.wheel_errors
        covariance[:], sensitivity[:], noise[:] = before.covariance, step_sensitivity, step_noise
        self._call.run()
        result = self._result.copy()
        matrices = result[:72].reshape(2, 6, 6)
        state = State(Pose(*result[72:75].tolist()), before.wheel_errors, matrices[0])
        return Prior(before, state, result[75:], matrices[1])


@cache
def _propagation() -> ca.Function:
    """Gives the covariance, Q, the pose and u, in one vector. It takes the pose, the step and
    the seconds in one too. CasADi reads each of NumPy's matrices as its transpose."""
    shapes = (7, 1), (3, 1), (3, 1), (6, 6), (9, 1), (3, 3)
    symbols = [ca.SX.sym("given", *shape) for shape in shapes]
    values, errors, assumed, covariance, sensitivity, step_noise = symbols
    pose, step, seconds = ca.vertsplit(values, [0, 3, 6, 7])
    state, inputs = ca.vertcat(pose, errors), ca.vertcat(step, assumed, sensitivity)
    moved = move(state, inputs)
    jacobian = ca.jacobian(moved, state)
    rotation = ca.jacobian(moved[:3], step)
    drift = ca.SX(WHEEL_DRIFT**2) * ca.fmax(seconds, 1e-3)
    # Tyres slip under force, so the faster it goes, the sooner their scale changes.
    drift[0] *= 1 + (ca.norm_2(step[:2]) / ca.fmax(seconds, 0.02)) ** 4
    noise = symmetric(ca.diagcat(rotation @ step_noise @ rotation.T, ca.diag(drift)))
    covariance = symmetric(jacobian @ covariance @ jacobian.T + noise)
    result = ca.veccat(covariance, noise, wrapped(moved[:3], (2,)), inputs)
    return compile_function("propagation", symbols, [result])
