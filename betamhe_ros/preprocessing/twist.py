"""A velocity in the plane, and the arc that it drives."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.registration.geometry import Pose


class Twist2D(NamedTuple):
    """A velocity along a body's own axes, in m/s, m/s and rad/s."""

    forward: float = 0.0
    sideways: float = 0.0
    turn: float = 0.0

    @classmethod
    def of(cls, velocity: Velocity) -> Twist2D:
        return cls(velocity.forward, velocity.sideways, velocity.turn)

    @classmethod
    def along(cls, step: Pose, duration: float) -> Twist2D:
        """Return the constant twist that drives `step` in `duration`: the logarithm of SE(2)."""
        travelled = step.position / _chord(step.yaw)
        return cls(travelled.real / duration, travelled.imag / duration, step.yaw / duration)

    @property
    def speed(self) -> float:
        return math.hypot(self.forward, self.sideways)

    @property
    def is_zero(self) -> bool:
        return not (self.forward or self.sideways or self.turn)

    def step(self, duration: float) -> Pose:
        """Return the end of the arc that is driven in `duration`: the exponential of SE(2)."""
        yaw = self.turn * duration
        end = complex(self.forward * duration, self.sideways * duration) * _chord(yaw)
        return Pose(end.real, end.imag, yaw)

    def plus(self, other: Twist2D) -> Twist2D:
        return Twist2D(
            self.forward + other.forward, self.sideways + other.sideways, self.turn + other.turn
        )

    def minus(self, other: Twist2D) -> Twist2D:
        return Twist2D(
            self.forward - other.forward, self.sideways - other.sideways, self.turn - other.turn
        )

    def blended(self, other: Twist2D, share: float) -> Twist2D:
        """Return the twist that lies `share` of the way from this one to `other`."""
        return Twist2D(
            self.forward + share * (other.forward - self.forward),
            self.sideways + share * (other.sideways - self.sideways),
            self.turn + share * (other.turn - self.turn),
        )

    def of_frame(self, frame: Pose) -> Twist2D:
        """Return the twist of a frame that is fixed on this body, along that frame's own axes."""
        forward = self.forward - self.turn * frame.y
        sideways = self.sideways + self.turn * frame.x
        cos = math.cos(frame.yaw)
        sin = math.sin(frame.yaw)
        return Twist2D(cos * forward + sin * sideways, cos * sideways - sin * forward, self.turn)

    def mirrored(self) -> Twist2D:
        """Return the same motion as a body that hangs upside down has it."""
        return Twist2D(self.forward, -self.sideways, -self.turn)


def _chord(yaw: float) -> complex:
    """Return the point at which an arc of length 1 ends, if it turns by `yaw`."""
    half = yaw / 2
    return cmath.rect(math.sin(half) / half if half else 1.0, half)
