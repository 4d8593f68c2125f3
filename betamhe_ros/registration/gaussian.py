"""A pose with its uncertainty, and how that grows as the vehicle moves."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from betamhe_ros.registration.geometry import Floats, Pose, largest_deviation, wrap


class Step(NamedTuple):
    """A motion in the frame of its start, with the 3×3 covariance that it adds."""

    pose: Pose
    noise: Floats

    def covariance(self, yaw: float) -> Floats:
        """Q in the map's frame, for a vehicle with this heading."""
        return turned(self.noise, yaw)


class Move(NamedTuple):
    """One of the things that the vehicle may have done since the last scan."""

    step: Step
    log_odds: float = 0.0  # against the likeliest
    # 3×3: how much of an error in the reported step is left in this one. None: all of it.
    gain: Floats | None = None


class Belief(NamedTuple):
    """A Gaussian over x, y and yaw."""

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
        a, b = self.pose.y - pose.y, pose.x - self.pose.x  # how far an error of heading carries
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = self.covariance.tolist()
        at, bt = xt + a * tt, yt + b * tt
        swung = _symmetric(xx + a * (xt + at), xy + b * xt + a * bt, at, yy + b * (yt + bt), bt, tt)
        return Belief(pose, swung + step.covariance(self.pose.yaw))

    def widened(self, position: float, heading: float) -> Belief:
        """With independent errors of these standard deviations added."""
        return Belief(self.pose, self.covariance + _independent(position, heading))

    def offset_of(self, pose: Pose) -> Floats:
        own = self.pose
        return np.array([pose.x - own.x, pose.y - own.y, wrap(pose.yaw - own.yaw)])

    def mahalanobis_squared(self, pose: Pose) -> float:
        offset = self.offset_of(pose)
        return float(offset @ inverse(self.covariance) @ offset)

    def log_chance(self, spot: Belief) -> float:
        """The log of the probability to be within a narrower belief: the Occam factor that a fit
        pays for its freedom to move there."""
        volumes = np.linalg.det(spot.covariance) / np.linalg.det(self.covariance)
        return (math.log(min(volumes, 1.0)) - self.mahalanobis_squared(spot.pose)) / 2


def inverse(matrices: Floats) -> Floats:
    """Of symmetric matrices. For one of 3×3, NumPy's overhead would be most of the work."""
    if matrices.shape != (3, 3):
        return np.asarray(np.linalg.inv(matrices), dtype=float)
    (xx, xy, xt), (_, yy, yt), (_, _, tt) = matrices.tolist()
    a, b, c = yy * tt - yt * yt, xt * yt - xy * tt, xy * yt - xt * yy
    cofactors = _symmetric(a, b, c, xx * tt - xt * xt, xy * xt - xx * yt, xx * yy - xy * xy)
    return cofactors / (xx * a + xy * b + xt * c)


def diagonal(xx: float, yy: float, tt: float) -> Floats:
    matrix = np.zeros((3, 3))
    matrix[0, 0], matrix[1, 1], matrix[2, 2] = xx, yy, tt
    return matrix


@lru_cache(maxsize=16)
def _independent(position: float, heading: float) -> Floats:
    return diagonal(position**2, position**2, heading**2)


def at_least(covariance: Floats, position: float, heading: float) -> Floats:
    """Widened until no direction has less than these standard deviations."""
    narrowest = covariance.item(0) + covariance.item(4) - largest_deviation(covariance) ** 2
    lacking = max(position**2 - narrowest, 0.0)
    return covariance + diagonal(lacking, lacking, max(heading**2 - covariance.item(8), 0.0))


def turned(matrix: Floats, yaw: float) -> Floats:
    """A covariance or an information matrix, from a frame with this heading to the outer one."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    (xx, xy, xt), (_, yy, yt), (_, _, tt) = matrix.tolist()
    mixed, cc, cs, ss = 2 * cos * sin * xy, cos * cos, cos * sin, sin * sin
    return _symmetric(
        cc * xx - mixed + ss * yy, cs * (xx - yy) + (cc - ss) * xy, cos * xt - sin * yt,
        ss * xx + mixed + cc * yy, sin * xt + cos * yt, tt,
    )  # fmt: skip


def _symmetric(xx: float, xy: float, xt: float, yy: float, yt: float, tt: float) -> Floats:
    return np.array((xx, xy, xt, xy, yy, yt, xt, yt, tt)).reshape(3, 3)
