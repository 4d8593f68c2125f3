"""The vehicle as the estimator sees it: its state, how that moves, and what the lidar measures."""

from __future__ import annotations

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from betamhe_ros.estimation import Model
from betamhe_ros.estimation.algebra import wrapped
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
    return Model(
        move, measure, np.eye(6), noise, inputs=15, parameters=12, state_angles=(2,),
        uncorrelated=(3, 4, 5),
    )  # fmt: skip


def move(state: ca.SX, inputs: ca.SX) -> ca.SX:
    step = inputs[:3] + inputs[6:].reshape((3, 3)).T @ (state[3:] - inputs[3:6])
    return state + ca.vertcat(_rotate(step[:2], state[2]), step[2], 0, 0, 0)


def _rotate(vector: ca.SX, yaw: ca.SX) -> ca.SX:
    cos, sin = ca.cos(yaw), ca.sin(yaw)
    return ca.vertcat(cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1])
