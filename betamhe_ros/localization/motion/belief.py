"""A pose with its uncertainty, and how that grows as the vehicle moves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.geometry import Floats, Pose, largest_deviation, wrap
from betamhe_ros.localization.motion.odometer import Motion
from betamhe_ros.localization.settings import LocalizerSettings

# What a vehicle may be doing while no velocity says, as standard deviations
UNKNOWN_SPEED = 0.5  # m/s
UNKNOWN_TURN_RATE = 0.5  # rad/s
MAX_UNKNOWN_TIME = 100.0  # s; by then nothing is known, and more only strains the arithmetic
MIN_DURATION = 1e-3  # s; keeps Q positive definite between scans with almost the same stamp
SLIP_MEMORY = 0.3  # the newest scan's share in the mean correction; about three scans count


class Step(NamedTuple):
    """A motion in the vehicle's frame, with the variances that it adds."""

    pose: Pose
    along: float
    across: float
    turn: float

    def covariance(self, yaw: float) -> Floats:
        """Q in the map's frame, for a vehicle with this heading."""
        cos, sin = math.cos(yaw), math.sin(yaw)
        excess = self.along - self.across
        xx, xy, yy = excess * cos * cos, excess * cos * sin, excess * sin * sin
        rows = (xx + self.across, xy, 0.0, xy, yy + self.across, 0.0, 0.0, 0.0, self.turn)
        return np.array(rows).reshape(3, 3)


class Belief(NamedTuple):
    pose: Pose
    covariance: Floats

    @property
    def deviation(self) -> float:
        """Of the position, in its least certain direction."""
        return largest_deviation(self.covariance)

    @property
    def heading_deviation(self) -> float:
        return math.sqrt(self.covariance.item(2, 2))

    def moved(self, step: Step) -> Belief:
        pose = self.pose.compose(step.pose)
        jacobian = _IDENTITY.copy()
        jacobian[0, 2], jacobian[1, 2] = self.pose.y - pose.y, pose.x - self.pose.x
        covariance = jacobian.dot(self.covariance).dot(jacobian.T)
        return Belief(pose, covariance + step.covariance(self.pose.yaw))

    def widened(self, position: float, heading: float) -> Belief:
        """With independent errors of these standard deviations added."""
        return Belief(
            self.pose, self.covariance + _IDENTITY * (position**2, position**2, heading**2)
        )


_IDENTITY = np.eye(3)


class ProcessNoise:
    """How much to doubt a motion: the odometry's noise, its gaps, and any wheel slip."""

    def __init__(self, settings: LocalizerSettings) -> None:
        self.settings = settings
        self._unknown = 0.0  # s without a velocity since the last landmark
        self._slip, self._turn_slip = 0j, 0.0  # the mean correction of recent scans

    def step(self, motion: Motion) -> Step:
        settings, duration = self.settings, max(motion.duration, MIN_DURATION)
        # An unknown speed persists, so its error grows with time and not with its root.
        unknown = min(self._unknown + motion.unknown, MAX_UNKNOWN_TIME) ** 2 - self._unknown**2
        doubt = UNKNOWN_SPEED**2 * unknown + abs(self._slip) ** 2
        return Step(
            motion.step,
            settings.forward_noise**2 * duration + doubt,
            settings.sideways_noise**2 * duration + doubt,
            settings.turn_noise**2 * duration + UNKNOWN_TURN_RATE**2 * unknown + self._turn_slip**2,
        )

    def unconfirmed(self, motion: Motion) -> None:
        """No landmark checked this motion."""
        self._unknown = min(self._unknown + motion.unknown, MAX_UNKNOWN_TIME)
        self._slip *= 1 - SLIP_MEMORY
        self._turn_slip *= 1 - SLIP_MEMORY

    def corrected(self, predicted: Pose, found: Pose) -> None:
        """Corrections that keep pointing one way are slip. Allowing for it keeps the pose from
        lagging so far that the loss takes every good measurement for an outlier."""
        self._unknown = 0.0
        self._slip += SLIP_MEMORY * (found.position - predicted.position - self._slip)
        self._turn_slip += SLIP_MEMORY * (wrap(found.yaw - predicted.yaw) - self._turn_slip)

    def reset(self) -> None:
        self._unknown, self._slip, self._turn_slip = 0.0, 0j, 0.0
