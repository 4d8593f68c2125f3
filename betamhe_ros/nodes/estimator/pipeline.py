"""A configured `estimator_node`: the localizer, between its inputs and its outputs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from std_msgs.msg import String

from betamhe_ros.formats.amcl import AMCL, SPARE_BASE, Nav2Settings
from betamhe_ros.formats.ros.scan_results import ScanResult
from betamhe_ros.formats.site_maps import SiteMaps
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.base import BaseNode
from betamhe_ros.nodes.estimator.bond import Bond
from betamhe_ros.nodes.estimator.incidents.recorder import IncidentRecorder
from betamhe_ros.nodes.estimator.incidents.writing import BackgroundWriter
from betamhe_ros.nodes.estimator.inputs.external import ExternalPoseInput
from betamhe_ros.nodes.estimator.inputs.maps import MapInput, read_maps
from betamhe_ros.nodes.estimator.inputs.motion import MotionInputs
from betamhe_ros.nodes.estimator.inputs.poses import PoseRequests
from betamhe_ros.nodes.estimator.inputs.scans import ScanInput
from betamhe_ros.nodes.estimator.outputs.health import EstimatorHealth
from betamhe_ros.nodes.estimator.outputs.markers import Markers
from betamhe_ros.nodes.estimator.outputs.poses import Metronome, PoseOutputs
from betamhe_ros.nodes.estimator.outputs.walls import WallViews
from betamhe_ros.nodes.estimator.saved_pose import SavedPoseWriter, SavedStart
from betamhe_ros.nodes.estimator.tf_bridge import TfBridge
from betamhe_ros.preprocessing.inputs import Detections, ExternalPose, Scan, Velocity
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import IncidentSettings, Settings

_WALLS_PERIOD = 1.0  # s of the scans' time between two results that carry the changed walls


class Pipeline:
    """Takes maps, motion and start poses from the start, and scans only while it is active.

    `on_news` is called when /diagnostics should be published at once.
    """

    def __init__(
        self,
        node: BaseNode,
        settings: Settings,
        nav2: Nav2Settings,
        incidents: IncidentSettings,
        incident_writer: BackgroundWriter,
        on_news: Callable[[], None],
    ) -> None:
        self._node = node
        self._settings = settings
        self._nav2 = nav2
        self._on_news = on_news
        maps = read_maps(node, settings.localizer)
        self._localizer = Localizer(maps.landmarks, settings.localizer, maps.grid)
        self._last_stamp: float | None = None  # of a scan that the localizer has taken
        self._may_read_saved_pose = True
        self._connect_inputs()
        self._connect_outputs()
        self.recorder = IncidentRecorder(
            node, incidents, incident_writer, self._maps.maps, self._settings_in_effect
        )
        self.health = EstimatorHealth(
            node.get_logger(),
            self._localizer,
            scans=self._scans,
            maps=self._maps,
            motion=self._motion,
            external=self._external,
            tf=self._tf,
            pose_writer=self._pose_writer,
            recorder=self.recorder,
        )
        # rclpy's first line of log is slow enough to cost scans, so it comes before any do.
        node.get_logger().info(f"{settings.localizer.estimator} on {self._maps.description}")

    @property
    def dropped(self) -> Counter[str]:
        return self._node.dropped + self._localizer.dropped

    @property
    def last_pose(self) -> Pose | None:
        """The last that was published, unless a person has asked since to forget it."""
        return self._outputs.last_pose

    def activate(self) -> None:
        self._read_saved_pose()
        self._scans.listening = True
        self._pose_writer.start()
        self._bond.form()

    def deactivate(self) -> None:
        self._scans.listening = False
        self._metronome.stop()
        self._tf.fall_silent()
        self._bond.sever()
        self._pose_writer.stop()
        self.recorder.save_pending()

    def configure(self, settings: Settings, new_floor: SiteMaps | None = None) -> None:
        """`new_floor` holds the maps if the settings name other files than before."""
        if new_floor:
            self.recorder.save_pending()  # with the old floor's settings
        self._settings = settings
        self._scans.settings = settings
        if settings.localizer.chosen() != self._localizer.settings.chosen():
            self._localizer.configure(settings.localizer)
        if new_floor:
            self._maps.change_floor(new_floor)
            self.health.forget_floor()
            self._markers.forget_floor()

    def configure_nav2(self, nav2: Nav2Settings) -> None:
        self._nav2 = nav2
        self._tf.set_broadcasting(nav2.tf_broadcast)
        self._pose_writer.configure(nav2)

    def resume_from(self, pose: Pose) -> None:
        """Start from the last pose of the pipeline before this one."""
        self._start_at(pose)
        self._outputs.last_pose = pose

    def _connect_inputs(self) -> None:
        node = self._node
        frames = self._settings.frames
        spare_base = SPARE_BASE if node.parameters.overrides.assumes("base_frame") else ""
        self._tf = TfBridge(node, frames, self._localizer, spare_base)
        self._tf.set_broadcasting(self._nav2.tf_broadcast)
        self._motion = MotionInputs(node, self._add_motion, self._tf, frames.odometry_source)
        self._external = ExternalPoseInput(node, frames.map_frame, self._add_fix)
        self._maps = MapInput(
            node,
            self._localizer,
            frames.map_frame,
            first_only=self._nav2.first_map_only,
            on_change=self._on_new_maps,
        )
        PoseRequests(
            node,
            frames.map_frame,
            driven_since=self._driven_since,
            on_pose=self._start_at,
            on_forget=self._forget,
        )
        self._saved_start = SavedStart(node, frames.map_frame)
        self._scans = ScanInput(node, self._nav2, self._settings, self._tf, self._on_sweep)

    def _connect_outputs(self) -> None:
        node = self._node
        frames = self._settings.frames
        self._outputs = PoseOutputs(node, self._localizer, frames, self._tf)
        self._pose_writer = SavedPoseWriter(node, self._nav2, frames.map_frame)
        self._metronome = Metronome(node, self._dead_reckon)
        self._markers = Markers(node, self._localizer, frames.map_frame)
        WallViews(node, self._localizer, frames.map_frame)
        self._results = node.create_publisher(String, "scan_results", node.output_qos)
        self._walls_sent = -math.inf
        self._bond = Bond(node, self._nav2.bond_heartbeat_period, lambda: self._maps.cells)

    # What reaches the localizer also reaches the incident recorder.

    def _on_sweep(self, sweep: Scan | Detections, detections: Detections, header: Any) -> None:
        self._motion.drain()
        self._external.drain()
        has_map = not self._maps.maps.is_empty
        if has_map:
            found = self._localizer.update(detections)
            self._last_stamp = found.time if found else self._last_stamp
        else:
            found = Localization(detections.time, Status.LOST, reason="there is no map")
        if found is not None:
            self._publish_scan_pose(found, detections, header)
        if has_map:
            self.recorder.add_sweep(sweep, self._tf.mounted, found)
        if self._node.lossless or self._results.get_subscription_count():
            self._publish_result(detections, found)

    def _add_motion(self, velocity: Velocity) -> None:
        self._localizer.add_motion(velocity)
        self.recorder.add(velocity)

    def _add_fix(self, fix: ExternalPose) -> None:
        self._localizer.add_fix(fix)
        self.recorder.add(fix)

    def _start_at(self, pose: Pose, covariance: Floats | None = None) -> None:
        self._localizer.start_at(pose, covariance)
        self.recorder.add_start_pose(pose, covariance)
        self._supersede_saved_pose()

    def _forget(self) -> None:
        self._localizer.relocalize()
        self.recorder.add_start_pose(None)
        self._supersede_saved_pose()
        self._outputs.last_pose = None
        self._note(Localization(self.health.latest.time, Status.LOST, reason="asked to relocalize"))

    def _on_new_maps(self) -> None:
        self.recorder.change_maps(self._maps.maps)
        self._try_saved_pose()

    def _settings_in_effect(self) -> Settings:
        return self._settings.updated({"base_frame": self._tf.base})

    # The saved pose is read at the first activation, as AMCL reads it.

    def _read_saved_pose(self) -> None:
        is_wanted = self._may_read_saved_pose and self._nav2.initialize_at_saved_pose
        self._may_read_saved_pose = False
        if is_wanted and self._settings.localizer.initial_pose:
            self._node.get_logger().warning(
                "the saved pose is not used, because the parameters give a start pose "
                "(initial_pose, or set_initial_pose); the node starts there after a respawn too"
            )
        elif is_wanted:
            self._saved_start.read(self._nav2)
            self._try_saved_pose()

    def _try_saved_pose(self) -> None:
        pose = self._saved_start.take(self._maps.maps, self._maps.awaits_grid)
        if pose is not None:
            self._start_at(pose)

    def _supersede_saved_pose(self) -> None:
        self._may_read_saved_pose = False
        self._saved_start.discard()

    # What comes of the localizer

    def _publish_scan_pose(self, found: Localization, detections: Detections, header: Any) -> None:
        self._outputs.publish(found, header.stamp)
        self._tf.publish(found.time, found.pose)
        received = detections.received or 0.0
        self._metronome.restart(found.time, received, self._localizer.scan_period)
        self.health.observe(detections, found)
        self._note(found)
        self._markers.show(found, detections)

    def _publish_result(self, detections: Detections, found: Localization | None) -> None:
        walls = found is not None and abs(found.time - self._walls_sent) >= _WALLS_PERIOD
        if found is not None and walls:
            self._walls_sent = found.time
        result = ScanResult.of(self._localizer, detections, found, self.dropped, walls)
        result = replace(result, transforms=self._tf.take_placed())
        self._results.publish(String(data=result.to_json()))

    def _driven_since(self, stamp: float) -> Pose:
        """The localizer carries a given pose on from its last scan."""
        self._motion.drain()
        return self._tf.driven(stamp, self._last_stamp)

    def _dead_reckon(self, time: float) -> None:
        if self._scans.drain():  # it was this node that stalled, and not the lidar
            return
        self._motion.drain()
        found = self._localizer.predict(time)
        self._outputs.publish(found)
        # As with AMCL, a dead lidar makes Nav2's look-ups fail, and that stops the vehicle.
        if found.pose is not None and self._node.get_name() != AMCL:
            self._tf.publish(found.time, found.pose)
        self._note(found)
        if found.status is Status.LOST:
            self._metronome.stop()

    def _note(self, found: Localization) -> None:
        """Pass on a result whose pose, if it has one, has been published."""
        if found.pose is not None:
            self._pose_writer.note(found.time, found.pose, self._maps.maps)
            self._supersede_saved_pose()
        self.recorder.observe(found)
        if self.health.note(found):
            self._on_news()
