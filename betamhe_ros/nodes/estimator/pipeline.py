"""A configured `estimator_node`: the localizer, between its inputs and its outputs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from std_msgs.msg import String

from betamhe_ros.formats.amcl import AMCL, SPARE_BASE, Nav2Settings
from betamhe_ros.formats.grids import load_grid
from betamhe_ros.formats.maps import load_map
from betamhe_ros.formats.ros.scan_results import ScanResult
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.base import BaseNode
from betamhe_ros.nodes.estimator.bond import Bond
from betamhe_ros.nodes.estimator.inputs.grids import GridInput, described
from betamhe_ros.nodes.estimator.inputs.motion import MotionInputs
from betamhe_ros.nodes.estimator.inputs.poses import PoseRequests
from betamhe_ros.nodes.estimator.inputs.scans import ScanInput
from betamhe_ros.nodes.estimator.outputs.health import EstimatorHealth
from betamhe_ros.nodes.estimator.outputs.markers import Markers
from betamhe_ros.nodes.estimator.outputs.poses import Metronome, PoseOutputs
from betamhe_ros.nodes.estimator.outputs.walls import WallViews
from betamhe_ros.nodes.estimator.tf_bridge import TfBridge
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import Settings

_WALLS_PERIOD = 1.0  # s of the scans' time between two results that carry the changed walls


class Pipeline:
    """Takes grids, motion and start poses from the start, and scans only while it is active."""

    def __init__(
        self, node: BaseNode, settings: Settings, nav2: Nav2Settings, on_news: Callable[[], None]
    ) -> None:
        self._node, self._on_news = node, on_news
        frames, grid = settings.frames, load_grid(settings.localizer)
        landmarks = load_map(settings.localizer, lambda text: node.get_logger().warning(text))
        self._localizer = localizer = Localizer(landmarks, settings.localizer, grid)
        self._last_stamp: float | None = None  # of a scan that the localizer has taken

        assumed = node.parameters.overrides.assumes("base_frame")
        self._tf = TfBridge(node, frames, localizer, SPARE_BASE if assumed else "")
        self._motion = MotionInputs(node, localizer.add_motion, self._tf, frames.odometry_source)
        self._grids = GridInput(node, localizer, grid, frames.map_frame, nav2.first_map_only)
        PoseRequests(node, localizer, frames.map_frame, self._driven_since, self._forget)
        self._scans = ScanInput(node, nav2, settings, self._tf, self._on_detections)

        self._outputs = PoseOutputs(node, localizer, frames, self._tf)
        self._metronome = Metronome(node, self._dead_reckon)
        self._markers = Markers(node, localizer, frames.map_frame)
        WallViews(node, localizer, self._grids, frames.map_frame)
        self._results = node.create_publisher(String, "scan_results", node.output_qos)
        self._walls_sent = -math.inf
        self._bond = Bond(node, nav2.bond_heartbeat_period, lambda: self._grids.cells)
        self.health = EstimatorHealth(
            node.get_logger(), localizer, self._scans, self._grids, self._motion, self._tf
        )
        # rclpy's first line of log is slow enough to cost scans, so it comes before any do.
        node.get_logger().info(f"{settings.localizer.estimator} on {self._references()}")

    @property
    def dropped(self) -> Counter[str]:
        return self._node.dropped + self._localizer.dropped

    @property
    def last_pose(self) -> Pose | None:
        """The last that was published, unless a person has asked since to forget it."""
        return self._outputs.last_pose

    def activate(self) -> None:
        self._scans.listening = True
        self._bond.form()

    def deactivate(self) -> None:
        self._scans.listening = False
        self._metronome.stop()
        self._tf.fall_silent()
        self._bond.sever()

    def configure(self, settings: Settings) -> None:
        self._scans.settings = settings
        if settings.localizer.chosen() != self._localizer.settings.chosen():
            self._localizer.configure(settings.localizer)

    def start_from(self, pose: Pose) -> None:
        self._localizer.start_at(pose)
        self._outputs.last_pose = pose

    def _on_detections(self, detections: Detections, header: Any) -> None:
        localizer = self._localizer
        self._motion.drain()
        found = self._localize(detections)
        if found is not None:
            self._outputs.publish(found, header.stamp)
            self._tf.publish(found.time, found.pose)
            self._metronome.restart(found.time, detections.received or 0.0, localizer.scan_period)
            self.health.observe(detections, found)
            self._note(found)
            self._markers.show(found, detections)
        if self._node.lossless or self._results.get_subscription_count():
            self._publish_result(detections, found)

    def _publish_result(self, detections: Detections, found: Localization | None) -> None:
        walls = found is not None and abs(found.time - self._walls_sent) >= _WALLS_PERIOD
        if found is not None and walls:
            self._walls_sent = found.time
        result = ScanResult.of(self._localizer, detections, found, self.dropped, walls)
        result = replace(result, transforms=self._tf.take_placed())
        self._results.publish(String(data=result.to_json()))

    def _localize(self, detections: Detections) -> Localization | None:
        if self._grids.grid is None and not len(self._localizer.landmarks):
            return Localization(detections.time, Status.LOST, reason="there is no map")
        found = self._localizer.update(detections)
        self._last_stamp = found.time if found else self._last_stamp
        return found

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

    def _forget(self) -> None:
        self._outputs.last_pose = None
        self._note(Localization(self.health.latest.time, Status.LOST, reason="asked to relocalize"))

    def _note(self, found: Localization) -> None:
        """Losing the pose and finding it are told at once."""
        was_lost, self.health.latest = self.health.latest.pose is None, found
        log = self._node.get_logger()
        if found.pose is None and not was_lost:
            log.warning(f"lost: {found.reason}")
        elif found.pose is not None and was_lost:
            log.info("localized at x {:.2f}, y {:.2f}, yaw {:.2f}".format(*found.pose))
        else:
            return
        self._on_news()

    def _references(self) -> str:
        count, grid = len(self._localizer.landmarks), self._grids.grid
        references = [f"a map of {count:,} landmarks"] if count else []
        if grid:
            references.append(described(grid))
        elif topic := self._localizer.settings.grid_topic:
            references.append(f"the grid from {self._node.resolve_topic_name(topic)}")
        return " and ".join(references)
