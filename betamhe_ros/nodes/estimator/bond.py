"""The heartbeat by which Nav2's lifecycle manager knows that an active node lives."""

from __future__ import annotations

import threading
import time
import uuid
from collections.abc import Callable

from rclpy.duration import Duration

from betamhe_ros.nodes.base import RELIABLE, BaseNode

try:
    from bond.msg import Status
except ImportError:  # it comes with Nav2, and nothing else asks for a bond
    Status = None  # type: ignore[assignment, misc, unused-ignore]

_TIMEOUT = 4.0  # s, as Nav2's own nodes state it
_FAREWELL = 0.3  # s at most for the last beat to arrive
_WATCHDOG_PERIOD = 0.5  # s
_LONGEST_CALLBACK = 2.0  # s; a node that takes longer hangs
_CELLS_PER_SECOND = 2e6  # that a slow computer prepares of a new grid, which is no hang


class Bond:
    """A thread keeps the beat steady, but only while the node's own thread keeps coming round.

    `grid_cells` gives the size of the grid that the node works on.
    """

    def __init__(self, node: BaseNode, period: float, grid_cells: Callable[[], int]) -> None:
        self._node = node
        self._period = period
        self._grid_cells = grid_cells
        self._broken = threading.Event()
        self._thread: threading.Thread | None = None
        self._publisher = None
        self._alive_at = 0.0
        if Status is not None and period > 0:
            self._publisher = node.create_publisher(Status, "bond", RELIABLE)
            node.every(_WATCHDOG_PERIOD, self._note_life)

    def form(self) -> None:
        if self._publisher:
            self._note_life()
            self._broken.clear()
            self._thread = threading.Thread(target=self._beat, daemon=True)
            self._thread.start()

    def sever(self) -> None:
        if self._thread:
            self._broken.set()
            self._thread.join()
            self._thread = None

    def _note_life(self) -> None:
        self._alive_at = time.monotonic()

    def _hangs(self) -> bool:
        allowed = _LONGEST_CALLBACK + self._grid_cells() / _CELLS_PER_SECOND
        return time.monotonic() - self._alive_at > allowed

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
            if not self._hangs():
                self._send(status)
        status.active = False
        self._send(status)
        assert self._publisher is not None
        self._publisher.wait_for_all_acked(Duration(seconds=_FAREWELL))  # the process may end next

    def _send(self, status: Status) -> None:
        if self._publisher and self._publisher.get_subscription_count():
            status.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(status)
