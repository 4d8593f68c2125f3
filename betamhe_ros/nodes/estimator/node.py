"""`estimator_node`: detections and velocities in, the pose out."""

from __future__ import annotations

from collections import Counter

from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Trigger

from betamhe_ros.errors import InputError
from betamhe_ros.formats import messages
from betamhe_ros.formats.maps import load_map
from betamhe_ros.formats.scan_results import ScanResult
from betamhe_ros.localization.localizer import Localizer
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.localization.settings import FrameSettings, LocalizerSettings
from betamhe_ros.nodes.base import RELIABLE, BaseNode, Inbox
from betamhe_ros.nodes.diagnostics import Diagnostics
from betamhe_ros.nodes.estimator.health import EstimatorHealth
from betamhe_ros.nodes.estimator.markers import Markers
from betamhe_ros.nodes.estimator.pose_outputs import Metronome, PoseOutputs
from betamhe_ros.nodes.motion_inputs import MotionInputs
from betamhe_ros.nodes.tf_bridge import TfBridge


class EstimatorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("estimator_node")
        settings = self.parameters.declare(LocalizerSettings, self._configure)
        self._frames = frames = self.parameters.declare(FrameSettings)
        self.parameters.accept_changes()
        self._localizer = localizer = Localizer(load_map(settings), settings)

        self._tf = TfBridge(self, frames, localizer.mount)
        self._motion = MotionInputs(self, localizer.add_velocity, self._tf.add_odometry)
        self._outputs = PoseOutputs(self, localizer, frames, self._tf)
        self._metronome = Metronome(self, self._dead_reckon)
        self._markers = Markers(self, localizer, frames.map_frame)
        self._health = EstimatorHealth(self, localizer, self._motion, self._tf)
        self._diagnostics = Diagnostics(self, self._health.check, self._all_dropped)
        self._results = self.create_publisher(String, "scan_results", self.output_qos)
        self.create_service(Trigger, "relocalize", self._relocalize)
        Inbox(self, PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, RELIABLE)
        self._scans = Inbox(self, PointCloud2, "detections", self._on_detections, newest_wins=True)
        # rclpy's first line of log is slow enough to cost scans, so it comes before any do.
        self.get_logger().info(
            f"{settings.estimator} on a map of {len(localizer.landmarks):,} landmarks"
        )

    def _on_detections(self, message: PointCloud2, received: float) -> None:
        localizer = self._localizer
        self._health.detections.tick()
        self._motion.drain()
        self._tf.see_lidar(message.header.frame_id)
        detections = messages.read_detections(message, received)
        found = localizer.update(detections)
        if found is not None:
            self._outputs.publish(found, message.header.stamp)
            self._metronome.restart(found.time, received, localizer.scan_period)
            self._health.recent.append(found)
            self._note(found)
            self._markers.show(found, detections)
        if self.lossless or self._results.get_subscription_count():
            result = ScanResult(
                found, localizer.faults, self._all_dropped(), localizer.motion_source
            )
            self._results.publish(String(data=result.to_json()))

    def _dead_reckon(self, time: float) -> None:
        if self._scans.drain():  # it was this node that stalled, and not the lidar
            return
        self._motion.drain()
        found = self._localizer.predict(time)
        self._outputs.publish(found)
        self._note(found)
        if found.status is Status.LOST:
            self._metronome.stop()

    def _note(self, found: Localization) -> None:
        """Losing the pose and finding it are told at once."""
        was_lost, self._health.latest = self._health.latest.pose is None, found
        if found.pose is None and not was_lost:
            self.get_logger().warning(f"lost: {found.reason}")
        elif found.pose is not None and was_lost:
            self.get_logger().info(
                "localized at x {:.2f}, y {:.2f}, yaw {:.2f}".format(*found.pose)
            )
        else:
            return
        self._diagnostics.publish()

    def _on_initial_pose(self, message: PoseWithCovarianceStamped, _received: float) -> None:
        frame, ours = map(messages.frame_name, (message.header.frame_id, self._frames.map_frame))
        if frame not in ("", ours):
            raise InputError(f"its frame is {frame!r}, not {ours!r}")
        self._localizer.set_pose(messages.read_pose(message), messages.read_covariance(message))

    def _relocalize(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._localizer.relocalize()
        self._note(
            Localization(self._health.latest.time, Status.LOST, reason="asked to relocalize")
        )
        response.success, response.message = True, "searching the whole map"
        return response

    def _configure(self, settings: LocalizerSettings) -> None:
        self._localizer.configure(settings)

    def _all_dropped(self) -> Counter[str]:
        return self.dropped + self._localizer.dropped
