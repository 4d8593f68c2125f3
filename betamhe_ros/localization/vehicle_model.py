"""The vehicle as the estimator sees it: its state, how that moves, and what is measured."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from betamhe_ros.estimation import Model
from betamhe_ros.localization.factors import (
    PARAMETER_COUNT,
    FactorKind,
    PoseFactor,
    RangeBearingFactor,
    rotated,
)
from betamhe_ros.registration.gaussian import Belief, Step
from betamhe_ros.registration.geometry import Floats, Pose

# The state is the pose and three errors of the wheels. Those are the share by which they understate
# the speed, the same for the turn rate, and the turn rate that they miss, in rad/s.
POSE = slice(0, 3)
WHEELS = slice(3, 6)
STATE_SIZE = 6
WHEEL_ERROR_DEVIATIONS = np.array([0.01, 0.02, 0.02])  # at the start
WHEEL_ERROR_DRIFT = np.array([5e-4, 1e-3, 2e-4])  # standard deviations after a second


class Control(NamedTuple):
    """One scan's motion. The step is `step.pose + sensitivity @ (wheel errors − assumed)`."""

    step: Step
    sensitivity: Floats  # 3×3
    assumed: Floats  # the wheel errors that `step` has been corrected by
    seconds: float


class State(NamedTuple):
    """A Gaussian over x, y, yaw and the three wheel errors."""

    pose: Pose
    wheel_errors: Floats
    covariance: Floats

    @classmethod
    def at(cls, belief: Belief, wheels_of: State | None = None) -> State:
        """Make the state at a new place, which says nothing of the wheels."""
        covariance = np.zeros((STATE_SIZE, STATE_SIZE))
        covariance[POSE, POSE] = belief.covariance
        if wheels_of is None:
            covariance[WHEELS, WHEELS] = np.diag(WHEEL_ERROR_DEVIATIONS**2)
            return cls(belief.pose, np.zeros(3), covariance)
        covariance[WHEELS, WHEELS] = wheels_of.covariance[WHEELS, WHEELS]
        return cls(belief.pose, wheels_of.wheel_errors, covariance)

    @property
    def belief(self) -> Belief:
        return Belief(self.pose, self.covariance[POSE, POSE])

    def narrowed(self, belief: Belief) -> State:
        """Condition the state on a pose that was found within its own uncertainty."""
        pose_covariance = self.covariance[POSE, POSE]
        gain = np.linalg.solve(pose_covariance, self.covariance[POSE]).T
        wheel_errors = self.wheel_errors + gain[WHEELS] @ self.belief.offset_of(belief.pose)
        covariance = self.covariance + gain @ (belief.covariance - pose_covariance) @ gain.T
        return State(belief.pose, wheel_errors, (covariance + covariance.T) / 2)


@lru_cache(maxsize=4)  # a model keeps its compiled functions, which tuning needs again and again
def vehicle_model(range_noise: float, bearing_noise: float, kinds: frozenset[FactorKind]) -> Model:
    """Build the model for factors of these kinds. A factor's measured value is always zero."""
    deviations = np.array([range_noise, bearing_noise])

    def measure(state: ca.SX, parameters: ca.SX) -> ca.SX:
        sighting = RangeBearingFactor.residual(state[POSE], parameters)
        # All factors share one noise matrix, and the rows of a pose factor have a variance of 1.
        pose = PoseFactor.residual(state[POSE], parameters) * deviations
        if len(kinds) > 1:
            return ca.if_else(parameters[0] == FactorKind.POSE.value, pose, sighting)
        return pose if FactorKind.POSE in kinds else sighting

    return Model(
        move,
        measure,
        np.eye(STATE_SIZE),
        np.diag(deviations**2),
        inputs=INPUT_SIZE,
        parameters=PARAMETER_COUNT,
        state_angles=(2,),
        uncorrelated=tuple(range(STATE_SIZE)[WHEELS]),
    )


INPUT_SIZE = 15  # the step, the assumed wheel errors, and the sensitivity row by row


def move(state: ca.SX, inputs: ca.SX) -> ca.SX:
    """Return the state after a `Control`."""
    reported_step, assumed, sensitivity = ca.vertsplit(inputs, [0, 3, 6, INPUT_SIZE])
    step = reported_step + sensitivity.reshape((3, 3)).T @ (state[WHEELS] - assumed)
    yaw = state[2]
    return state + ca.vertcat(rotated(step[:2], yaw), step[2], 0, 0, 0)
