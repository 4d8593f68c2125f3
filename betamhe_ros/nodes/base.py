"""What every node of ours has: checked parameters, a way to end, and input that cannot crash it."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import ExitStack
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.timer import Timer

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.messages import NANOSECONDS, cause_of
from betamhe_ros.nodes.link_settings import LinkSettings
from betamhe_ros.nodes.parameters import Parameters
from betamhe_ros.nodes.roll_call import RollCall

# A best-effort subscription hears reliable and best-effort publishers alike, and never holds a
# driver up. The queue is deep so that a node can count what it skips.
ANY_PUBLISHER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=100)
LATCHED = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LAST_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as Nav2's map

MAX_BACKLOG = 5  # scans that are worked off in order after a hiccup; of more, only the newest is
_LONGEST_TURN = 0.5  # s for working them off, since the node answers nothing else meanwhile
_MOMENT = 1e-3  # s; less than messages take to travel
_WARNING_PERIOD = 5.0  # s

Handler = Callable[[Any, float], None]  # of a message, and when it was received


class BaseNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(
            name,
            allow_undeclared_parameters=True,  # so that the refusal can name the nearest one
            automatically_declare_parameters_from_overrides=True,
        )
        self.parameters = Parameters(self)
        self.lossless = self.parameters.declare(LinkSettings).lossless
        self.input_qos = LATCHED if self.lossless else ANY_PUBLISHER
        self.output_qos = LATCHED if self.lossless else RELIABLE
        self.resources = ExitStack()  # closed after `finish`
        self.dropped: Counter[str] = Counter()  # messages, by cause
        self.done = False
        self.roll_call: RollCall | None = None
        self._idle: Collection[Subscription] = ()
        self._idle_until = 0.0

    def begin(self) -> None:
        """Called once, when the node has all its topics."""
        if self.lossless:
            self.roll_call = RollCall(self, LATCHED)

    def finish(self) -> None:
        """Called once, when the node is done or a signal has come."""

    def note_idle(self, subscriptions: Collection[Subscription]) -> None:
        """These have just been seen to hold no message."""
        self._idle, self._idle_until = subscriptions, time.monotonic() + _MOMENT

    def is_idle(self, subscription: Subscription) -> bool:
        """Whether to look for a message would be a waste of time. A replay would rather be sure."""
        recent = time.monotonic() < self._idle_until and not self.lossless
        return recent and subscription in self._idle

    def now(self) -> float:
        clock = self.get_clock()
        return clock.now().nanoseconds / NANOSECONDS if clock.ros_time_is_active else time.time()

    def every(self, period: float, callback: Callable[[], None]) -> Timer:
        """A timer that keeps going when simulated time stops."""
        return self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def let_through() -> None:
    """Give the core to the threads that deliver what has just been published."""
    os.sched_yield()


class _Never(MutuallyExclusiveCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """A subscription that takes its whole queue at once, and drops what cannot be read.

    One that `wakes` nothing is read only by `drain`.
    """

    def __init__(
        self,
        node: BaseNode,
        kind: type,
        topic: str,
        handle: Handler,
        qos: QoSProfile | None = None,
        *,
        newest_wins: bool = False,
        wakes: bool = True,
    ) -> None:
        self._node, self._handle, self._newest_wins = node, handle, newest_wins
        try:
            self.subscription: Subscription = node.create_subscription(
                kind,
                topic,
                self._receive,
                qos or node.input_qos,
                callback_group=None if wakes else _Never(),
            )
        except (NameValidationException, RuntimeError) as error:  # a parameter may name the topic
            cause = str(error).partition("\n")[0].partition(", at ")[0].rstrip(":")
            raise InputError(f"cannot subscribe to {topic!r}: {cause}") from None
        self._warned = "", 0.0
        self.topic: str = self.subscription.topic_name

    def drain(self, first: Any = None) -> bool:
        """Handle all that waits, and say if anything did. The executor takes only one a turn."""
        subscription, taken = self.subscription, []
        if first is None and self._node.is_idle(subscription):
            return False
        with subscription.handle:
            while pair := subscription.handle.take_message(subscription.msg_type, False):
                taken.append(pair)
        if first is None and not taken:
            return False
        now = self._node.now()
        waiting = [(message, self._arrival(details, now)) for message, details in taken]
        if first is not None:
            waiting.insert(0, (first, waiting[0][1] if waiting else now))
        deadline = time.monotonic() + _LONGEST_TURN if len(waiting) <= MAX_BACKLOG else 0.0
        for place, (message, received) in enumerate(waiting, 1):
            if self._newest_wins and place < len(waiting) and time.monotonic() > deadline:
                self._node.dropped[f"{self.topic}: skipped to catch up"] += 1
                continue
            try:
                self._handle(message, received)
            except InputError as error:
                self._node.dropped[f"{self.topic}: {cause_of(error)}"] += 1
                self._warn(error)
        return True

    def _receive(self, message: Any) -> None:
        self.drain(message)

    def _warn(self, error: InputError) -> None:
        """Each cause once in a while, however often it comes."""
        cause, now = cause_of(error), time.monotonic()
        if cause != self._warned[0] or now - self._warned[1] > _WARNING_PERIOD:
            self._warned = cause, now
            self._node.get_logger().warning(f"refused a message on {self.topic}: {error}")

    def _arrival(self, details: Any, now: float) -> float:
        """DDS notes the wall time of a message's arrival, however long it then waits."""
        noted = details.get("received_timestamp") if isinstance(details, dict) else None
        simulated = self._node.get_clock().ros_time_is_active
        return min(noted / NANOSECONDS, now) if noted and not simulated else now
