"""`player_node`: plays a bag on simulated time, with the faults of the scene."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Trigger

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import timed_messages
from betamhe_ros.formats.bags import open_bag
from betamhe_ros.formats.events import PAUSE, Event, stamp_of
from betamhe_ros.formats.grids import load_grid
from betamhe_ros.formats.maps import load_map
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES, MessageWriter
from betamhe_ros.formats.ros.messages import NANOSECONDS
from betamhe_ros.formats.ros.names import CLOUD
from betamhe_ros.formats.ros.serialization import TF_MESSAGE
from betamhe_ros.formats.ros.start_poses import RELOCALIZE_TOPIC, START_POSE_TOPIC
from betamhe_ros.nodes.base import LATCHED, MAX_BACKLOG, RELIABLE, BaseNode
from betamhe_ros.nodes.inputs.tf import TF, TF_STATIC, TF_TYPE, TFMessage
from betamhe_ros.nodes.replay.settings import ReplaySettings
from betamhe_ros.preprocessing.inputs import ExternalPose, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.simulation.faults import Faults, SceneFaults

# Commands go out under a name that no drive listens to. They are stamped with their receive
# time, so that the result does not hang on the order in which they and /clock arrive.
_OUTPUTS = {
    "/scan": (LaserScan, "scan"),
    "/points": (PointCloud2, "points"),
    "/detections": (PointCloud2, "clean_detections"),
    "/returns": (PointCloud2, "returns"),  # a fault of the cones turns a cloud into detections
    "/cmd_vel": (TwistStamped, "replayed_cmd_vel"),
    "/odom": (Odometry, "odom"),
    "/external_pose": (PoseWithCovarianceStamped, "external_pose"),
    START_POSE_TOPIC: (PoseWithCovarianceStamped, "initialpose"),
    "/ground_truth": (PoseStamped, "ground_truth"),
}
_SWEEPS = ("/scan", "/points", "/detections")
_CHAIN = ("clean_detections", "detections", "returns", "end_of_bag")  # heard once all are up
_IN_FLIGHT = MAX_BACKLOG - 2  # scans without a result; so no rate makes the estimator skip
_POLL = 0.05  # s
_SETTLE = 0.5  # s; a publisher learns of a subscriber a little before the reverse
_RESULT_TIMEOUT = 3.0  # s after which a scan is given up
_REPLAY_TIMEOUT = 15.0  # s; the same among the five nodes, where a scan is only ever late
_START_TIMEOUT = 60.0  # s for the other nodes of a replay
_NO_POSE = Pose(math.nan, math.nan)  # so that none is made up for odometry that had none

Steps = Iterator[float]  # yields how many seconds to wait


class PlayerNode(BaseNode):
    is_only_for_replays = True

    def __init__(self) -> None:
        super().__init__("player_node")
        replay = self.parameters.declare(ReplaySettings)
        self._replay = replay
        settings = self.parameters.declare_settings()
        faults = self.parameters.declare(Faults)
        self.parameters.accept_changes()
        self._map_frame = settings.frames.map_frame
        self._scene = SceneFaults(
            faults, settings, load_map(settings.localizer), load_grid(settings.localizer)
        )
        opened = open_bag(replay.path, replay.topics, settings, piece=replay.piece)
        self._bag = self.resources.enter_context(opened)

        # A publisher that stays silent would have the other nodes prepare for it.
        clouds = any(topic.type == CLOUD for topic in self._bag.selection.lidar)
        used = {"/odom": self._bag.has_odometry, "/points": clouds, "/returns": clouds}
        used["/external_pose"] = bool(self._bag.selection.external)
        used[START_POSE_TOPIC] = bool(self._bag.selection.start_poses)
        if used[START_POSE_TOPIC]:
            self._relocalize = self.create_client(Trigger, "relocalize")
        self._outputs: dict[str, Publisher] = {
            key: self.create_publisher(kind, name, self.output_qos)
            for key, (kind, name) in _OUTPUTS.items()
            if used.get(key, True)
        }
        self._outputs["/tf_static"] = self.create_publisher(TF_TYPE, TF_STATIC, LATCHED)
        if any(map(self._bag.moves, self._bag.lidar_frames)):
            self._outputs["/tf"] = self.create_publisher(TF_TYPE, TF, RELIABLE)
        self._clock_out = self.create_publisher(Clock, "/clock", 10)
        self._end = self.create_publisher(String, "end_of_bag", self.output_qos)
        self._results = self.create_subscription(
            String, "scan_results", self._on_result, self.output_qos
        )
        self._sent = 0
        self._answered = 0
        self._given_up = 0
        self._true_poses = 0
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
        self._given_up = min(self._given_up, self._sent - self._answered)  # it may be a late one
        if self._held:
            self._advance()

    def _play(self) -> Steps:
        yield from self._wait_for(self._unheard)
        yield _SETTLE
        if self.roll_call:
            yield from self._wait_for(self.roll_call.awaited)
        self.get_logger().info(f"playing {self._bag.scan_count:,} scans of {self._replay.path}")
        due = time.monotonic()
        now = None
        for topic, received, message in self._messages():
            if received != now:
                # Simulated time jumps over a pause in the recording.
                step = min(max(received - (now or received), 0.0), PAUSE) / self._replay.rate
                due = max(due + step, time.monotonic() - _POLL)
                now = received
                yield due - time.monotonic()
                yield from self._wait_for_results(1 if self.lossless else _IN_FLIGHT)
                self._clock_out.publish(Clock(clock=ROS_MESSAGES.stamp(received)))
            if self.lossless and topic != "/ground_truth":
                # Nothing overtakes a sweep, so its pose is the one that an offline replay gives.
                yield from self._wait_for_results(1)
            self._publish(topic, message)
            self._sent += topic in _SWEEPS
            self._true_poses += topic == "/ground_truth"
        yield from self._wait_for_results(1)
        self._end.publish(String(data=self._summary()))
        while self._end.get_subscription_count():  # our exit would end the launch too early
            yield _POLL

    def _publish(self, topic: str, message: Any) -> None:
        if topic == RELOCALIZE_TOPIC:
            self._relocalize.call_async(Trigger.Request())
            return
        parts = [message]
        if isinstance(message, SimpleNamespace):  # a TFMessage, for want of that type
            parts = message.transforms or [TransformStamped()]
        for part in parts:
            self._outputs[topic].publish(part)

    def _messages(self) -> Iterator[tuple[str, float, Any]]:
        def playable() -> Iterator[Event]:
            for event in self._scene.apply(self._bag.events()):
                if isinstance(event, Velocity):
                    yield replace(event, time=stamp_of(event), pose=event.pose or _NO_POSE)
                elif isinstance(event, ExternalPose):
                    yield replace(event, time=stamp_of(event))
                else:
                    yield event

        def kind(name: str) -> Any:
            missing = name == TF_MESSAGE and TFMessage is None
            return SimpleNamespace if missing else ROS_MESSAGES.types(name)

        def moves(lidar: str) -> bool:
            return "/tf" in self._outputs and self._bag.moves(lidar)

        write = MessageWriter(kind, ROS_MESSAGES.sequence)
        return timed_messages(playable(), write, self._bag.base_frame, moves, self._map_frame)

    def _wait_for(self, awaited: Callable[[], str]) -> Steps:
        deadline = time.monotonic() + _START_TIMEOUT
        told = False
        while missing := awaited():
            if self.lossless and time.monotonic() > deadline:
                raise InputError(f"waited {_START_TIMEOUT:g} s in vain for {missing}")
            if not told:
                told = True
                self.get_logger().info(f"waiting for {missing}")
            yield _POLL

    def _unheard(self) -> str:
        """The first subscriber that is still missing, if any is."""
        chain = [self.resolve_topic_name(name) for name in _CHAIN if self.lossless]
        missing = [topic for topic in chain if not self.count_subscribers(topic)]
        heard = {key for key, each in self._outputs.items() if each.get_subscription_count()}
        needed = ["/scan", "/cmd_vel"] if chain else [] if heard & set(_SWEEPS) else ["/scan"]
        missing += [self._outputs[key].topic_name for key in needed if key not in heard]
        return f"a subscriber to {missing[0]}" if missing else ""

    def _wait_for_results(self, in_flight: int) -> Steps:
        patience = _REPLAY_TIMEOUT if self.lossless else _RESULT_TIMEOUT
        deadline = time.monotonic() + patience
        self._held = True
        while self._sent - self._answered - self._given_up >= in_flight:
            if time.monotonic() > deadline or not self.count_publishers(self._results.topic_name):
                self._given_up = self._sent - self._answered
            else:
                yield _POLL
        self._held = False

    def _summary(self) -> str:
        dropped = self._bag.dropped.copy()
        dropped["scan that got no result"] += self._sent - self._answered
        remarks = {
            "dropped": +dropped,
            "warnings": self._bag.warnings,
            "jumps": self._scene.jumps,
            "pushed": self._scene.pushed,
            "external_poses": self._bag.external_count,
        }
        counts = {"results": self._answered, "true_poses": self._true_poses}
        return json.dumps({"remarks": remarks, "counts": counts})
