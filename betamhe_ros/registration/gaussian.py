"""A pose with its uncertainty, and how that grows as the vehicle moves.

Every matrix here is 3×3, over x, y and yaw.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.registration.geometry import Floats, Pose, largest_deviation, wrap


class Step(NamedTuple):
    """A motion in the frame of its start, with the covariance that it adds."""

    pose: Pose
    noise: Floats

    def covariance(self, yaw: float) -> Floats:
        """Return the noise in the map's frame, for a vehicle with this heading."""
        return turned(self.noise, yaw)


class MotionHypothesis(NamedTuple):
    """One of the things that the vehicle may have done since the last scan."""

    step: Step
    log_odds: float = 0.0  # against the likeliest
    # This maps an error of the reported step to the error that it leaves in this step, which
    # the lidar may have sharpened. None stands for the identity.
    gain: Floats | None = None


class Belief(NamedTuple):
    """A Gaussian over x, y and yaw."""

    pose: Pose
    covariance: Floats

    @property
    def deviation(self) -> float:
        """The standard deviation of the position, in its least certain direction."""
        return largest_deviation(self.covariance)

    @property
    def heading_deviation(self) -> float:
        return math.sqrt(self.covariance.item(2, 2))

    def moved(self, step: Step) -> Belief:
        """Return the belief after a step, as the prediction of an extended Kalman filter."""
        pose = self.pose.compose(step.pose)
        jacobian = diagonal(1.0, 1.0, 1.0)
        jacobian[0, 2] = self.pose.y - pose.y
        jacobian[1, 2] = pose.x - self.pose.x
        return Belief(pose, _mapped(self.covariance, jacobian) + step.covariance(self.pose.yaw))

    def widened(self, position: float, heading: float) -> Belief:
        """Return the belief with independent errors of these standard deviations added."""
        return Belief(self.pose, self.covariance + isotropic(position, heading))

    def offset_of(self, pose: Pose) -> Floats:
        """Return x, y and yaw of `pose`, less those of this belief."""
        own = self.pose
        return np.array([pose.x - own.x, pose.y - own.y, wrap(pose.yaw - own.yaw)])

    def mahalanobis_squared(self, pose: Pose) -> float:
        offset = self.offset_of(pose)
        return float(offset @ inverse(self.covariance) @ offset)

    def log_chance(self, spot: Belief) -> float:
        """Return the log of the probability to be within a narrower belief.

        This is the Occam factor that a fit pays for its freedom to move there.
        """
        volume_ratio = np.linalg.det(spot.covariance) / np.linalg.det(self.covariance)
        return (math.log(min(volume_ratio, 1.0)) - self.mahalanobis_squared(spot.pose)) / 2


def inverse(matrices: Floats) -> Floats:
    """Invert symmetric matrices of any size.

    A single 3×3 one is inverted by its cofactors, which takes a third of NumPy's time.
    """
    if matrices.shape != (3, 3):
        return np.asarray(np.linalg.inv(matrices), dtype=float)
    xx, xy, xt, _, yy, yt, _, _, tt = matrices.ravel().tolist()
    cofactors = (
        yy * tt - yt * yt,  xt * yt - xy * tt,  xy * yt - xt * yy,
        xt * yt - xy * tt,  xx * tt - xt * xt,  xy * xt - xx * yt,
        xy * yt - xt * yy,  xy * xt - xx * yt,  xx * yy - xy * xy,
    )  # fmt: skip
    determinant = xx * cofactors[0] + xy * cofactors[1] + xt * cofactors[2]
    return np.array(cofactors).reshape(3, 3) / determinant


def square_root_rows(information: Floats, gradient: Floats) -> list[list[float]]:
    """Return a linear least-squares problem that has this information and gradient.

    Each of its three rows holds a, b, c and v of the residual a·Δx + b·Δy + c·Δyaw − v.
    """
    # A direction that is left open has no information, and Cholesky's method needs a little.
    jitter = 1e-6 + 1e-14 * information.trace()
    lower = np.linalg.cholesky(information + diagonal(jitter, jitter, jitter))
    values = np.linalg.solve(lower, gradient)
    return [[*row, value] for row, value in zip(lower.T.tolist(), values.tolist(), strict=True)]


def diagonal(x: float, y: float, yaw: float) -> Floats:
    matrix = np.zeros((3, 3))
    matrix[0, 0] = x
    matrix[1, 1] = y
    matrix[2, 2] = yaw
    return matrix


def isotropic(position: float, heading: float) -> Floats:
    """Return the covariance of independent errors with these standard deviations."""
    return diagonal(position**2, position**2, heading**2)


def outer(x: float, y: float, yaw: float) -> Floats:
    """Return the covariance of an error that can only lie along this vector."""
    vector = np.array((x, y, yaw))
    return np.multiply.outer(vector, vector)


def at_least(covariance: Floats, position: float, heading: float) -> Floats:
    """Widen a covariance until no direction has less than these standard deviations."""
    least_variance = covariance.item(0, 0) + covariance.item(1, 1)
    least_variance -= largest_deviation(covariance) ** 2
    position_lacks = max(position**2 - least_variance, 0.0)
    heading_lacks = max(heading**2 - covariance.item(2, 2), 0.0)
    return covariance + diagonal(position_lacks, position_lacks, heading_lacks)


def turned(matrix: Floats, yaw: float) -> Floats:
    """Turn a covariance or an information matrix from a frame with this yaw to the outer one."""
    return _mapped(matrix, Pose(yaw=yaw).rotation)


def _mapped(covariance: Floats, jacobian: Floats) -> Floats:
    """Return J P Jᵀ, made exactly symmetric."""
    product = jacobian.dot(covariance).dot(jacobian.T)
    return (product + product.T) * 0.5
