"""`player_node`: plays a bag on simulated time, with the faults of the scene."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import String

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import timed_messages
from betamhe_ros.formats.bags import open_bag
from betamhe_ros.formats.events import PAUSE, Event, stamp_of
from betamhe_ros.formats.maps import load_map
from betamhe_ros.formats.message_writer import ROS_MESSAGES
from betamhe_ros.formats.messages import NANOSECONDS
from betamhe_ros.formats.topics import CLOUD, ODOMETRY
from betamhe_ros.localization.inputs import Mounting, Velocity
from betamhe_ros.nodes.base import LATCHED, MAX_BACKLOG, BaseNode
from betamhe_ros.nodes.replay_settings import ReplaySettings
from betamhe_ros.nodes.tf_bridge import TFMessage
from betamhe_ros.simulation.faults import Faults, SceneFaults

# Commands go out under a name that no drive listens to. They are stamped with their receive
# time, so that the result does not hang on the order in which they and /clock arrive.
_OUTPUTS = {
    "/scan": (LaserScan, "scan"),
    "/points": (PointCloud2, "points"),
    "/detections": (PointCloud2, "clean_detections"),
    "/cmd_vel": (TwistStamped, "replayed_cmd_vel"),
    "/odom": (Odometry, "odom"),
    "/ground_truth": (PoseStamped, "ground_truth"),
}
_SWEEPS = ("/scan", "/points", "/detections")
_CHAIN = ("clean_detections", "detections", "end_of_bag")  # heard once every node is up
_IN_FLIGHT = MAX_BACKLOG - 2  # scans without a result; so no rate makes the estimator skip
_POLL = 0.05  # s
_SETTLE = 0.5  # s; a publisher learns of a subscriber a little before the reverse
_RESULT_TIMEOUT = 3.0  # s after which a scan is given up
_START_TIMEOUT = 60.0  # s for the other nodes of a replay

Steps = Iterator[float]  # yields how many seconds to wait


class PlayerNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("player_node")
        self._replay = replay = self.parameters.declare(ReplaySettings)
        self._settings = settings = self.parameters.declare_settings()
        faults = self.parameters.declare(Faults)
        self.parameters.accept_changes()
        self._scene = SceneFaults(faults, settings, load_map(settings.localizer))
        opened = open_bag(replay.path, replay.topics, settings.frames.base_frame)
        self._bag = self.resources.enter_context(opened)

        # A publisher that stays silent would have the other nodes prepare for it.
        held = {topic.type for topic in (*self._bag.selection.lidar, *self._bag.selection.motion)}
        unused = [
            key for key, kind in (("/odom", ODOMETRY), ("/points", CLOUD)) if kind not in held
        ]
        self._outputs: dict[str, Publisher] = {
            key: self.create_publisher(kind, name, self.output_qos)
            for key, (kind, name) in _OUTPUTS.items()
            if key not in unused
        }
        if TFMessage is not None:
            self._outputs["/tf_static"] = self.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._clock_out = self.create_publisher(Clock, "/clock", 10)
        self._end = self.create_publisher(String, "end_of_bag", self.output_qos)
        self._results = self.create_subscription(
            String, "scan_results", self._on_result, self.output_qos
        )
        self._sent = self._answered = self._given_up = self._true_poses = 0
        self._held = False
        self._steps = self._play()
        self._timer = self.every(_POLL, self._advance)

    def _advance(self) -> None:
        wait = next(self._steps, None)
        self.done = wait is None
        self._timer.timer_period_ns = max(round((wait or 0.0) * NANOSECONDS), 1)
        self._timer.reset()

    def _on_result(self, _: String) -> None:
        self._answered += 1
        if self._held:
            self._advance()

    def _play(self) -> Steps:
        yield from self._wait_for_subscribers()
        if TFMessage is None and self._bag.mounting and self.lossless:
            yield from self._hand_over(self._bag.mounting)
        self.get_logger().info(f"playing {self._bag.scan_count:,} scans of {self._replay.path}")
        due, now = time.monotonic(), None
        for topic, received, message in self._messages():
            if received != now:
                # Simulated time jumps over a pause in the recording.
                step = min(max(received - (now or received), 0.0), PAUSE) / self._replay.rate
                due, now = max(due + step, time.monotonic() - _POLL), received
                yield due - time.monotonic()
                yield from self._wait_for_results(_IN_FLIGHT)
                self._clock_out.publish(Clock(clock=ROS_MESSAGES.stamp(received)))
            self._outputs[topic].publish(message)
            self._sent += topic in _SWEEPS
            self._true_poses += topic == "/ground_truth"
        yield from self._wait_for_results(1)
        self._end.publish(String(data=self._summary()))
        while self._end.get_subscription_count():  # our exit would end the launch too early
            yield _POLL

    def _messages(self) -> Iterator[tuple[str, float, Any]]:
        def playable() -> Iterator[Event]:
            for event in self._scene.apply(self._bag.events()):
                if isinstance(event, Velocity) and not event.time:
                    yield replace(event, time=stamp_of(event))
                elif TFMessage is not None or not isinstance(event, Mounting):
                    yield event

        return timed_messages(playable(), ROS_MESSAGES, self._settings.frames.base_frame)

    def _wait_for_subscribers(self) -> Steps:
        deadline, told = time.monotonic() + _START_TIMEOUT, False
        while missing := self._unheard():
            if self.lossless and time.monotonic() > deadline:
                raise InputError(f"nothing subscribed to {missing} within {_START_TIMEOUT:g} s")
            if not told:
                told = True
                self.get_logger().info(f"waiting for a subscriber to {missing}")
            yield _POLL
        yield _SETTLE

    def _unheard(self) -> str:
        """The first topic that still lacks its subscriber, if any does."""
        chain = [self.resolve_topic_name(name) for name in _CHAIN if self.lossless]
        missing = [topic for topic in chain if not self.count_subscribers(topic)]
        heard = {key for key, each in self._outputs.items() if each.get_subscription_count()}
        needed = ["/scan", "/cmd_vel"] if chain else [] if heard & set(_SWEEPS) else ["/scan"]
        missing += [self._outputs[key].topic_name for key in needed if key not in heard]
        return missing[0] if missing else ""

    def _wait_for_results(self, in_flight: int) -> Steps:
        deadline, self._held = time.monotonic() + _RESULT_TIMEOUT, True
        while self._sent - self._answered - self._given_up >= in_flight:
            if time.monotonic() > deadline or not self.count_publishers(self._results.topic_name):
                self._given_up = self._sent - self._answered
            else:
                yield _POLL
        self._held = False

    def _hand_over(self, mounting: Mounting) -> Steps:
        """Without tf2_msgs the mounting goes to the estimator as a parameter, if it has none."""
        getter = self.create_client(GetParameters, "estimator_node/get_parameters")
        setter = self.create_client(SetParameters, "estimator_node/set_parameters")
        while not (getter.service_is_ready() and setter.service_is_ready()):
            yield _POLL
        call = getter.call_async(GetParameters.Request(names=["lidar_mounting"]))
        while not call.done():
            yield _POLL
        if not call.result().values[0].double_array_value:
            values = {
                "lidar_upside_down": mounting.upside_down,
                "lidar_mounting": [mounting.x, mounting.y, mounting.yaw],
            }
            changes = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
            call = setter.call_async(SetParameters.Request(parameters=changes))
            while not call.done():
                yield _POLL

    def _summary(self) -> str:
        dropped = self._bag.dropped.copy()
        dropped["scan that got no result"] += self._sent - self._answered
        remarks = {
            "dropped": +dropped,
            "warnings": self._bag.warnings,
            "jumps": self._scene.jumps,
            "pushed": self._scene.pushed,
        }
        counts = {"results": self._answered, "true_poses": self._true_poses}
        return json.dumps({"remarks": remarks, "counts": counts})
