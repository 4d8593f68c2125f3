"""The estimator's side of TF: the lidar's mounting in, the vehicle's place on the map out."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from betamhe_ros.errors import InputError
from betamhe_ros.formats.message_writer import ROS_MESSAGES
from betamhe_ros.formats.messages import frame_name
from betamhe_ros.formats.tf_tree import TfTree
from betamhe_ros.localization.geometry import Pose
from betamhe_ros.localization.inputs import Mounting
from betamhe_ros.localization.settings import FrameSettings
from betamhe_ros.nodes.base import ANY_PUBLISHER, LATCHED, RELIABLE, BaseNode, Inbox

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # the ROS wheels lack it
    TFMessage = None  # type: ignore[assignment, misc, unused-ignore]

_LISTENING = 1.0  # s after the start in which another parent of the base can make itself heard
_LOOK_PERIOD = 1.0  # s


class TfBridge:
    def __init__(
        self, node: BaseNode, settings: FrameSettings, on_mounting: Callable[[Mounting], None]
    ) -> None:
        self._node, self._settings, self._on_mounting = node, settings, on_mounting
        self._tree, self._lidar_frame = TfTree(settings), ""
        self._quiet_until, self._odometry_expected = time.monotonic() + _LISTENING, False
        self._publisher = None
        self.published = "none"
        self.has_static = False
        self.mounting_problem = ""  # why /tf_static gives no mounting
        if TFMessage is None:
            node.get_logger().warning("tf2_msgs is not installed, so TF is neither read nor sent")
            return
        Inbox(node, TFMessage, "/tf_static", self._on_static, LATCHED)
        if settings.publish_tf != "none":
            Inbox(node, TFMessage, "/tf", lambda m, _: self._tree.add_moving(m), ANY_PUBLISHER)
            self._publisher = node.create_publisher(TFMessage, "/tf", RELIABLE)
            node.every(_LOOK_PERIOD, self._look_for_odometry)

    @property
    def problem(self) -> str:
        return self._tree.problem

    def add_odometry(self, message: Any) -> None:
        self._tree.add_odometry(message)

    def see_lidar(self, frame: str) -> None:
        if frame_name(frame) != self._lidar_frame:
            self._lidar_frame = frame_name(frame)
            self._mount()

    def publish(self, stamp: float, pose: Pose) -> None:
        if self._publisher is None:
            return
        unsure = self._odometry_expected or time.monotonic() < self._quiet_until
        if link := self._tree.link(stamp, pose, odometry_expected=unsure):
            frame = self._settings.map_frame
            transform = ROS_MESSAGES.transform(stamp + link.lead, link.pose, frame, link.child)
            self._publisher.publish(TFMessage(transforms=[transform]))
            self.published = f"{frame} → {link.child}"

    def _look_for_odometry(self) -> None:
        topic = self._node.resolve_topic_name("odom")
        self._odometry_expected = bool(self._node.count_publishers(topic))

    def _on_static(self, message: Any, _received: float) -> None:
        self.has_static = True
        self._tree.static.add(message)
        self._mount()

    def _mount(self) -> None:
        if self._lidar_frame:
            try:
                self._on_mounting(
                    self._tree.static.lidar(self._settings.base_frame, self._lidar_frame)
                )
                self.mounting_problem = ""
            except InputError as error:
                self.mounting_problem = str(error)
