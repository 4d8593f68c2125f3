"""What every node of ours has: checked parameters, a way to end, and input that cannot crash it."""

from __future__ import annotations

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from rclpy.timer import Timer

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.messages import NANOSECONDS, cause_of
from betamhe_ros.nodes.arrival import arrival_time
from betamhe_ros.nodes.link_settings import LinkSettings
from betamhe_ros.nodes.parameters import Parameters
from betamhe_ros.nodes.roll_call import RollCall
from betamhe_ros.nodes.time_budget import OwnTime, TimeBudget

# A best-effort subscription hears reliable and best-effort publishers alike, and never holds a
# driver up. The queue is deep so that a node can count what it skips.
ANY_PUBLISHER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=100)
LATCHED = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LAST_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as Nav2's map

MAX_BACKLOG = 5  # scans that are worked off in order after a hiccup; of more, only the newest is
_LONGEST_TURN = 0.5  # s for working them off, since the node answers nothing else meanwhile
KEPT_OF_A_FLOOD = 10  # messages, the newest of a topic that has spent its time budget
_MOMENT = 1e-3  # s; less than messages take to travel
_JUST_RESTED = 0.1  # s after a rest in which a message has likely had to wait for its end
_WARNING_PERIOD = 5.0  # s
_MOST_CAUSES = 20  # of a topic's refusals that are told apart, since a cause may quote a message
_SKIPPED = "skipped to catch up"


class Taken(NamedTuple):
    message: Any  # bytes while it is serialized
    received: float


Handler = Callable[[Any, float], None]  # of a message, and when it was received
Sieve = Callable[[Sequence[Taken]], Sequence[Taken]]  # picks the serialized messages that matter


class BaseNode(Node):
    is_only_for_replays = False

    def __init__(self, name: str) -> None:
        self.inboxes: dict[Subscription, Inbox] = {}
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
        self.own_time = OwnTime()
        self.done = False
        self.roll_call: RollCall | None = None
        self.is_stopping: Callable[[], bool] = lambda: False  # whether a signal has come

    def begin(self) -> None:
        """Called once, when the node has all its topics."""
        if self.lossless:
            self.roll_call = RollCall(self, LATCHED)

    def finish(self) -> None:
        """Called once, when the node is done or a signal has come."""

    def destroy_subscription(self, subscription: Subscription) -> bool:
        self.inboxes.pop(subscription, None)
        return bool(super().destroy_subscription(subscription))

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


def _newest_few(serialized: Sequence[Taken]) -> Sequence[Taken]:
    return serialized[-KEPT_OF_A_FLOOD:]


class Inbox:
    """A subscription that drops what cannot be read, and that no flood can keep the node busy with.

    Of a topic of sweeps, the `newest_wins` once the node falls behind. Every other topic has a
    `TimeBudget`. When that is spent, a latched topic's messages stay in their queue, and of any
    other topic's only those that the `sieve` picks are handled. A replay has no budgets.

    An inbox that `wakes` nothing is read only by `drain`.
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
        sieve: Sieve = _newest_few,
    ) -> None:
        qos = qos or node.input_qos
        try:
            self.subscription: Subscription = node.create_subscription(
                kind,
                topic,
                lambda message: self._deliver(Taken(message, node.now())),  # for another executor
                qos,
                callback_group=None if wakes else _Never(),
            )
        except (NameValidationException, RuntimeError) as error:  # a parameter may name the topic
            cause = str(error).partition("\n")[0].partition(", at ")[0].rstrip(":")
            raise InputError(f"cannot subscribe to {topic!r}: {cause}") from None
        node.inboxes[self.subscription] = self
        self.topic: str = self.subscription.topic_name
        self.idle_at = -math.inf  # when the executor last saw it empty, by `time.monotonic`
        self._emptied_at = time.monotonic()
        self._node = node
        self._handle = handle
        self._newest_wins = newest_wins
        self._sieve = sieve
        self._depth: int = qos.depth
        self._is_latched = qos.durability == DurabilityPolicy.TRANSIENT_LOCAL
        self._budget = TimeBudget(node.own_time)
        self._warned_at: dict[str, float] = {}  # by cause

    @property
    def rest_left(self) -> float:
        """The seconds for which the inbox is not to wake the node, if this is positive."""
        return self._budget.rest_left

    def close(self) -> None:
        self._node.destroy_subscription(self.subscription)

    def drain(self) -> bool:
        """Handle what waits, and say if anything did."""
        lossless = self._node.lossless
        if time.monotonic() < self.idle_at + _MOMENT and not lossless:  # a replay makes sure
            return False
        if self._newest_wins:
            return self._drain_sweeps()
        if lossless:
            waiting = list(self._take())
            for taken in waiting:
                self._deliver(taken)
            return bool(waiting)
        if self._is_latched and self.rest_left > 0:
            return False
        with self._budget.charging():
            return self._drain_within_budget()

    def _drain_sweeps(self) -> bool:
        waiting = list(self._take())
        deadline = time.monotonic() + self._time_for_backlog(len(waiting))
        for taken in waiting[:-1]:
            if time.monotonic() >= deadline or self._node.is_stopping():
                self._node.dropped[f"{self.topic}: {_SKIPPED}"] += 1
            else:
                self._deliver(taken)
        if waiting:
            self._deliver(waiting[-1])
        return bool(waiting)

    def _time_for_backlog(self, sweeps: int) -> float:
        return _LONGEST_TURN if sweeps <= MAX_BACKLOG else 0.0

    def _drain_within_budget(self) -> bool:
        just_rested = self.rest_left > -_JUST_RESTED
        found = False
        for taken in self._take():
            found = True
            self._deliver(taken)
            if self._budget.is_spent:
                break
        else:
            return found
        if not self._is_latched:
            self._thin_out()
        elif just_rested:
            self._warn_of_flood("must wait")
        return True

    def _thin_out(self) -> None:
        waiting = list(self._take(serialized=True))
        picked = self._sieve(waiting)
        if skipped := len(waiting) - len(picked):
            self._node.dropped[f"{self.topic}: {_SKIPPED}"] += skipped
            self._warn_of_flood("are skipped")
        for taken in picked:
            try:
                message = deserialize_message(taken.message, self.subscription.msg_type)
            except RuntimeError:  # DDS, too, passes over what it cannot deserialize
                continue
            self._deliver(Taken(message, taken.received))

    def _take(self, serialized: bool = False) -> Iterator[Taken]:
        """Take no more than the queue can hold, since a flood refills it as it is emptied."""
        subscription = self.subscription
        simulated = self._node.get_clock().ros_time_is_active
        for _ in range(self._depth):
            if subscription not in self._node.inboxes:  # a handler has closed it
                return
            now = time.time()
            pair = subscription.handle.take_message(subscription.msg_type, serialized)
            if not pair:
                self._emptied_at = time.monotonic()
                return
            message, details = pair
            if simulated:
                yield Taken(message, self._node.now())
            else:
                since_empty = time.monotonic() - max(self.idle_at, self._emptied_at)
                yield Taken(message, arrival_time(details, now - since_empty, taken_at=now))

    def _deliver(self, taken: Taken) -> None:
        try:
            self._handle(taken.message, taken.received)
        except InputError as error:
            cause = cause_of(error)
            if cause not in self._warned_at and len(self._warned_at) >= _MOST_CAUSES:
                cause = "refused for another cause"
            self._node.dropped[f"{self.topic}: {cause}"] += 1
            self._warn(cause, f"refused a message on {self.topic}: {error}")

    def _warn_of_flood(self, fate: str) -> None:
        text = f"falling behind on {self.topic}: some of its messages {fate}, to keep up with scans"
        self._warn(_SKIPPED, text)

    def _warn(self, cause: str, text: str) -> None:
        """Log each cause once in a while, however often it comes."""
        now = time.monotonic()
        if now - self._warned_at.get(cause, -math.inf) > _WARNING_PERIOD:
            self._warned_at[cause] = now
            self._node.get_logger().warning(text)
