"""Read ROS messages. Only fields are used, so rclpy's classes and rosbags' serve alike.

A message that cannot be read raises `InputError`. `message_writer` is the way back.
"""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.quaternions import read_quaternion, yaw_from_quaternion
from betamhe_ros.limits import MAX_COORDINATE, MAX_DETECTIONS, MAX_POINTS, check_count
from betamhe_ros.preprocessing.inputs import Cloud, Detections, Scan, Tilt, Velocity
from betamhe_ros.registration.geometry import Floats, Pose

NANOSECONDS = 10**9  # in a second
PLANAR_AXES = np.ix_((0, 1, 5), (0, 1, 5))  # x, y and yaw in a ROS 6×6 covariance

# The `datatype` codes of sensor_msgs/PointField.
_FIELD_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
_FIELD_TYPES |= {9: "i8", 10: "u8", 11: "?"}  # from Lyrical on
# What drivers call a point's brightness and its time.
_INTENSITY_FIELDS = ("intensity", "intensities", "reflectivity", "i")
_TIME_FIELDS = ("time", "t", "timestamp", "time_stamp", "offset_time", "time_offset", "stamps")
_TIME_UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # s
_LONGEST_LAG = 1.0  # s; no lidar takes longer over a sweep


def stamp_to_seconds(stamp: Any) -> float:
    # Whole numbers divide with one rounding, so a stamp equals the same receive time exactly.
    return float((stamp.sec * NANOSECONDS + stamp.nanosec) / NANOSECONDS)


def frame_name(frame: str) -> str:
    """ROS 1 allowed a leading slash, and tf2 ignores it."""
    return frame.lstrip("/")


def cause_of(error: InputError) -> str:
    """Why a message was refused, without its own count, so that like causes add up."""
    return re.sub(r"^[\d,]+ ", "too many ", str(error))


def read_scan(message: Any, received: float | None = None, tilt: Tilt | None = None) -> Scan:
    """A `LaserScan`. The ranges are a view of the message's."""
    check_count(len(message.ranges), MAX_POINTS, "beams in a scan")
    first = message.angle_min
    step = message.angle_increment
    if not math.isfinite(first + step) or (step == 0 and len(message.ranges) > 1):
        raise InputError("the scan's angles are not finite, or its angle_increment is 0")
    # Some drivers leave the limits unset. Then every positive range counts.
    nearest = message.range_min if 0 < message.range_min < math.inf else 0.0
    furthest = message.range_max if message.range_max > nearest else math.inf
    ranges = np.asarray(message.ranges, dtype=np.float32)
    time = stamp_to_seconds(message.header.stamp)
    intensities = None
    if len(message.intensities) == len(ranges):
        intensities = np.asarray(message.intensities, dtype=np.float32)
    interval = message.time_increment if math.isfinite(message.time_increment) else 0.0
    frame = frame_name(message.header.frame_id)
    return Scan(
        time, ranges, first, step, nearest, furthest, received, intensities, interval, frame, tilt
    )


def holds_detections(message: Any) -> bool:
    """Whether a `PointCloud2` holds a detector's output rather than a lidar's points."""
    return {"range", "bearing"} <= {field.name for field in message.fields}


def read_points(
    message: Any, received: float | None = None, tilt: Tilt | None = None
) -> Cloud | Detections:
    """A `PointCloud2`: detections if it has `range` and `bearing` fields, else a cloud."""
    if holds_detections(message):
        return read_detections(message, received, tilt)
    return read_cloud(message, received, tilt)


def read_cloud(message: Any, received: float | None = None, tilt: Tilt | None = None) -> Cloud:
    """A lidar's `PointCloud2`. Floats are views of the message, unless its rows are padded."""
    check_count(message.width * message.height, MAX_POINTS, "points in a cloud")
    x = _column(message, "x")
    y = _column(message, "y")
    z = _column(message, "z") if _has_field(message, "z") else np.zeros_like(x)
    time = stamp_to_seconds(message.header.stamp)
    frame = frame_name(message.header.frame_id)
    intensities = _optional_column(message, _INTENSITY_FIELDS)
    lags = _lags(_optional_column(message, _TIME_FIELDS), time)
    return Cloud(time, x, y, z, received, intensities, lags, frame, tilt)


def read_detections(
    message: Any, received: float | None = None, tilt: Tilt | None = None
) -> Detections:
    """A detector's `PointCloud2`, by `range` and `bearing`, or failing those by `x` and `y`."""
    ranges, bearings, usable = _polar(message)
    ids = _floats(message, "id")[usable] if _has_field(message, "id") else None
    if tilt:
        heights = read_heights(message)
        if tilt.is_steep and not heights.any():  # such as a camera's, which reports from above
            tilt = None
        else:
            points = tilt.levelled(ranges * np.exp(1j * bearings), heights)
            ranges = np.abs(points)
            bearings = np.angle(points)
    time = stamp_to_seconds(message.header.stamp)
    frame = frame_name(message.header.frame_id)
    return Detections(time, ranges, bearings, ids, received, frame=frame, tilt=tilt)


def read_heights(message: Any) -> Floats:
    """The z of each detection that `read_detections` takes, or 0 where there is none."""
    ranges, _, usable = _polar(message)
    if not _has_field(message, "z"):
        return np.zeros(len(ranges))
    return np.nan_to_num(_floats(message, "z")[usable], posinf=0.0, neginf=0.0)


def _polar(message: Any) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The ranges and bearings of the usable detections, and which those are."""
    check_count(message.width * message.height, MAX_DETECTIONS, "detections in a scan")
    with np.errstate(all="ignore"):  # NaN and overflow are sorted out below
        if holds_detections(message):
            ranges = _column(message, "range").astype(float)
            bearings = _column(message, "bearing").astype(float)
        else:
            x = _floats(message, "x")
            y = _floats(message, "y")
            ranges = np.hypot(x, y)
            bearings = np.arctan2(y, x)
        usable = np.isfinite(ranges + bearings) & (ranges > 0)
    return ranges[usable], bearings[usable], usable


def read_velocity(message: Any, received: float | None = None) -> Velocity:
    """A `Twist`, `TwistStamped` or `Odometry`. The localizer judges whether it is absurd."""
    time = 0.0
    twist = message
    measured = hasattr(message, "child_frame_id")
    if hasattr(message, "header"):
        time = stamp_to_seconds(message.header.stamp)
        twist = message.twist.twist if measured else message.twist
    pose = None
    if measured:
        with suppress(InputError):  # the twist may be right all the same
            pose = read_pose(message)
    return Velocity(time, twist.linear.x, twist.angular.z, twist.linear.y, measured, received, pose)


def read_pose(message: Any) -> Pose:
    """A `Pose`, `PoseStamped`, `PoseWithCovarianceStamped` or `Odometry`, seen from above."""
    while hasattr(message, "pose"):
        message = message.pose
    return planar_pose(message.position, message.orientation)


def planar_pose(position: Any, orientation: Any) -> Pose:
    x = position.x
    y = position.y
    if not math.isfinite(x + y):
        raise InputError("the position is NaN or infinite")
    if max(abs(x), abs(y)) > MAX_COORDINATE:
        raise InputError(f"the position is over {MAX_COORDINATE:g} m from the origin")
    return Pose(x, y, yaw_from_quaternion(read_quaternion(orientation)))


def read_covariance(message: Any) -> Floats:
    """The covariance of x, y and yaw in a `PoseWithCovarianceStamped` or `Odometry`."""
    covariance = np.asarray(message.pose.covariance, dtype=float).reshape(6, 6)[PLANAR_AXES]
    if not np.isfinite(covariance).all():
        raise InputError("the covariance is NaN or infinite")
    return covariance


def _lags(times: NDArray[np.floating] | None, stamp: float) -> NDArray[np.floating] | None:
    """Drivers count from the stamp or from the clock's zero, in any unit from s to ns."""
    if times is None or not len(times):
        return None
    earliest = float(np.fmin.reduce(times))
    latest = float(np.fmax.reduce(times))
    for origin in (0.0, stamp):
        for unit in _TIME_UNITS:
            if -_LONGEST_LAG < earliest * unit - origin < latest * unit - origin < _LONGEST_LAG:
                return times if (unit, origin) == (1, 0) else times * unit - origin
    return None


def _optional_column(message: Any, names: tuple[str, ...]) -> NDArray[np.floating] | None:
    """The first of these fields that the cloud has and that can be read."""
    present = {field.name for field in message.fields}
    for name in filter(present.__contains__, names):
        with suppress(InputError):
            return _column(message, name)
    return None


def _has_field(message: Any, name: str) -> bool:
    return any(field.name == name for field in message.fields)


def _floats(message: Any, name: str) -> Floats:
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return _column(message, name).astype(float)


def _column(message: Any, name: str) -> NDArray[np.floating]:
    """One field of every point of a `PointCloud2`."""
    width = message.width
    height = message.height
    point_step = message.point_step
    if width * height == 0:
        return np.empty(0, np.float32)
    field = next((field for field in message.fields if field.name == name), None)
    if field is None:
        names = ", ".join(field.name for field in message.fields) or "none"
        raise InputError(f"the cloud has no field {name!r}; its fields are: {names}")
    if field.datatype not in _FIELD_TYPES:
        raise InputError(f"the cloud's field {name!r} has the unknown datatype {field.datatype}")
    dtype = np.dtype(("<", ">")[bool(message.is_bigendian)] + _FIELD_TYPES[field.datatype])
    if field.offset + dtype.itemsize > point_step:
        raise InputError(f"the cloud's field {name!r} does not fit in its point_step")
    row_step = max(message.row_step, width * point_step)  # some publishers leave it at 0
    if len(message.data) < (height - 1) * row_step + width * point_step:
        raise InputError("the cloud's data is shorter than its width and height say")
    strides = (row_step, point_step)
    column = np.ndarray((height, width), dtype, message.data, field.offset, strides).reshape(-1)
    return column if dtype.kind == "f" and dtype.isnative else column.astype(float)
