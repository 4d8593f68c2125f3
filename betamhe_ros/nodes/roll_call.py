"""How the nodes of a replay show that each hears every other.

DDS introduces processes pair by pair, and a pair that misses its first chance meets seconds later.
That the player hears two nodes therefore does not show that they hear each other.
"""

from __future__ import annotations

from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import String

_TOPIC = "_roll_call"  # hidden; a message is a node's name, and then all the names it has heard


class RollCall:
    """Make it last: DDS announces a node's topics in order, so if this one works, all do."""

    def __init__(self, node: Node, latched: QoSProfile) -> None:
        self._node = node
        self._heard_by: dict[str, list[str]] = {}
        self._publisher = node.create_publisher(String, _TOPIC, latched)
        node.create_subscription(String, _TOPIC, self._hear, latched)
        self._answer()

    def awaited(self) -> str:
        """The first introduction that is still to come, if any is."""
        for name, heard in self._heard_by.items():
            if strangers := [other for other in self._heard_by if other not in heard]:
                return f"{name} to hear {strangers[0]}"
        present = self._node.count_publishers(self._publisher.topic_name)
        return "a node to answer the roll call" if len(self._heard_by) < present else ""

    def _hear(self, message: String) -> None:
        name, *heard = message.data.split(" ")
        is_new = name not in self._heard_by
        self._heard_by[name] = heard
        if is_new:
            self._answer()

    def _answer(self) -> None:
        self._publisher.publish(String(data=" ".join([self._node.get_name(), *self._heard_by])))
