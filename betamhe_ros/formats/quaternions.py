"""Quaternions, in ROS's order x, y, z, w."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.localization.geometry import Floats

Quaternion = tuple[float, float, float, float]

_SHORTEST = 1e-6  # a shorter quaternion is one that nobody filled in


def read_quaternion(message: Any) -> Quaternion:
    """The unit quaternion of a `geometry_msgs/Quaternion`."""
    x, y, z, w = message.x, message.y, message.z, message.w
    length = math.hypot(x, y, z, w)
    if not math.isfinite(length):
        raise InputError("the orientation is NaN or infinite")
    if length < _SHORTEST:
        raise InputError("the orientation is a zero quaternion")
    return x / length, y / length, z / length, w / length


# These two run for every pose, where a library's 3D route would take ten times as long.
def quaternion_from_yaw(yaw: float) -> Quaternion:
    return 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


def yaw_from_quaternion(quaternion: Sequence[float]) -> float:
    """Where the rotated x axis points, seen from above."""
    x, y, z, w = quaternion
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def rotation_matrix(quaternion: Sequence[float]) -> Floats:
    """The 3×3 matrix of a rotation."""
    try:
        from tf_transformations import quaternion_matrix
    except (ImportError, AttributeError):  # not on PyPI; old releases fail under NumPy 2
        from transforms3d.quaternions import quat2mat

        x, y, z, w = quaternion
        return np.asarray(quat2mat((w, x, y, z)))
    return np.asarray(quaternion_matrix(quaternion))[:3, :3]
