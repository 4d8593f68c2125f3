"""`lidar_node`: scans or clouds in, detections out."""

from __future__ import annotations

import importlib
from typing import Any

from sensor_msgs.msg import LaserScan, PointCloud2

from betamhe_ros.errors import InputError
from betamhe_ros.formats.message_writer import ROS_MESSAGES
from betamhe_ros.formats.messages import read_cloud, read_scan
from betamhe_ros.localization.inputs import Cloud, Scan
from betamhe_ros.localization.sensing.detection import detect
from betamhe_ros.localization.settings import DetectorSettings
from betamhe_ros.nodes.base import BaseNode, Inbox
from betamhe_ros.nodes.diagnostics import SILENCE, Diagnostics, Health, Meter


class LidarNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("lidar_node")
        self._settings = self.parameters.declare(DetectorSettings, self._configure)
        self.parameters.accept_changes()
        self._scans, self._clouds, self._found = Meter(), Meter(), 0
        self._detections = self.create_publisher(PointCloud2, "detections", self.output_qos)
        self._scan = Inbox(self, LaserScan, "scan", self._on_scan, newest_wins=True)
        self._points = Inbox(self, PointCloud2, "points", self._on_cloud, newest_wins=True)
        Diagnostics(self, self._check, lambda: self.dropped)
        self.get_logger().info(f"looking for cones on {self._scan.topic} and {self._points.topic}")

    def _configure(self, settings: DetectorSettings) -> None:
        self._settings = settings

    def _on_scan(self, message: LaserScan, _received: float) -> None:
        self._scans.tick()
        self._detect(read_scan(message), message.header)

    def _on_cloud(self, message: PointCloud2, _received: float) -> None:
        self._clouds.tick()
        if self._scans.age < SILENCE:  # many drivers publish each sweep in both forms
            raise InputError(f"not used while {self._scan.topic} comes")
        self._detect(read_cloud(message), message.header)

    def _detect(self, sweep: Scan | Cloud, header: Any) -> None:
        detections = detect(sweep, self._settings)
        self._detections.publish(ROS_MESSAGES.detections_under(header, detections))
        self._found = len(detections)

    def _check(self) -> Health:
        if self._scans.age > SILENCE and self.count_publishers(self._points.topic):
            importlib.import_module("sklearn.cluster")  # a second that the first cloud is spared
        health = Health(self._scans.values("scan") | self._clouds.values("points"))
        health.values["detections in the last scan"] = str(self._found)
        latest = min(self._scans, self._clouds, key=lambda meter: meter.age)
        if latest.age > SILENCE:
            topics = f"{self._scan.topic} or {self._points.topic}"
            health.errors.append(f"the lidar is silent: nothing on {topics} {latest.since_when}")
        return health
