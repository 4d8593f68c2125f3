"""Quaternions, in ROS's order x, y, z, w."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.registration.geometry import Floats

Quaternion = tuple[float, float, float, float]

_SHORTEST = 1e-6  # a shorter quaternion is one that nobody filled in


def read_quaternion(message: Any) -> Quaternion:
    """The unit quaternion of a `geometry_msgs/Quaternion`."""
    x = message.x
    y = message.y
    z = message.z
    w = message.w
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


def slerp(first: Sequence[float], second: Sequence[float], share: float) -> tuple[float, ...]:
    """The rotation that lies `share` of the shorter way from one to the other, or beyond."""
    cosine = sum(a * b for a, b in zip(first, second, strict=True))
    angle = max(math.acos(min(abs(cosine), 1.0)), 1e-9)
    start = math.sin((1 - share) * angle) / math.sin(angle)
    end = math.sin(share * angle) / math.sin(angle) * math.copysign(1.0, cosine)
    return tuple(start * a + end * b for a, b in zip(first, second, strict=True))


def rotation_matrix(quaternion: Sequence[float]) -> Floats:
    """The 3×3 matrix of a rotation."""
    return np.asarray(_to_matrix()(quaternion))[:3, :3]


def level_rotation(yaw: float, upside_down: bool) -> Floats:
    """The 3×3 matrix of a turn about z, after half a turn about x if `upside_down`."""
    cos = math.cos(yaw)
    sin = math.sin(yaw)
    up = -1.0 if upside_down else 1.0
    return np.array([[cos, -up * sin, 0.0], [sin, up * cos, 0.0], [0.0, 0.0, up]])


def quaternion_from_matrix(rotation: Floats) -> Quaternion:
    from scipy.spatial.transform import Rotation

    x, y, z, w = Rotation.from_matrix(rotation).as_quat().tolist()
    return x, y, z, w


@cache
def _to_matrix() -> Callable[[Sequence[float]], Any]:
    """Choose ROS's own conversion where it works, and SciPy's elsewhere.

    `tf_transformations` is not on PyPI. It also needs `transforms3d`, whose release in Ubuntu 22.04
    fails under NumPy 1.24, and whose release in Ubuntu 24.04 fails under NumPy 2.
    """
    try:
        from tf_transformations import quaternion_matrix
    except (ImportError, AttributeError):
        from scipy.spatial.transform import Rotation

        return lambda quaternion: Rotation.from_quat(quaternion).as_matrix()
    return lambda quaternion: quaternion_matrix(quaternion)
