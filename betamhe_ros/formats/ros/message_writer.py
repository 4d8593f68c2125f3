"""Build ROS messages, as rclpy's classes for a publisher or as rosbags' for a bag."""

from __future__ import annotations

import array
import importlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.formats.ros.messages import NANOSECONDS, PLANAR_AXES
from betamhe_ros.formats.ros.quaternions import (
    Quaternion,
    level_rotation,
    quaternion_from_matrix,
    quaternion_from_yaw,
)
from betamhe_ros.preprocessing.inputs import Cloud, Detections, Mounting, Scan, Tilt, Velocity
from betamhe_ros.registration.geometry import Floats, Pose

_LAST_SECOND = 2**31 - 1  # that a stamp can hold
_FLOAT32 = 7  # sensor_msgs/PointField.FLOAT32


def to_nanoseconds(seconds: float) -> int:
    """By the shortest decimal that is this float, so that a stamp in whole µs comes back whole."""
    return round(Decimal(repr(float(seconds))) * NANOSECONDS)


@dataclass(frozen=True)
class MessageWriter:
    """`types` gives the class for a name such as "std_msgs/msg/Header", and `sequence` turns an
    array into what that class wants in a field of variable length."""

    types: Callable[[str], Any]
    sequence: Callable[[NDArray[Any]], Any]

    def stamp(self, seconds: float) -> Any:
        sec, nanosec = divmod(to_nanoseconds(seconds), NANOSECONDS)
        sec = min(max(sec, -_LAST_SECOND), _LAST_SECOND)
        return self.types("builtin_interfaces/msg/Time")(sec=sec, nanosec=nanosec)

    def header(self, time: float, frame: str) -> Any:
        return self.types("std_msgs/msg/Header")(stamp=self.stamp(time), frame_id=frame)

    def scan(self, scan: Scan, frame: str) -> Any:
        """A `LaserScan`."""
        intensities = () if scan.intensities is None else scan.intensities
        return self.types("sensor_msgs/msg/LaserScan")(
            header=self.header(scan.time, frame),
            angle_min=float(scan.angle_min),
            angle_max=float(scan.angle_min + (len(scan.ranges) - 1) * scan.angle_increment),
            angle_increment=float(scan.angle_increment),
            time_increment=float(scan.time_increment),
            scan_time=0.0,
            range_min=float(scan.range_min),
            range_max=float(scan.range_max),
            ranges=self.sequence(np.ascontiguousarray(scan.ranges, dtype=np.float32)),
            intensities=self.sequence(np.ascontiguousarray(intensities, dtype=np.float32)),
        )

    def cloud(self, cloud: Cloud, frame: str) -> Any:
        """A `PointCloud2` of x, y and z, and of intensity and time if the cloud has them."""
        extras = {"intensity": cloud.intensities, "time": cloud.lags}
        columns = {"x": cloud.x, "y": cloud.y, "z": cloud.z}
        columns |= {name: values for name, values in extras.items() if values is not None}
        return self._points(self.header(cloud.time, frame), columns)

    def detections(self, detections: Detections, frame: str) -> Any:
        """A `PointCloud2` of x, y, z, range and bearing, and id if there are ids."""
        return self.detections_under(self.header(detections.time, frame), detections)

    def detections_under(
        self, header: Any, detections: Detections, heights: Floats | None = None
    ) -> Any:
        """The same, under a given header. Levelled ones go back into the lidar's own frame."""
        ranges = detections.ranges
        bearings = detections.bearings
        if detections.tilt:
            level = ranges * np.array([np.cos(bearings), np.sin(bearings)])
            x, y, heights = detections.tilt.rotation[:2].T @ level
            ranges = np.hypot(x, y)
            bearings = np.arctan2(y, x)
        columns = {
            "x": ranges * np.cos(bearings),
            "y": ranges * np.sin(bearings),
            "z": np.zeros(len(ranges)) if heights is None else heights,
            "range": ranges,
            "bearing": bearings,
        }
        if detections.ids is not None:
            columns["id"] = detections.ids
        return self._points(header, columns)

    def twist(self, velocity: Velocity) -> Any:
        """A bare `Twist`."""
        return self._geometry(
            "Twist",
            linear=self._xyz("Vector3", velocity.forward, velocity.sideways),
            angular=self._xyz("Vector3", 0.0, 0.0, velocity.turn),
        )

    def twist_stamped(self, velocity: Velocity, frame: str) -> Any:
        header = self.header(velocity.time, frame)
        return self._geometry("TwistStamped", header=header, twist=self.twist(velocity))

    def pose(self, pose: Pose) -> Any:
        """A bare `Pose`."""
        orientation = self._quaternion(quaternion_from_yaw(pose.yaw))
        position = self._xyz("Point", pose.x, pose.y)
        return self._geometry("Pose", position=position, orientation=orientation)

    def pose_stamped(self, time: float, pose: Pose, frame: str) -> Any:
        return self._geometry("PoseStamped", header=self.header(time, frame), pose=self.pose(pose))

    def pose_with_covariance(self, pose: Pose, covariance: Floats | None = None) -> Any:
        """A bare `PoseWithCovariance`, from the 3×3 covariance of x, y and yaw."""
        full = np.zeros((6, 6))
        if covariance is not None:
            full[PLANAR_AXES] = covariance
        return self._geometry("PoseWithCovariance", pose=self.pose(pose), covariance=full.ravel())

    def odometry(self, velocity: Velocity, pose: Pose, frame: str, child_frame: str) -> Any:
        """An `Odometry` with the velocity's stamp."""
        return self.types("nav_msgs/msg/Odometry")(
            header=self.header(velocity.time, frame),
            child_frame_id=child_frame,
            pose=self.pose_with_covariance(pose),
            twist=self._geometry(
                "TwistWithCovariance", twist=self.twist(velocity), covariance=np.zeros(36)
            ),
        )

    def transform(
        self, time: float, pose: Pose, frame: str, child_frame: str, *, upside_down: bool = False
    ) -> Any:
        """A `TransformStamped` that puts `child_frame` at `pose` in `frame`."""
        rotation = quaternion_from_yaw(pose.yaw)
        if upside_down:  # half a turn about the child's own x axis
            rotation = (math.cos(pose.yaw / 2), math.sin(pose.yaw / 2), 0.0, 0.0)
        transform = self._geometry(
            "Transform",
            translation=self._xyz("Vector3", pose.x, pose.y),
            rotation=self._quaternion(rotation),
        )
        header = self.header(time, frame)
        return self._geometry(
            "TransformStamped", header=header, child_frame_id=child_frame, transform=transform
        )

    def mounting(
        self, time: float, mounting: Mounting, tilt: Tilt | None, base_frame: str, lidar_frame: str
    ) -> Any:
        """A `TransformStamped` that puts a lidar on the base."""
        yaw = mounting.yaw
        flipped = mounting.upside_down
        link = self.transform(time, mounting.pose, base_frame, lidar_frame, upside_down=flipped)
        if tilt:
            rotation = quaternion_from_matrix(level_rotation(yaw, flipped) @ tilt.rotation)
            link.transform.rotation = self._quaternion(rotation)
            link.transform.translation.z = abs(tilt.floor)
        return link

    def tf(self, transforms: Iterable[Any]) -> Any:
        return self.types("tf2_msgs/msg/TFMessage")(transforms=list(transforms))

    def _geometry(self, name: str, **fields: Any) -> Any:
        return self.types("geometry_msgs/msg/" + name)(**fields)

    def _xyz(self, name: str, x: float, y: float, z: float = 0.0) -> Any:
        return self._geometry(name, x=float(x), y=float(y), z=float(z))

    def _quaternion(self, quaternion: Quaternion) -> Any:
        x, y, z, w = quaternion
        return self._geometry("Quaternion", x=x, y=y, z=z, w=w)

    def _points(self, header: Any, columns: Mapping[str, NDArray[Any]]) -> Any:
        with np.errstate(over="ignore"):
            table = np.ascontiguousarray(np.array(list(columns.values()), dtype="<f4").T)
        return self.types("sensor_msgs/msg/PointCloud2")(
            header=header,
            height=1,
            width=len(table),
            fields=list(_float_fields(self.types("sensor_msgs/msg/PointField"), *columns)),
            is_bigendian=False,
            point_step=len(columns) * table.itemsize,
            row_step=table.nbytes,
            data=self.sequence(table.reshape(-1).view(np.uint8)),
            is_dense=bool(np.count_nonzero(np.isfinite(table)) == table.size),
        )


@cache
def _float_fields(field: Any, *names: str) -> tuple[Any, ...]:
    return tuple(
        field(name=name, offset=4 * index, datatype=_FLOAT32, count=1)
        for index, name in enumerate(names)
    )


@cache
def _installed_type(name: str) -> Any:
    package, _, type_name = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), type_name)


def _python_array(values: NDArray[Any]) -> array.array[Any]:
    # rclpy takes an `array` as it is, and checks anything else one element at a time.
    return array.array(values.dtype.char, values.tobytes())


ROS_MESSAGES = MessageWriter(_installed_type, _python_array)  # for rclpy's publishers
