"""The vehicle as the estimator sees it: its state, how that moves, and what the lidar measures."""

from __future__ import annotations

from enum import IntEnum
from functools import cache, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from betamhe_ros.estimation import Model
from betamhe_ros.estimation.algebra import wrapped
from betamhe_ros.estimation.compiled import Call, compile_function
from betamhe_ros.registration.gaussian import Belief, Step
from betamhe_ros.registration.geometry import Floats, Pose

# The wheels' errors are the share by which they understate the speed, the same for the turn rate,
# and the turn rate that they miss, in rad/s. Standard deviations at the start, and after a second:
WHEEL_ERRORS = np.array([0.01, 0.02, 0.02])
WHEEL_DRIFT = np.array([5e-4, 1e-3, 2e-4])


class Control(NamedTuple):
    """One scan's motion. The step is `step.pose + sensitivity @ (wheel errors − assumed)`."""

    step: Step
    sensitivity: Floats  # 3×3
    assumed: Floats
    seconds: float


class State(NamedTuple):
    """A Gaussian over x, y, yaw and the three wheel errors."""

    pose: Pose
    wheel_errors: Floats
    covariance: Floats

    @classmethod
    def at(cls, belief: Belief, wheels_of: State | None = None) -> State:
        """At a new place, which says nothing of the wheels."""
        covariance = np.diag(np.append(np.zeros(3), WHEEL_ERRORS**2))
        if wheels_of:
            covariance[3:, 3:] = wheels_of.covariance[3:, 3:]
        covariance[:3, :3] = belief.covariance
        return cls(belief.pose, wheels_of.wheel_errors if wheels_of else np.zeros(3), covariance)

    @property
    def belief(self) -> Belief:
        return Belief(self.pose, self.covariance[:3, :3])

    def narrowed(self, belief: Belief) -> State:
        """With the pose found within its own uncertainty, and what that says of the wheels."""
        gain = np.linalg.solve(self.covariance[:3, :3], self.covariance[:3]).T
        shift = gain[3:] @ self.belief.offset_of(belief.pose)
        covariance = self.covariance + gain @ (belief.covariance - self.covariance[:3, :3]) @ gain.T
        return State(belief.pose, self.wheel_errors + shift, (covariance + covariance.T) / 2)


class Prior(NamedTuple):
    """A state moved on to the next scan."""

    before: State
    state: State
    inputs: Floats  # u and Q of `vehicle_model`, which led there
    process_noise: Floats


class Propagator:
    """The prediction of an EKF on `vehicle_model`."""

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


class Kind(IntEnum):
    """Of a residual."""

    RANGE_BEARING = 0
    LINEAR = 1


class Residual(NamedTuple):
    """Two values of the β cost, as the parameters of `vehicle_model`'s measurement."""

    parameters: tuple[float, ...]  # the first is its `Kind`
    seen: tuple[int, int] | None = None  # the landmark and the detection that it comes from

    @classmethod
    def range_bearing(
        cls, distance: float, bearing: float, landmark: complex, lidar: complex, scale: float,
        seen: tuple[int, int],
    ) -> Residual:  # fmt: skip
        """The bearing is counted from the vehicle's heading, and `lidar` is in its frame. The
        noise is `scale` times that of the settings."""
        x, y, ahead, left, weight = landmark.real, landmark.imag, lidar.real, lidar.imag, 1 / scale
        return cls((0.0, x, y, ahead, left, distance, bearing, weight, 0.0, 0.0, 0.0, 0.0), seen)

    @classmethod
    def linear(cls, about: Pose, first: list[float], second: list[float]) -> Residual:
        """Each list holds a, b, c and v of a·Δx + b·Δy + c·Δyaw = v, which has unit variance."""
        return cls((1.0, *about, *first, *second))


@lru_cache(maxsize=4)  # a model keeps its compiled functions, which tuning needs again and again
def vehicle_model(range_noise: float, bearing_noise: float, kinds: frozenset[Kind]) -> Model:
    """A measurement is a `Residual` of one of the `kinds`, and so its measured value is zero."""

    def measure(state: ca.SX, parameters: ca.SX) -> ca.SX:
        pose, (kind, *rest) = state[:3], ca.vertsplit(parameters)
        ray = ca.vertcat(*rest[:2]) - pose[:2] - _rotate(ca.vertcat(*rest[2:4]), pose[2])
        expected = ca.vertcat(ca.norm_2(ray), ca.atan2(ray[1], ray[0]) - pose[2])
        sighting = wrapped(expected - ca.vertcat(*rest[4:6]), (1,)) * rest[6]
        offset = ca.vertcat(wrapped(pose - parameters[1:4], (2,)), -1)
        linear = ca.vertcat(
            range_noise * ca.dot(parameters[4:8], offset),
            bearing_noise * ca.dot(parameters[8:12], offset),
        )
        if len(kinds) > 1:  # then every residual pays for both
            return ca.if_else(kind, linear, sighting)
        return linear if Kind.LINEAR in kinds else sighting

    noise = np.diag([range_noise**2, bearing_noise**2])
    return Model(_move, measure, np.eye(6), noise, inputs=15, parameters=12, state_angles=(2,))


@cache
def _propagation() -> ca.Function:
    """`Propagator`'s arithmetic. CasADi reads each of NumPy's matrices as its transpose."""
    shapes = (7, 1), (3, 1), (3, 1), (6, 6), (9, 1), (3, 3)
    symbols = [ca.SX.sym("given", *shape) for shape in shapes]
    values, errors, assumed, covariance, sensitivity, step_noise = symbols
    pose, step, seconds = ca.vertsplit(values, [0, 3, 6, 7])
    state, inputs = ca.vertcat(pose, errors), ca.vertcat(step, assumed, sensitivity)
    moved = _move(state, inputs)
    jacobian = ca.jacobian(moved, state)
    rotation = ca.jacobian(moved[:3], step)
    drift = ca.SX(WHEEL_DRIFT**2) * ca.fmax(seconds, 1e-3)
    # Tyres slip under force, so the faster it goes, the sooner their scale changes.
    drift[0] *= 1 + (ca.norm_2(step[:2]) / ca.fmax(seconds, 0.02)) ** 4
    noise = _symmetric(ca.diagcat(rotation @ step_noise @ rotation.T, ca.diag(drift)))
    covariance = _symmetric(jacobian @ covariance @ jacobian.T + noise)
    result = ca.veccat(covariance, ca.densify(noise), wrapped(moved[:3], (2,)), inputs)
    return compile_function("propagation", symbols, [result])


def _symmetric(matrix: ca.SX) -> ca.SX:
    return ca.tril2symm(ca.tril(matrix))


def _move(state: ca.SX, inputs: ca.SX) -> ca.SX:
    step = inputs[:3] + inputs[6:].reshape((3, 3)).T @ (state[3:] - inputs[3:6])
    return state + ca.vertcat(_rotate(step[:2], state[2]), step[2], 0, 0, 0)


def _rotate(vector: ca.SX, yaw: ca.SX) -> ca.SX:
    cos, sin = ca.cos(yaw), ca.sin(yaw)
    return ca.vertcat(cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1])
