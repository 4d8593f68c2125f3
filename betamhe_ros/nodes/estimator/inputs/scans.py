"""What the lidar saw: from `detections`, or straight from `scan_topic` as AMCL takes it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sensor_msgs.msg import LaserScan, PointCloud2

from betamhe_ros.formats.amcl import Nav2Settings
from betamhe_ros.formats.ros.messages import read_detections, read_scan
from betamhe_ros.nodes.base import BaseNode, Inbox
from betamhe_ros.nodes.diagnostics import SILENCE, Meter
from betamhe_ros.nodes.estimator.tf_bridge import TfBridge
from betamhe_ros.nodes.inputs.returns import ReturnsInbox
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import DetectorSettings

Handler = Callable[[Detections, Any], None]  # the second is the message's header


class ScanInput:
    """Hands nothing on while `listening` is false."""

    def __init__(
        self,
        node: BaseNode,
        settings: Nav2Settings,
        detector: DetectorSettings,
        tf: TfBridge,
        handle: Handler,
    ) -> None:
        self._handle, self.detector = handle, detector
        self._tf, self._returns = tf, ReturnsInbox(node)
        self._nearest = settings.laser_min_range
        self._furthest = settings.laser_max_range if settings.laser_max_range > 0 else math.inf
        self.listening = False
        self.meter, self._own = Meter(), Meter()
        self._inboxes = [
            Inbox(node, PointCloud2, "detections", self._on_detections, newest_wins=True)
        ]
        self._advice = (
            f": is lidar_node running, and does it get {node.resolve_topic_name('scan')}?"
        )
        if settings.scan_topic:
            scans = Inbox(node, LaserScan, settings.scan_topic, self._on_scan, newest_wins=True)
            self._inboxes.insert(0, scans)
            self._advice = ""

    @property
    def problem(self) -> str:
        if self.meter.age <= SILENCE:
            return ""
        return f"nothing on {self._inboxes[0].topic} {self.meter.since_when}{self._advice}"

    def drain(self) -> bool:
        """Handle all that waits, and say if anything did."""
        return sum(inbox.drain() for inbox in self._inboxes) > 0

    def _on_scan(self, message: LaserScan, received: float) -> None:
        self._own.tick()
        self.meter.tick()
        if self.listening:
            scan = read_scan(message, received, self._tf.locate(message.header))
            detections = detect(scan, self.detector)
            self._handle(within(detections, self._nearest, self._furthest), message.header)

    def _on_detections(self, message: PointCloud2, received: float) -> None:
        if len(self._inboxes) > 1:
            self._inboxes[0].drain()  # a scan comes before the detections made of it
        if self._own.age <= SILENCE:
            return
        self.meter.tick()
        if self.listening:
            detections = read_detections(message, received, self._tf.locate(message.header))
            detections = self._returns.complete(detections, message.header)
            self._handle(within(detections, self._nearest, self._furthest), message.header)


def within(detections: Detections, nearest: float, furthest: float) -> Detections:
    """What a lidar with these limits would have seen."""
    if nearest <= 0 and furthest == math.inf:
        return detections

    def kept(values: NDArray[Any] | None, ranges: Floats) -> Any:
        return None if values is None else values[(ranges > nearest) & (ranges <= furthest)]

    if returns := detections.returns:
        distances = np.abs(returns.points)
        returns = replace(
            returns,
            points=kept(returns.points, distances),
            lags=kept(returns.lags, distances),
            reach=min(returns.reach, furthest),
        )
    fields = ("ranges", "bearings", "ids", "lags")
    cut = {name: kept(getattr(detections, name), detections.ranges) for name in fields}
    return replace(detections, returns=returns, **cut)
