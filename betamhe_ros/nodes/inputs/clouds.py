"""A subscription to clouds that is as reliable as their driver."""

from __future__ import annotations

import math
import time
from functools import partial

from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2

from betamhe_ros.nodes.base import BaseNode, Handler, Inbox
from betamhe_ros.nodes.inputs.twins import POLICIES, Twins

_WARMING = 5.0  # s for a slow computer to load the library and catch up
_DEPTH = 50  # clouds, of megabytes each; as many as come in that time
_LOOK_PERIOD = 0.25  # s between looks at who publishes


class _WarmingInbox(Inbox):
    """The first cloud loads a slow library. Those that queue up meanwhile are not skipped."""

    _warm_at = math.inf

    def _time_for_backlog(self, sweeps: int) -> float:
        now = time.monotonic()
        if sweeps:
            self._warm_at = min(self._warm_at, now + _WARMING)
        return math.inf if now < self._warm_at else super()._time_for_backlog(sweeps)


class CloudInbox:
    """A cloud travels in many fragments, and best-effort loses it whole with any one of them.

    But a reliable subscription does not hear a best-effort driver. So there is one of each
    until a driver shows, and then only the one that matches it.
    """

    def __init__(self, node: BaseNode, topic: str, handle: Handler) -> None:
        self._node = node
        self._name = topic
        self._handle = handle
        self.topic: str = node.resolve_topic_name(topic)
        self._inboxes: dict[ReliabilityPolicy, Inbox] = {}
        self._twins = Twins(_DEPTH)
        if node.lossless:
            Inbox(node, PointCloud2, topic, handle, newest_wins=True)
        else:
            self._follow_publishers()
            node.every(_LOOK_PERIOD, self._follow_publishers)

    def _follow_publishers(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        offered = {publisher.qos_profile.reliability for publisher in publishers}
        for policy in POLICIES:
            wanted = policy in offered or offered.isdisjoint(POLICIES)
            if wanted and policy not in self._inboxes:
                qos = QoSProfile(depth=_DEPTH, reliability=policy)
                take = partial(self._take, policy)
                self._inboxes[policy] = _WarmingInbox(
                    self._node, PointCloud2, self._name, take, qos, newest_wins=True
                )
            elif policy in self._inboxes and not wanted:
                self._inboxes.pop(policy).close()

    def _take(self, policy: ReliabilityPolicy, message: PointCloud2, received: float) -> None:
        header = message.header
        cloud = header.frame_id, header.stamp.sec, header.stamp.nanosec
        if not self._twins.is_second(policy, cloud):
            self._handle(message, received)
