"""The terms of the β cost. Each factor is two values, which are zero at a pose that fits it.

The solver takes a factor as a flat row of parameters, whose first says which kind it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import casadi as ca

from betamhe_ros.estimation.algebra import wrapped
from betamhe_ros.registration.geometry import Pose

PARAMETER_COUNT = 12  # of the longer kind; the other is padded with zeros


class FactorKind(IntEnum):
    RANGE_BEARING = 0
    POSE = 1


class RangeBearingFactor(NamedTuple):
    """A detection that is taken for a landmark."""

    range: float  # m
    bearing: float  # rad from the vehicle's heading
    landmark_position: complex  # in the map
    lidar: complex  # in the vehicle's frame
    noise_scale: float  # on the noise that the settings give
    landmark: int  # index in the map
    detection: int  # index in the scan's message, or -1 if it came with an earlier sector

    def parameters(self) -> tuple[float, ...]:
        landmark = self.landmark_position
        return (
            float(FactorKind.RANGE_BEARING),
            *(landmark.real, landmark.imag),
            *(self.lidar.real, self.lidar.imag),
            *(self.range, self.bearing),
            self.noise_scale,
            *_PADDING,
        )

    @staticmethod
    def residual(pose: ca.SX, parameters: ca.SX) -> ca.SX:
        """Return the errors of the range and the bearing. It reads what `parameters` writes."""
        _, landmark, lidar, measured, noise_scale, _ = ca.vertsplit(
            parameters, [0, 1, 3, 5, 7, 8, PARAMETER_COUNT]
        )
        ray = landmark - pose[:2] - rotated(lidar, pose[2])
        expected = ca.vertcat(ca.norm_2(ray), ca.atan2(ray[1], ray[0]) - pose[2])
        return wrapped(expected - measured, (1,)) / noise_scale


class PoseFactor(NamedTuple):
    """Two linear measurements of the pose, from walls or from an external pose.

    Each row holds a, b, c and v of a·Δx + b·Δy + c·Δyaw = v, scaled to have a variance of 1.
    """

    about: Pose  # from which Δx, Δy and Δyaw are counted
    first_row: Sequence[float]
    second_row: Sequence[float]

    @classmethod
    def of_rows(cls, about: Pose, rows: Sequence[Sequence[float]]) -> list[PoseFactor]:
        """Put rows in pairs. An odd one out gets a partner that measures nothing."""
        rows = [*rows, (0.0, 0.0, 0.0, 0.0)]
        return [cls(about, *rows[first : first + 2]) for first in range(0, len(rows) - 1, 2)]

    def parameters(self) -> tuple[float, ...]:
        return (float(FactorKind.POSE), *self.about, *self.first_row, *self.second_row)

    @staticmethod
    def residual(pose: ca.SX, parameters: ca.SX) -> ca.SX:
        """Return the errors of both rows. It reads what `parameters` writes."""
        _, about, first_row, second_row = ca.vertsplit(parameters, [0, 1, 4, 8, PARAMETER_COUNT])
        offset = ca.vertcat(wrapped(pose - about, (2,)), -1)
        return ca.vertcat(ca.dot(first_row, offset), ca.dot(second_row, offset))


Factor = RangeBearingFactor | PoseFactor

_PADDING = (0.0, 0.0, 0.0, 0.0)


def rotated(vector: ca.SX, yaw: ca.SX) -> ca.SX:
    cos = ca.cos(yaw)
    sin = ca.sin(yaw)
    return ca.vertcat(cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1])
