"""Whether the lidar sits on the vehicle as the settings or TF say."""

from __future__ import annotations

import math
from dataclasses import replace

from betamhe_ros.diagnosis.findings import Finding, Installation
from betamhe_ros.diagnosis.motion import MotionTest
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.registration.geometry import wrap

# Calibration moves a mounting by less than these from what TF says.
_SAME_PLACE = 0.15  # m
_SAME_YAW = 0.1  # rad
_LEAST_YAW_ERROR = math.radians(15)  # a vehicle may crab by less, and the motion tells no finer
_HALF_TURN = math.radians(160)


def wrong_mounting(setup: Installation, used: Mounting, motion: MotionTest) -> Finding | None:
    """`used` is the mounting that the localizer goes by."""
    given = Mounting.of(setup.settings)
    stated = setup.tf_mounting
    error = wrap(motion.yaw_error)
    shown = replace(used, yaw=wrap(used.yaw + error))
    turned = abs(error) >= _LEAST_YAW_ERROR
    if given:
        meant = replace(given, yaw=math.radians(given.yaw))
        fits_degrees = turned and abs(wrap(meant.yaw - shown.yaw)) < _LEAST_YAW_ERROR
        # A yaw of π is a backward lidar, though it is next to nothing in degrees.
        whole = given.yaw == round(given.yaw)
        if abs(given.yaw) > math.tau + _SAME_YAW or (fits_degrees and whole):
            return Finding(
                "lidar_mounting",
                f"The yaw of lidar_mounting, {given.yaw:g}, seems to be in degrees. It is read in "
                f"radians: set lidar_mounting to {_typed(meant)}.",
            )
    overridden = given and stated and _differ(given, stated)
    if turned:
        how = (
            "the other way round"
            if abs(error) > _HALF_TURN
            else f"{abs(math.degrees(error)):.0f}° away"
        )
        source = "lidar_mounting" if given else "TF" if stated else "the default lidar_mounting"
        remedy = f"Set lidar_mounting to about {_typed(shown)}"
        if overridden and stated and abs(wrap(stated.yaw - shown.yaw)) < _LEAST_YAW_ERROR:
            remedy = f"Leave lidar_mounting empty, so that TF's {_typed(stated)} applies"
        elif abs(error) > _HALF_TURN:
            remedy += ", unless it is the speed that has the wrong sign"
        return Finding(
            "lidar_mounting",
            f"The lidar faces {how} from what {source} says, going by how the scene moves past "
            f"it. {remedy}.",
        )
    if overridden and given and stated and not motion.prefers(given, stated):
        return Finding(
            "lidar_mounting",
            f"lidar_mounting is {_described(given)}, but TF has the lidar at {_described(stated)}. "
            "Leave lidar_mounting empty so that TF applies, or correct TF.",
        )
    return None


def _differ(one: Mounting, other: Mounting) -> bool:
    return (
        abs(one.pose.position - other.pose.position) > _SAME_PLACE
        or abs(wrap(one.yaw - other.yaw)) > _SAME_YAW
        or one.upside_down != other.upside_down
    )


def _typed(mounting: Mounting) -> str:
    return "[{:g}, {:g}, {:g}]".format(*(round(value, 3) + 0.0 for value in mounting.pose))


def _described(mounting: Mounting) -> str:
    return _typed(mounting) + (" and upside down" if mounting.upside_down else "")
