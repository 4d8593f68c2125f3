"""An executor that hands a message to its callback at once."""

from __future__ import annotations

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription

from betamhe_ros.formats.ros.messages import NANOSECONDS
from betamhe_ros.nodes.base import BaseNode


class _WithoutSubscriptions(SingleThreadedExecutor):
    def can_execute(self, entity: Any) -> bool:
        return not isinstance(entity, Subscription) and super().can_execute(entity)


class Executor:
    """Serves the subscriptions itself, and leaves timers, services and QoS events to rclpy.

    For each message, rclpy's own executor makes a task and builds its whole wait set twice, which
    takes longer than localizing a scan.
    """

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._general = _WithoutSubscriptions()
        self._general.add_node(node)

    def spin_once(self, timeout: float) -> None:
        """Wait for at most `timeout` seconds, and do what is due."""
        node = self._node
        subscriptions = []
        for subscription in node.subscriptions:
            inbox = node.inboxes.get(subscription)
            if inbox and (rest := inbox.rest_left) > 0:
                timeout = min(timeout, rest)
            elif subscription.callback_group.can_execute(subscription):
                subscriptions.append(subscription)

        wait_set = self._wait(subscriptions, timeout)
        arrived = self._sort_out_idle(subscriptions, wait_set.get_ready_entities("subscription"))
        for subscription in arrived:
            self._serve(subscription)

        due = sum(len(wait_set.get_ready_entities(kind)) for kind in ("timer", "service"))
        if due or not arrived:
            # One turn does one thing, and one more ends its list of what was ready.
            for _ in range(due + 1):
                self._general.spin_once(0)

    def _wait(self, subscriptions: list[Subscription], timeout: float) -> Any:
        node = self._node
        timers = list(filter(self._general.can_execute, node.timers))
        services = list(filter(self._general.can_execute, node.services))
        wait_set = rclpy_implementation.WaitSet(
            len(subscriptions), 0, len(timers), 0, len(services), 0, node.context.handle
        )
        wait_set.clear_entities()
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for service in services:
            wait_set.add_service(service.handle)
        with node.own_time.idling():
            wait_set.wait(round(timeout * NANOSECONDS))
        return wait_set

    def _sort_out_idle(
        self, subscriptions: list[Subscription], ready_pointers: list[int]
    ) -> list[Subscription]:
        """Tell each empty inbox that it is, and return the subscriptions that hold a message."""
        now = time.monotonic()
        arrived = []
        for subscription in subscriptions:
            if subscription.handle.pointer in ready_pointers:
                arrived.append(subscription)
            elif inbox := self._node.inboxes.get(subscription):
                inbox.idle_at = now
        return arrived

    def _serve(self, subscription: Subscription) -> None:
        """A plain subscription, such as rclpy's own to /clock, gets one message a turn."""
        if inbox := self._node.inboxes.get(subscription):
            inbox.drain()
        elif subscription in self._node.subscriptions:  # an earlier callback may have destroyed it
            taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken:
                subscription.callback(taken[0])
