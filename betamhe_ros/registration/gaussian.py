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


class MotionHypothesis(NamedTuple):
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


def least_eigenvector(matrix: Floats) -> tuple[float, float, float]:
    """Of a symmetric 3×3 matrix, with unit length."""
    (xx, xy, xt), (_, yy, yt), (_, _, tt) = matrix.tolist()
    # The eigenvalue, from the trigonometric solution of the characteristic cubic
    mean = (xx + yy + tt) / 3
    a, b, c = xx - mean, yy - mean, tt - mean
    spread = math.sqrt((a * a + b * b + c * c) / 6 + (xy * xy + xt * xt + yt * yt) / 3) + 1e-90
    volume = a * b * c + 2 * xy * yt * xt - a * yt * yt - b * xt * xt - c * xy * xy
    angle = math.acos(max(min(volume / (2 * spread**3), 1.0), -1.0))
    shift = 2 * spread * math.cos((angle + math.tau) / 3) - 1e-7 * spread
    # Less that, the matrix is all but singular, and each row of its adjugate is along the vector.
    a, b, c = a - shift, b - shift, c - shift
    p, q, r = xt * yt - xy * c, xy * yt - xt * b, xy * xt - a * yt
    rows = (b * c - yt * yt, p, q), (p, a * c - xt * xt, r), (q, r, a * b - xy * xy)
    length, (x, y, t) = max([(math.hypot(*row), row) for row in rows])
    return (x / length, y / length, t / length) if length else (1.0, 0.0, 0.0)


def square_root_rows(information: Floats, gradient: Floats) -> list[list[float]]:
    """Rows of a, b, c and v, whose squared misses a·Δx + b·Δy + c·Δyaw − v have this information
    and gradient: the Cholesky factor, with the gradient solved by it."""
    (xx, xy, xt), (_, yy, yt), (_, _, tt) = information.tolist()
    rows = [[xx, xy, xt], [0.0, yy, yt], [0.0, 0.0, tt]]
    for index, (row, slope) in enumerate(zip(rows, gradient.tolist(), strict=True)):
        row.append(slope)
        for above in rows[:index]:
            for column in range(index, 4):
                row[column] -= above[index] * above[column]
        # A direction that is left open has no information.
        scale = 1 / math.sqrt(max(row[index], 0.0) + 1e-6)
        row[:] = [value * scale for value in row]
    return rows


def diagonal(xx: float, yy: float, tt: float) -> Floats:
    matrix = np.zeros((3, 3))
    matrix[0, 0], matrix[1, 1], matrix[2, 2] = xx, yy, tt
    return matrix


def outer(x: float, y: float, yaw: float) -> Floats:
    """The covariance of an error that can only lie along this vector."""
    return _symmetric(x * x, x * y, x * yaw, y * y, y * yaw, yaw * yaw)


@lru_cache(maxsize=16)
def _independent(position: float, heading: float) -> Floats:
    return diagonal(position**2, position**2, heading**2)


def at_least(covariance: Floats, position: float, heading: float) -> Floats:
    """Widened until no direction has less than these standard deviations."""
    (xx, xy, xt), (_, yy, yt), (_, _, tt) = covariance.tolist()
    lacking = max(position**2 - (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), 0.0)
    return _symmetric(xx + lacking, xy, xt, yy + lacking, yt, max(tt, heading**2))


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
