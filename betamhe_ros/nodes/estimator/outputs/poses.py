"""The pose on its topics: one for each scan, and dead-reckoned on a timer when scans stop."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovariance
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import NANOSECONDS, PLANAR_AXES, stamp_to_seconds
from betamhe_ros.formats.ros.quaternions import quaternion_from_yaw
from betamhe_ros.localization.outputs import Localization
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.base import LAST_LATCHED, RELIABLE, BaseNode, let_through
from betamhe_ros.nodes.estimator.tf_bridge import TfBridge
from betamhe_ros.preprocessing.cadence import SCAN_PERIOD
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import FrameSettings

_MISSED = 2  # scan periods of silence before the timer steps in; less would be mere jitter


class PoseOutputs:
    def __init__(
        self, node: BaseNode, localizer: Localizer, frames: FrameSettings, tf: TfBridge
    ) -> None:
        self._localizer = localizer
        self._tf = tf
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", RELIABLE)
        self._latched = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LAST_LATCHED)
        self._odometry = node.create_publisher(Odometry, "odometry", RELIABLE)
        self.last_pose: Pose | None = None
        # To fill one message anew is far quicker than to build its six parts.
        self._message = PoseWithCovarianceStamped(header=Header(frame_id=frames.map_frame))

    def publish(self, found: Localization, stamp: Any = None) -> None:
        """`stamp` is the scan's, which keeps the nanoseconds that a float cannot."""
        if found.pose is None:
            return
        if stamp is None or stamp_to_seconds(stamp) != found.time:
            stamp = ROS_MESSAGES.stamp(found.time)
        message = self._message
        header = message.header
        pose = message.pose
        header.stamp = stamp
        position = pose.pose.position
        orientation = pose.pose.orientation
        position.x, position.y, yaw = found.pose
        _, _, orientation.z, orientation.w = quaternion_from_yaw(yaw)
        pose.covariance.reshape(6, 6)[PLANAR_AXES] = found.covariance
        self._pose.publish(message)
        let_through()
        self._latched.publish(message)
        self.last_pose = found.pose
        if self._odometry.get_subscription_count():
            twist = TwistWithCovariance(twist=ROS_MESSAGES.twist(self._localizer.velocity))
            base = self._tf.base
            self._odometry.publish(
                Odometry(header=header, child_frame_id=base, pose=pose, twist=twist)
            )


class Metronome:
    """Calls `beat` at 15 Hz while scans are missing, with the stamps that they would have had."""

    def __init__(self, node: BaseNode, beat: Callable[[float], None]) -> None:
        self._node = node
        self._beat = beat
        self._stamp = 0.0
        self._received = 0.0
        self._beats = 0
        self._timer = node.create_timer(SCAN_PERIOD, self._tick)
        self._timer.cancel()

    def restart(self, stamp: float, received: float, scan_period: float) -> None:
        self._stamp = stamp
        self._received = received
        self._beats = 0
        # Half a period late, so that jitter neither repeats a stamp nor leaves one out.
        periods = max(round(_MISSED * scan_period / SCAN_PERIOD), _MISSED) + 0.5
        self._timer.timer_period_ns = round(periods * SCAN_PERIOD * NANOSECONDS)
        self._timer.reset()

    def stop(self) -> None:
        self._timer.cancel()

    def _tick(self) -> None:
        if not self._beats:
            self._timer.timer_period_ns = round(SCAN_PERIOD * NANOSECONDS)
            self._timer.reset()
        beats = math.floor((self._node.now() - self._received) / SCAN_PERIOD - 0.1)
        if beats > max(self._beats, _MISSED - 1):
            self._beats = beats
            self._beat(self._stamp + beats * SCAN_PERIOD)
