"""What the lidar saw: from `detections`, or straight from `scan_topic` as AMCL takes it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import LaserScan, PointCloud2

from betamhe_ros.formats.amcl import Nav2Settings
from betamhe_ros.formats.range_limits import limited
from betamhe_ros.formats.ros.messages import read_scan, stamp_to_seconds
from betamhe_ros.nodes.base import BaseNode, Inbox
from betamhe_ros.nodes.diagnostics import SILENCE, Meter
from betamhe_ros.nodes.estimator.tf_bridge import TfBridge
from betamhe_ros.nodes.inputs.returns import ReturnsInbox
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Detections, Scan
from betamhe_ros.settings import Settings

# Takes the sweep as it came, what was detected in it, and the header of its message
Handler = Callable[[Scan | Detections, Detections, Any], None]

_KEPT_STAMPS = 100  # as many as a topic's queue holds


class ScanInput:
    """Hands nothing on while `listening` is false."""

    def __init__(
        self,
        node: BaseNode,
        nav2: Nav2Settings,
        settings: Settings,
        tf: TfBridge,
        handle: Handler,
    ) -> None:
        self._node = node
        self._handle = handle
        self.settings = settings
        self._cut_already = node.lossless  # by a replay's player, before any fault is injected
        self._tf = tf
        self._returns = ReturnsInbox(node)
        self.listening = False
        self.meter = Meter()
        self._own = Meter()
        # Beside lidar_node a sweep comes twice, and on a busy computer either copy may be late.
        self._scan_stamps: deque[float] = deque(maxlen=_KEPT_STAMPS)
        self._detection_stamps: deque[float] = deque(maxlen=_KEPT_STAMPS)
        self._inboxes = [
            Inbox(node, PointCloud2, "detections", self._on_detections, newest_wins=True)
        ]
        self._advice = (
            f": is lidar_node running, and does it get {node.resolve_topic_name('scan')}?"
        )
        if nav2.scan_topic:
            scans = Inbox(node, LaserScan, nav2.scan_topic, self._on_scan, newest_wins=True)
            self._inboxes.insert(0, scans)
            self._advice = ""

    @property
    def problem(self) -> str:
        if self.meter.age <= SILENCE:
            return ""
        return f"nothing on {self._inboxes[0].topic} {self.meter.since_when}{self._advice}"

    def values(self) -> dict[str, str]:
        publishers = self._node.count_publishers(self._inboxes[-1].topic)
        return self.meter.values("detections") | {"detections publishers": str(publishers)}

    def drain(self) -> bool:
        """Handle all that waits, and say if anything did."""
        return sum(inbox.drain() for inbox in self._inboxes) > 0

    def _on_scan(self, message: LaserScan, received: float) -> None:
        self._own.tick()
        if _is_second_copy(message.header, self._scan_stamps, self._detection_stamps):
            return
        self.meter.tick()
        if self.listening:
            scan = read_scan(message, received, self._tf.locate(message.header))
            scan = limited(scan, self.settings.localizer)
            self._handle(scan, detect(scan, self.settings.detector), message.header)

    def _on_detections(self, message: PointCloud2, received: float) -> None:
        if len(self._inboxes) > 1:
            self._inboxes[0].drain()  # a scan comes before the detections made of it
            if self._own.age <= SILENCE:
                return
            if _is_second_copy(message.header, self._detection_stamps, self._scan_stamps):
                return
        self.meter.tick()
        if self.listening:
            detections = self._returns.complete(message, received, self._tf.locate(message.header))
            if not self._cut_already:
                detections = limited(detections, self.settings.localizer)
            self._handle(detections, detections, message.header)


def _is_second_copy(header: Any, of_this_topic: deque[float], of_the_other: deque[float]) -> bool:
    """Say whether the other topic has brought this sweep already, and else note its stamp."""
    stamp = stamp_to_seconds(header.stamp)
    if stamp and stamp in of_the_other:
        return True
    of_this_topic.append(stamp)
    return False
