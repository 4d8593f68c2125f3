"""`outlier_node`: spoils the ranges of a replay's detections."""

from __future__ import annotations

from sensor_msgs.msg import PointCloud2

from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import read_detections, read_heights
from betamhe_ros.nodes.base import BaseNode, Inbox
from betamhe_ros.simulation.faults import Faults, RangeFaults


class OutlierNode(BaseNode):
    is_only_for_replays = True

    def __init__(self) -> None:
        super().__init__("outlier_node")
        self._faults = RangeFaults(self.parameters.declare(Faults))
        self.parameters.accept_changes()
        self._detections = self.create_publisher(PointCloud2, "detections", self.output_qos)
        Inbox(self, PointCloud2, "clean_detections", self._on_detections)

    def _on_detections(self, message: PointCloud2, _received: float) -> None:
        clean = read_detections(message)
        spoilt = self._faults.apply(clean)
        heights = read_heights(message) * spoilt.ranges / clean.ranges  # along a tilted lidar's ray
        self._detections.publish(ROS_MESSAGES.detections_under(message.header, spoilt, heights))
