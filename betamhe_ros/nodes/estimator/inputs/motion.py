"""The estimator's velocity inputs: `odom` or /tf, and `cmd_vel` in either of its types."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry

from betamhe_ros.formats.amcl import AMCL
from betamhe_ros.formats.ros.messages import read_velocity
from betamhe_ros.formats.ros.names import TWIST, TWIST_STAMPED
from betamhe_ros.nodes.base import BaseNode, Inbox
from betamhe_ros.nodes.diagnostics import SILENCE, Meter
from betamhe_ros.nodes.estimator.tf_bridge import TfBridge
from betamhe_ros.preprocessing.inputs import Velocity

_COMMAND_TYPES = {TWIST: Twist, TWIST_STAMPED: TwistStamped}
_LOOK_PERIOD = 0.25  # s between looks at who publishes cmd_vel


class MotionInputs:
    def __init__(
        self, node: BaseNode, on_velocity: Callable[[Velocity], None], tf: TfBridge, source: str
    ) -> None:
        self._node = node
        self._on_velocity = on_velocity
        self._tf = tf
        self._prefers_tf = source == "tf" or (source == "auto" and node.get_name() == AMCL)
        self._from_tf = Meter()
        tf.on_odometry = self._take_from_tf
        self._meters = {"cmd_vel": Meter(), "odom": Meter()}
        self.odometry = Inbox(node, Odometry, "odom", self._take_odometry)
        self.commands = Inbox(node, Twist, "cmd_vel", self._take_command)
        node.every(_LOOK_PERIOD, self._follow_publishers)

    def drain(self) -> None:
        """Take in every velocity that has arrived, so that a scan never overtakes one."""
        self.odometry.drain()
        self.commands.drain()
        self._tf.drain()

    def values(self) -> dict[str, str]:
        return {k: v for name, meter in self._meters.items() for k, v in meter.values(name).items()}

    def _take_odometry(self, message: Odometry, received: float) -> None:
        self._meters["odom"].tick()
        if self._prefers_tf and self._from_tf.age > SILENCE:
            self._tf.drain()  # it may have come with this message
        if not (self._prefers_tf and self._from_tf.age <= SILENCE):
            self._on_velocity(self._tf.read_odometry(message, received))

    def _take_from_tf(self, velocity: Velocity) -> None:
        """A link that has never moved yields to commands."""
        self._from_tf.tick()
        if not self._prefers_tf and (self._meters["odom"].age <= SILENCE or self.odometry.drain()):
            return
        if self._tf.odometry.moves or self._meters["cmd_vel"].age > SILENCE:
            self._on_velocity(velocity)

    def _take_command(self, message: Any, received: float) -> None:
        self._meters["cmd_vel"].tick()
        self._on_velocity(read_velocity(message, received))

    def _follow_publishers(self) -> None:
        """DDS allows a process only one type on a topic, so the subscription has to change."""
        publishers = self._node.get_publishers_info_by_topic(self.commands.topic)
        offered = [
            _COMMAND_TYPES[p.topic_type] for p in publishers if p.topic_type in _COMMAND_TYPES
        ]
        if offered and self.commands.subscription.msg_type not in offered:
            self._node.destroy_subscription(self.commands.subscription)
            self.commands = Inbox(self._node, offered[0], "cmd_vel", self._take_command)
