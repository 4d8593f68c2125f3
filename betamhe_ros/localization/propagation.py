"""A state moved on to the next scan, as the prediction step of an EKF on `vehicle_model`."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from betamhe_ros.estimation.algebra import symmetric, wrapped
from betamhe_ros.estimation.compiled import Call, compile_function
from betamhe_ros.localization.vehicle_model import (
    INPUT_SIZE,
    POSE,
    STATE_SIZE,
    WHEEL_ERROR_DRIFT,
    Control,
    State,
    move,
)
from betamhe_ros.registration.geometry import Floats, Pose

SHORTEST_STEP = 0.02  # s; a shorter step says little of the speed


class Prior(NamedTuple):
    before: State
    state: State  # after the step
    inputs: Floats  # u of `vehicle_model`, which led there
    process_noise: Floats  # and its Q


class Propagator:
    """On matrices this small, one call of CasADi is far quicker than many of NumPy."""

    def __init__(self) -> None:
        self._pose = np.zeros(3)
        self._wheel_errors = np.zeros(3)
        self._covariance = np.zeros((STATE_SIZE, STATE_SIZE))
        self._step = np.zeros(3)
        self._step_noise = np.zeros((3, 3))
        self._assumed = np.zeros(3)
        self._sensitivity = np.zeros((3, 3))
        self._seconds = np.zeros(1)

        self._next_pose = np.zeros(3)
        self._next_covariance = np.zeros((STATE_SIZE, STATE_SIZE))
        self._inputs = np.zeros(INPUT_SIZE)
        self._process_noise = np.zeros((STATE_SIZE, STATE_SIZE))

        state = [self._pose, self._wheel_errors, self._covariance]
        control = [self._step, self._step_noise, self._assumed, self._sensitivity, self._seconds]
        results = [self._next_pose, self._next_covariance, self._inputs, self._process_noise]
        self._call = Call(_propagation(), state + control, results)

    def __call__(self, before: State, control: Control) -> Prior:
        self._pose[:] = before.pose
        self._wheel_errors[:] = before.wheel_errors
        self._covariance[:] = before.covariance
        self._step[:] = control.step.pose
        self._step_noise[:] = control.step.noise
        self._assumed[:] = control.assumed
        self._sensitivity[:] = control.sensitivity
        self._seconds[0] = control.seconds
        self._call.run()
        pose = Pose(*self._next_pose.tolist())
        state = State(pose, before.wheel_errors, self._next_covariance.copy())
        return Prior(before, state, self._inputs.copy(), self._process_noise.copy())


@cache
def _propagation() -> ca.Function:
    pose = ca.SX.sym("pose", 3)
    wheel_errors = ca.SX.sym("wheel_errors", 3)
    P = ca.SX.sym("covariance", STATE_SIZE, STATE_SIZE)
    step = ca.SX.sym("step", 3)
    step_noise = ca.SX.sym("step_noise", 3, 3)
    assumed = ca.SX.sym("assumed", 3)
    sensitivity = ca.SX.sym("sensitivity", 9)
    seconds = ca.SX.sym("seconds")

    state = ca.vertcat(pose, wheel_errors)
    inputs = ca.vertcat(step, assumed, sensitivity)
    moved = move(state, inputs)
    F = ca.jacobian(moved, state)
    G = ca.jacobian(moved[POSE], step)

    wheel_drift = ca.SX(WHEEL_ERROR_DRIFT**2) * ca.fmax(seconds, 1e-3)
    # Tyres slip under force, so the faster the vehicle goes, the sooner their scale changes.
    speed = ca.norm_2(step[:2]) / ca.fmax(seconds, SHORTEST_STEP)
    wheel_drift[0] *= 1 + speed**4
    Q = symmetric(ca.diagcat(G @ step_noise @ G.T, ca.diag(wheel_drift)))
    next_covariance = symmetric(F @ P @ F.T + Q)

    arguments = [pose, wheel_errors, P, step, step_noise, assumed, sensitivity, seconds]
    results = [wrapped(moved[POSE], (2,)), ca.densify(next_covariance), inputs, ca.densify(Q)]
    return compile_function("propagation", arguments, results)
