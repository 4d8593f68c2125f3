"""The heartbeat by which Nav2's lifecycle manager knows that an active node lives."""

from __future__ import annotations

import threading
import uuid

from betamhe_ros.nodes.base import RELIABLE, BaseNode

try:
    from bond.msg import Status
except ImportError:  # it comes with Nav2, and nothing else asks for a bond
    Status = None  # type: ignore[assignment, misc, unused-ignore]

_TIMEOUT = 4.0  # s, as Nav2's own nodes state it


class Bond:
    """It beats in a thread, or a long search of the map would have the manager stop everything."""

    def __init__(self, node: BaseNode, period: float) -> None:
        self._node, self._period = node, period
        wanted = Status is not None and period > 0
        self._publisher = node.create_publisher(Status, "bond", RELIABLE) if wanted else None
        self._broken = threading.Event()
        self._thread: threading.Thread | None = None

    def form(self) -> None:
        if self._publisher:
            self._broken.clear()
            self._thread = threading.Thread(target=self._beat, daemon=True)
            self._thread.start()

    def sever(self) -> None:
        if self._thread:
            self._broken.set()
            self._thread.join()
            self._thread = None

    def _beat(self) -> None:
        status = Status(
            id=self._node.get_name(),
            instance_id=str(uuid.uuid4()),
            active=True,
            heartbeat_timeout=_TIMEOUT,
            heartbeat_period=self._period,
        )
        self._send(status)
        while not self._broken.wait(self._period):
            self._send(status)
        status.active = False
        self._send(status)

    def _send(self, status: Status) -> None:
        if self._publisher and self._publisher.get_subscription_count():
            status.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(status)
