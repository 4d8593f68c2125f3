"""An executor that hands a message to its callback at once."""

from __future__ import annotations

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

from betamhe_ros.formats.ros.messages import NANOSECONDS
from betamhe_ros.nodes.base import BaseNode


class Executor:
    """For each message, rclpy's own executor makes a task and builds its whole wait set twice,
    which takes longer than localizing a scan. So it is left the timers, services and QoS events."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._general = node, SingleThreadedExecutor()
        self._general.add_node(node)

    def spin_once(self, timeout: float) -> None:
        """Wait for at most `timeout` seconds, and do what is due."""
        node = self._node
        subscriptions, timers, services = (
            [*filter(self._general.can_execute, entities)]
            for entities in (node.subscriptions, node.timers, node.services)
        )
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
        pointers = [(each, each.handle.pointer) for each in subscriptions]
        wait_set.wait(round(timeout * NANOSECONDS))

        ready = wait_set.get_ready_entities
        arrived = ready("subscription")
        node.note_idle([each for each, pointer in pointers if pointer not in arrived])
        for number, each in enumerate([each for each, pointer in pointers if pointer in arrived]):
            # An earlier callback may have destroyed it, or taken its message.
            if number and each not in node.subscriptions:
                continue
            if taken := each.handle.take_message(each.msg_type, False):
                each.callback(taken[0])
        due = len(ready("timer")) + len(ready("service"))
        # One turn does one thing, and one more ends its list of what was ready.
        for _ in range(due + 1 if due or not arrived else 0):
            self._general.spin_once(0)
