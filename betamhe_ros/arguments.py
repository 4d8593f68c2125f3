"""The plain numbers that a program gives the `Localizer`, checked and made into its inputs."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.errors import InputError
from betamhe_ros.localization.external.inbox import fault_of
from betamhe_ros.preprocessing.inputs import ExternalPose, Scan
from betamhe_ros.registration.geometry import Floats, Pose


def number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r:.40}")
    return float(value)


def stamp_of(value: object) -> float:
    stamp = number("stamp", value)
    if stamp < 0:
        raise InputError(f"stamp must be 0 or more seconds, not {stamp:g}")
    return stamp


def pose_of(x: object, y: object, yaw: object) -> Pose:
    return Pose(number("x", x), number("y", y), number("yaw", yaw))


def covariance_of(value: ArrayLike) -> Floats:
    covariance = _array("covariance", value)
    if covariance.shape != (3, 3):
        raise InputError(f"covariance must be 3 × 3, over x, y and yaw, not {covariance.shape}")
    return covariance


def external_pose_of(stamp: float, pose: Pose, covariance: ArrayLike) -> ExternalPose:
    fix = ExternalPose(stamp, pose, covariance_of(covariance), received=stamp)
    fault = fault_of(fix)
    if fault:
        raise InputError(f"an external pose {fault} cannot be used")
    return fix


def scan_of(
    stamp: float,
    ranges: ArrayLike,
    *,
    angle_min: float,
    angle_increment: float,
    range_min: float,
    range_max: float,
    time_increment: float,
    intensities: ArrayLike | None,
) -> Scan:
    beams = _array("ranges", ranges)
    if beams.ndim != 1 or not len(beams):
        raise InputError(f"ranges must be one row with a range for each beam, not {beams.shape}")
    brightness = None if intensities is None else _array("intensities", intensities)
    if brightness is not None and brightness.shape != beams.shape:
        raise InputError(f"there are {brightness.size} intensities for {len(beams)} ranges")

    angle_increment = number("angle_increment", angle_increment)
    turns = abs(angle_increment) * (len(beams) - 1) / math.tau
    if not angle_increment or turns > 1.1:
        raise InputError(
            f"angle_increment is {angle_increment:g}, so the beams go {turns:.1f} times round; "
            "it is the angle between two beams, in radians"
        )
    range_min = number("range_min", range_min)
    if range_max != math.inf and number("range_max", range_max) <= range_min:
        raise InputError(f"range_max must be more than range_min, which is {range_min:g}")
    return Scan(
        time=stamp,
        ranges=beams,
        angle_min=number("angle_min", angle_min),
        angle_increment=angle_increment,
        range_min=range_min,
        range_max=range_max,
        received=stamp,
        intensities=brightness,
        time_increment=number("time_increment", time_increment),
    )


def _array(name: str, value: ArrayLike) -> Floats:
    """Return a copy, since the caller may write its next values into the same array."""
    try:
        array = np.array(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold numbers, not {value!r:.40}")
    return array.astype(float)
