"""A node's ear on `/tf` and `/tf_static`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy

from betamhe_ros.formats.ros.messages import frame_name, stamp_to_seconds
from betamhe_ros.formats.tf.vehicle import Seat, VehicleFrames
from betamhe_ros.nodes.base import LATCHED, RELIABLE, BaseNode, Handler, Inbox, Taken
from betamhe_ros.nodes.inputs.tf_sieve import sift

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # the ROS wheels lack it
    TFMessage = None  # type: ignore[assignment, misc, unused-ignore]

# Without tf2_msgs, the nodes of a replay pass each link by itself on topics of their own.
TF_TYPE: Any = TFMessage or TransformStamped
TF, TF_STATIC = ("/tf", "/tf_static") if TFMessage else ("replayed_tf", "replayed_tf_static")

# The whole site may talk on /tf. The vehicle's odometry must outlast a slow scan in this queue.
_CROWDED = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)


class TfListener:
    """Feeds `frames`. Each message from /tf goes to `on_moving`, if that is given, to be added."""

    def __init__(
        self, node: BaseNode, frames: VehicleFrames, on_moving: Handler | None = None
    ) -> None:
        self._node = node
        self.frames = frames
        self._on_moving = on_moving or self._add_moving
        self._static: Inbox | None = None
        self._moving: Inbox | None = None
        if TFMessage is not None or node.lossless:
            add = _whole(lambda message, _: frames.add_static(message))
            self._static = Inbox(node, TF_TYPE, TF_STATIC, add, LATCHED)
        self.follow_moving(True)

    def follow_moving(self, wanted: bool) -> None:
        """A busy /tf is costly to hear, so a node that has no use for it may stop."""
        node = self._node
        if wanted and self._static and not self._moving:
            qos = RELIABLE if node.lossless else _CROWDED
            self._moving = Inbox(
                node, TF_TYPE, TF, _whole(self._on_moving), qos, sieve=self._own_links
            )
        elif self._moving and not wanted:
            self._moving.close()
            self._moving = None

    def drain(self) -> None:
        for inbox in filter(None, (self._static, self._moving)):
            inbox.drain()

    def seat(self, header: Any) -> Seat | None:
        """Where the lidar was when it took a sweep, by all that has arrived."""
        self.drain()
        return self.frames.seat(frame_name(header.frame_id), stamp_to_seconds(header.stamp))

    def _own_links(self, serialized: Sequence[Taken]) -> Sequence[Taken]:
        return sift(serialized, self.frames.buffer.frames_in_use)

    def _add_moving(self, message: Any, _received: float) -> None:
        self.frames.add_moving(message)


def _whole(handle: Handler) -> Callable[[Any, float], None]:
    if TFMessage is not None:
        return handle
    return lambda link, received: handle(SimpleNamespace(transforms=[link]), received)
