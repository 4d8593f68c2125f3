"""`lidar_node`: scans or clouds in, detections and returns out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from sensor_msgs.msg import LaserScan, PointCloud2

from betamhe_ros.declaration import SettingGroup, setting
from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import read_cloud, read_scan
from betamhe_ros.formats.ros.names import CLOUD, SCAN, topic_names
from betamhe_ros.formats.ros.returns import returns_message
from betamhe_ros.formats.tf.vehicle import VehicleFrames
from betamhe_ros.nodes.base import BaseNode, Inbox, let_through
from betamhe_ros.nodes.diagnostics import SILENCE, Diagnostics, Health, Meter
from betamhe_ros.nodes.inputs.clouds import CloudInbox
from betamhe_ros.nodes.inputs.tf import TfListener
from betamhe_ros.preprocessing.clustering import load_dbscan
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.recent import RecentDict
from betamhe_ros.settings import DetectorSettings, FrameSettings

_LOOK_PERIOD = 0.25  # s between looks at which type an extra topic has


@dataclass(frozen=True)
class LevelSettings(SettingGroup):
    base_frame: str = setting(
        FrameSettings.base_frame,
        "The frame against which a lidar is levelled.",
        live=False,
        automatic=True,
    )


class LidarNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("lidar_node")
        self._settings = self.parameters.declare(DetectorSettings, self._configure)
        frames = FrameSettings().updated(self.parameters.declare(LevelSettings).chosen())
        self.parameters.accept_changes()
        self._scans = Meter()
        self._clouds = Meter()
        self._found = 0
        self._returns = self.create_publisher(PointCloud2, "returns", self.output_qos)
        self._detections = self.create_publisher(PointCloud2, "detections", self.output_qos)
        self._tf = TfListener(self, VehicleFrames(frames))
        self._fixed: dict[str, bool] = RecentDict()  # whether /tf_static alone places each lidar
        self._scan = Inbox(self, LaserScan, "scan", self._on_scan, newest_wins=True)
        self._points = CloudInbox(self, "points", self._on_points)

        # A replay's player sends all of a bag's lidars on those two topics.
        names = () if self.lossless else topic_names(self._settings.extra_topics)
        extra = {self._resolved(name) for name in names}
        self._both_wanted = self.lossless or self._points.topic in extra
        self._extra = {
            name: Meter() for name in sorted(extra - {self._scan.topic, self._points.topic})
        }
        self._untyped = set(self._extra)
        if self._untyped:
            self.every(_LOOK_PERIOD, self._subscribe_to_extra)
        Diagnostics(self, self._check, lambda: self.dropped)
        self._topics = [self._scan.topic, self._points.topic, *self._extra]
        self.get_logger().info(f"looking for cones on {' and '.join(self._topics)}")

    def _configure(self, settings: DetectorSettings) -> None:
        self._settings = settings

    def _resolved(self, name: str) -> str:
        try:
            return str(self.resolve_topic_name(name))
        except RuntimeError:
            raise InputError(f"extra_topics: {name!r} is not a valid topic name") from None

    def _subscribe_to_extra(self) -> None:
        for topic in sorted(self._untyped):
            types = {each.topic_type for each in self.get_publishers_info_by_topic(topic)}
            take = partial(self._on_extra, topic)
            if SCAN in types:
                Inbox(self, LaserScan, topic, take, newest_wins=True)
            elif CLOUD in types:
                CloudInbox(self, topic, take)
            else:
                continue
            self._untyped.remove(topic)

    def _on_scan(self, message: LaserScan, _received: float) -> None:
        self._scans.tick()
        self._detect(message)

    def _on_points(self, message: PointCloud2, _received: float) -> None:
        self._clouds.tick()
        if self._scans.age < SILENCE and not self._both_wanted:  # many drivers publish both forms
            raise InputError(f"not used while {self._scan.topic} comes")
        self._detect(message)

    def _on_extra(self, topic: str, message: LaserScan | PointCloud2, _received: float) -> None:
        self._extra[topic].tick()
        self._detect(message)

    def _detect(self, message: LaserScan | PointCloud2) -> None:
        header = message.header
        read = read_scan if isinstance(message, LaserScan) else read_cloud
        seat = self._tf.seat(header)
        detections = detect(read(message, None, seat.tilt if seat else None), self._settings)
        if self.lossless or self._returns.get_subscription_count():
            self._returns.publish(returns_message(ROS_MESSAGES, header, detections))
        self._detections.publish(ROS_MESSAGES.detections_under(header, detections))
        let_through()
        self._found = len(detections)
        self._follow_tf(detections.frame)

    def _follow_tf(self, lidar: str) -> None:
        chain = self._tf.frames.chain_to(lidar)
        self._fixed[lidar] = chain is not None and chain.static
        self._tf.follow_moving(self.lossless or not all(self._fixed.values()))

    def _check(self) -> Health:
        if self._scans.age > SILENCE and self.count_publishers(self._points.topic):
            load_dbscan()  # a second that the first cloud is spared
        health = Health(self._scans.values("scan") | self._clouds.values("points"))
        health.values["detections in the last scan"] = str(self._found)
        health.values["detections subscribers"] = str(self._detections.get_subscription_count())
        latest = min(self._scans, self._clouds, *self._extra.values(), key=lambda meter: meter.age)
        if latest.age > SILENCE:
            topics = " or ".join(self._topics)
            health.errors.append(f"the lidar is silent: nothing on {topics} {latest.since_when}")
        for topic, meter in self._extra.items():
            health.values |= meter.values(topic)
            if latest.age <= SILENCE < meter.age:
                health.warnings.append(f"a lidar is silent: nothing on {topic} {meter.since_when}")
        return health
