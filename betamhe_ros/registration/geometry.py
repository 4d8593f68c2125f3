"""Poses in the plane. Points are complex numbers x + iy, so that a rotation is a product."""

from __future__ import annotations

import cmath
import math
import warnings
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Points = NDArray[np.complex128]
Indices = NDArray[np.intp]

CHI_SQUARE_95 = -2.0 * math.log(0.05)  # the 95% ellipse, in two dimensions

_Angle = TypeVar("_Angle", float, Floats)
_Point = TypeVar("_Point", complex, Points)

# NaN stands for "no angle", and the NumPy of Ubuntu 22.04 warns of its remainder.
warnings.filterwarnings("ignore", "invalid value encountered in remainder", module=__name__)


def wrap(angle: _Angle) -> _Angle:
    """Return the same angle in [-π, π)."""
    return (angle + math.pi) % math.tau - math.pi


class Pose(NamedTuple):
    """A frame within another: metres, and radians counter-clockwise (REP 103)."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    @property
    def position(self) -> complex:
        return complex(self.x, self.y)

    @property
    def rotation(self) -> Floats:
        """The 3×3 matrix that turns a small step from this pose's frame to the outer one."""
        cos = math.cos(self.yaw)
        sin = math.sin(self.yaw)
        return np.array((cos, -sin, 0.0, sin, cos, 0.0, 0.0, 0.0, 1.0)).reshape(3, 3)

    def compose(self, step: Pose) -> Pose:
        """Return where `step` ends, which is given in this pose's frame."""
        x, y, yaw = self
        dx, dy, turn = step
        cos = math.cos(yaw)
        sin = math.sin(yaw)
        return Pose(x + cos * dx - sin * dy, y + sin * dx + cos * dy, wrap(yaw + turn))

    def step_to(self, other: Pose) -> Pose:
        """Return the step that leads from this pose to another in the same frame."""
        dx = other.x - self.x
        dy = other.y - self.y
        cos = math.cos(self.yaw)
        sin = math.sin(self.yaw)
        return Pose(cos * dx + sin * dy, cos * dy - sin * dx, wrap(other.yaw - self.yaw))

    def inverse(self) -> Pose:
        cos = math.cos(self.yaw)
        sin = math.sin(self.yaw)
        return Pose(-cos * self.x - sin * self.y, sin * self.x - cos * self.y, -self.yaw)

    def transform(self, points: _Point) -> _Point:
        """Move points from this pose's frame to the outer frame."""
        return points * cmath.rect(1.0, self.yaw) + self.position


def largest_deviation(covariance: Floats) -> float:
    """Return the position's standard deviation along the long axis of its error ellipse."""
    var_x = covariance.item(0, 0)
    var_y = covariance.item(1, 1)
    cov_xy = covariance.item(0, 1)
    return math.sqrt((var_x + var_y) / 2 + math.hypot((var_x - var_y) / 2, cov_xy))


def placed(poses: Floats, points: Points) -> Points:
    """Transform the points by each row of x, y and yaw, and return a row of them for each."""
    return np.exp(1j * poses[:, 2:]) * points + (poses[:, :1] + 1j * poses[:, 1:2])


def offsets(poses: Floats, origin: Floats) -> Floats:
    """Return rows of x, y and yaw less one such row, with the yaw wrapped."""
    difference = poses - origin
    difference[:, 2] = wrap(difference[:, 2])
    return difference


def suppress_duplicates(
    poses: Floats, order: Iterable[int], position: float, heading: float, count: int
) -> list[int]:
    """Pick distinct rows of x, y and yaw, by non-maximum suppression.

    Returns the first `count` of `order` that are not within `position` and `heading` of one that
    was picked before them.
    """
    kept: dict[int, Pose] = {}
    for index in order:
        x, y, yaw = poses[index].tolist()
        if all(
            math.hypot(x - other.x, y - other.y) > position or abs(wrap(yaw - other.yaw)) > heading
            for other in kept.values()
        ):
            kept[index] = Pose(x, y, yaw)
            if len(kept) == count:
                break
    return list(kept)
