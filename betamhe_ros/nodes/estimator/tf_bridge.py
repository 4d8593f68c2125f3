"""The estimator's side of TF: mountings and odometry in, the vehicle's place on the map out."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import frame_name
from betamhe_ros.formats.tf.buffer import frames_of
from betamhe_ros.formats.tf.odometry import TfOdometry, read_odometry
from betamhe_ros.formats.tf.placement import Placed, Placement
from betamhe_ros.formats.tf.vehicle import VehicleFrames, is_warehouse
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.base import RELIABLE, BaseNode
from betamhe_ros.nodes.inputs.tf import TF, TF_STATIC, TfListener, TFMessage
from betamhe_ros.preprocessing.inputs import (
    WAREHOUSE_MOUNTING,
    Mounting,
    NoMounting,
    Tilt,
    Velocity,
)
from betamhe_ros.recent import RecentDict
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import FrameSettings

_LISTENING = 1.0  # s after the start in which another parent of the base can make itself heard
_PATIENCE = 0.5  # s after a lidar's first sweep in which TF can still give its mounting
_RIVAL_MEMORY = 3.0  # s; a slow localizer speaks once in this time
_ECHOES = 1000  # of our own transforms, which come back on /tf


class TfBridge:
    """`on_odometry` is called with the motion that `odom → base` on /tf shows."""

    def __init__(
        self, node: BaseNode, settings: FrameSettings, localizer: Localizer, spare_base: str = ""
    ) -> None:
        self._node = node
        self._settings = settings
        self._localizer = localizer
        self._frames = VehicleFrames(settings, spare_base)
        self._placement = Placement(self._frames, settings)
        self._listener = TfListener(node, self._frames, self._on_moving)
        self._quiet_until = time.monotonic() + _LISTENING
        self.mounted: Mounting | NoMounting = WAREHOUSE_MOUNTING
        self._first_sweeps: dict[str, float] = RecentDict()  # when each lidar was first heard
        self._sent: deque[tuple[int, int, float]] = deque(maxlen=_ECHOES)
        self._placed: deque[Placed] = deque(maxlen=_ECHOES)
        self._rival_child = ""
        self._rival_heard = -math.inf
        self._publisher = None
        self._broadcasting = True
        self.odometry = TfOdometry(self._frames)
        self.on_odometry: Callable[[Velocity], None] = localizer.add_motion
        self.published = "none"
        self.mounting_problem = ""  # why the default mounting is guessed
        if TFMessage is None:
            node.get_logger().warning("tf2_msgs is not installed, so TF is neither read nor sent")
        elif settings.publish_tf != "none":
            self._publisher = node.create_publisher(TFMessage, TF, RELIABLE)

    @property
    def problem(self) -> str:
        """Why no transform is published."""
        return self._placement.problem

    @property
    def rival(self) -> str:
        """Says so if another node puts the vehicle on the map while this one is meant to."""
        frames = self._frames
        fixed = [
            link.child for link in frames.buffer.above(frames.base) if link.parent == frames.map
        ]
        if self._publisher is None or not self._broadcasting:
            return ""
        if time.monotonic() - self._rival_heard < _RIVAL_MEMORY:
            child = self._rival_child
            topic = TF
        elif fixed:
            child = fixed[0]
            topic = TF_STATIC
        else:
            return ""
        return (
            f"another node publishes {frames.map} → {child} on {topic}: "
            "stop it, or set publish_tf to none"
        )

    @property
    def has_static(self) -> bool:
        return self._frames.has_static

    @property
    def base(self) -> str:
        return self._frames.base

    def drain(self) -> None:
        self._listener.drain()

    def read_odometry(self, message: Any, received: float) -> Velocity:
        """The motion of the base by an `Odometry`, which also serves `map → odom`."""
        self._placement.add_odometry(message)
        self._send()
        return read_odometry(message, received, self._frames)

    def locate(self, header: Any) -> Tilt | None:
        """Mount the lidar for the sweep that has this header, and say how it leans."""
        seat = self._listener.seat(header)
        self.mounting_problem = ""
        mounting = seat.mounting if seat else self._unseated(frame_name(header.frame_id))
        if mounting != self.mounted:
            self.mounted = mounting
            self._localizer.mount(mounting)
        return seat.tilt if seat else None

    def publish(self, stamp: float, pose: Pose | None) -> None:
        """Put the base at `pose`, as soon as the odometry allows. None while it is lost."""
        if self._publisher and self._broadcasting:
            self._placement.add_pose(stamp, pose, self._expects_odometry())
            self._send()

    def set_broadcasting(self, wanted: bool) -> None:
        self._broadcasting = wanted
        if not wanted:
            self.fall_silent()
            self._placement.problem = ""
            self.published = "none"

    def fall_silent(self) -> None:
        self._placement.forget()

    def driven(self, start: float, end: float | None) -> Pose:
        """The odometry's step between two stamps, or up to its newest."""
        return self._placement.driven(start, end)

    def take_placed(self) -> tuple[Placed, ...]:
        """What has been sent since the last call."""
        placed = tuple(self._placed)
        self._placed.clear()
        return placed

    def _send(self) -> None:
        due = self._placement.due()
        frame = self._settings.map_frame
        self._placed.extend(due)
        if due and self._publisher:
            links = [ROS_MESSAGES.transform(e.stamp, e.pose, frame, e.child) for e in due]
            self._sent.extend(map(_signature, links))
            self._publisher.publish(TFMessage(transforms=links))
            self.published = f"{frame} → {due[-1].child}"

    def _unseated(self, lidar: str) -> Mounting | NoMounting:
        frames = self._frames
        now = time.monotonic()
        if now - self._first_sweeps.setdefault(lidar, now) < _PATIENCE and self._more_may_come():
            return frames.awaited(lidar)
        if frames.has_static and not is_warehouse(self._localizer.landmarks):
            return frames.refusal(lidar)
        self.mounting_problem = frames.missing(lidar)
        return WAREHOUSE_MOUNTING

    def _more_may_come(self) -> bool:
        if self._publishers(TF) > (self._publisher is not None):
            return True
        return not (self.has_static or self._node.lossless) and self._publishers(TF_STATIC) > 0

    def _expects_odometry(self) -> bool:
        """A replay's player has made itself heard before its first scan."""
        listening = time.monotonic() < self._quiet_until and not self._node.lossless
        return listening or self._publishers("odom") > 0

    def _publishers(self, topic: str) -> int:
        return self._node.count_publishers(self._node.resolve_topic_name(topic))

    def _on_moving(self, message: Any, received: float) -> None:
        for link in filter(self._frames.localizes, message.transforms):
            if _signature(link) not in reversed(self._sent):
                self._rival_child = frames_of(link)[1]
                self._rival_heard = time.monotonic()
        if velocity := self.odometry.follow(self._frames.add_moving(message), received):
            self.on_odometry(velocity)
        self._send()


def _signature(link: Any) -> tuple[int, int, float]:
    return link.header.stamp.sec, link.header.stamp.nanosec, link.transform.translation.x
