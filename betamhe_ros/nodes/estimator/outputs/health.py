"""What `estimator_node` says on /diagnostics."""

from __future__ import annotations

import math
import re
from collections import defaultdict, deque
from dataclasses import replace
from statistics import fmean
from typing import Any

from betamhe_ros.diagnosis import SetupMonitor
from betamhe_ros.diagnosis.causes import NOTHING_FITS
from betamhe_ros.diagnosis.map_faults import describe_map_faults, map_faults
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.diagnostics import Health
from betamhe_ros.nodes.estimator.incidents.recorder import IncidentRecorder
from betamhe_ros.nodes.estimator.inputs.external import ExternalPoseInput
from betamhe_ros.nodes.estimator.inputs.maps import MapInput, described
from betamhe_ros.nodes.estimator.inputs.motion import MotionInputs
from betamhe_ros.nodes.estimator.inputs.scans import ScanInput
from betamhe_ros.nodes.estimator.outputs.jumps import JumpReport
from betamhe_ros.nodes.estimator.saved_pose import SavedPoseWriter
from betamhe_ros.nodes.estimator.tf_bridge import TfBridge
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.registration.geometry import CHI_SQUARE_95, largest_deviation

_RECENT = 15  # scans, or external poses
_SEARCHING = "searching the map"  # how the localizer's reason starts during its first search
_PROGRESS_PERIOD = 5.0  # s of the scans' time between two lines of log on that search


def verdict(found: Localization) -> dict[str, str]:
    return {"status": found.status.value, "reliability": f"{found.reliability:.4f}"}


def _is_searching(found: Localization) -> bool:
    return found.reason.startswith(_SEARCHING)


class EstimatorHealth:
    """Also logs what a person should hear of."""

    def __init__(
        self,
        log: Any,
        localizer: Localizer,
        *,
        scans: ScanInput,
        maps: MapInput,
        motion: MotionInputs,
        external: ExternalPoseInput,
        tf: TfBridge,
        pose_writer: SavedPoseWriter,
        recorder: IncidentRecorder,
    ) -> None:
        self._log = log
        self._localizer = localizer
        self._scans = scans
        self._maps = maps
        self._motion = motion
        self._external = external
        self._tf = tf
        self._pose_writer = pose_writer
        self._recorder = recorder
        self.latest = Localization(0.0, Status.LOST, reason="waiting for the first scans")
        self._recent: deque[Localization] = deque(maxlen=_RECENT)  # of scans alone
        self._external_weights: deque[float] = deque(maxlen=_RECENT)
        self._jumps = JumpReport()
        self._monitor = SetupMonitor(localizer)
        self._progress_told = -math.inf
        self._logged: set[str] = set()  # the causes that the last check found

    def note(self, found: Localization) -> bool:
        """Log a pose that is lost, is found or jumps, and say whether one of these happened."""
        was_lost = self.latest.pose is None
        self.latest = found
        is_lost = found.pose is None
        if found.pose is not None and was_lost:
            self._log.info("localized at x {:.2f}, y {:.2f}, yaw {:.2f}".format(*found.pose))
        elif is_lost and not was_lost:
            self._log.warning(f"lost: {found.reason}")
        if found.jump:
            self._log.warning(self._jumps.add(found))
        return is_lost != was_lost or bool(found.jump)

    def forget_floor(self) -> None:
        """The sightings so far point into another map."""
        self.latest = replace(self.latest, sightings=())
        self._recent.clear()
        self._external_weights.clear()
        self._monitor = SetupMonitor(self._localizer)

    def observe(self, detections: Detections, found: Localization) -> None:
        self._recent.append(found)
        self._external_weights.extend(found.external_weights)
        self._monitor.mount(self._tf.mounted)
        self._monitor.observe(detections, found)
        if _is_searching(found) and abs(found.time - self._progress_told) >= _PROGRESS_PERIOD:
            self._progress_told = found.time
            self._log.info(found.reason)

    def check(self) -> Health:
        latest = self.latest
        localizer = self._localizer
        health = Health(verdict(latest), well="tracking")
        if self._scans.problem:
            health.errors.append(self._scans.problem)
        if self._maps.problem:
            usable = self._maps.grid or len(localizer.landmarks)
            (health.warnings if usable else health.errors).append(self._maps.problem)
        self._add_mistakes(health)
        if latest.status is not Status.TRACKING:
            findings = health.errors if latest.status is Status.LOST else health.warnings
            findings.append(f"{latest.status.value.replace('_', ' ')}: {latest.reason}")
        health.warnings += [*map(str, localizer.faults), *self._wiring_problems()]
        if self._tf.mounting_problem and not localizer.settings.lidar_mounting:
            remark = f"{self._tf.mounting_problem}, so the default lidar_mounting applies"
            if self._tf.has_static:
                health.warnings.append(remark)
            health.well += f"; {remark}"  # with no TF at all, that is the warehouse vehicle's way
        self._add_map_faults(health)
        mounting = localizer.mounting
        health.values |= self._scans.values() | self._motion.values()
        health.values |= {
            "motion source": localizer.motion_source,
            "lidar mounting (x, y, yaw)": f"{mounting.x:.3f}, {mounting.y:.3f}, {mounting.yaw:.3f}",
            "transform": self._tf.published,
            "landmarks matched": str(len(latest.sightings)),
            "grid": described(self._maps.grid) if self._maps.grid else "none",
        }
        health.values |= self._estimate_values() | self._external_values()
        self._jumps.report(health)
        self._add_files(health)
        return health

    def _external_values(self) -> dict[str, str]:
        values = self._external.values()
        if self._external_weights:
            values["external_pose weight"] = f"{fmean(self._external_weights):.2f}"
            values["external_pose least weight"] = f"{min(self._external_weights):.2f}"
        return values

    def _add_files(self, health: Health) -> None:
        """Say how the last writes of the saved pose and of an incident went."""
        if self._pose_writer.problem:
            health.warnings.append(self._pose_writer.problem)
        incident = self._recorder.latest
        if incident and incident.saved:
            health.values["last incident"] = incident.message
        elif incident:
            health.warnings.append(f"the last incident was not saved: {incident.message}")

    def _add_mistakes(self, health: Health) -> None:
        """What a person has to put right. It goes to the log as well, once for each cause."""
        early = _is_searching(self.latest)  # to say that nothing fits
        findings = {
            finding.cause: finding.message
            for finding in self._monitor.findings()
            if not (early and finding.cause in NOTHING_FITS)
        }
        findings |= {re.sub(r"[-\d.]+", "", text): text for text in self._localizer.warnings}
        for cause, message in findings.items():
            health.warnings.append(message)
            if cause not in self._logged:
                self._log.warning(message)
        if rival := self._tf.rival:
            health.errors.append(rival)
            if rival not in self._logged:
                self._log.error(rival)
        self._logged = {*findings, rival}

    def _add_map_faults(self, health: Health) -> None:
        """Every site changes, so these are a warning only while the map confirms no pose."""
        sentences = describe_map_faults(map_faults(self._localizer.wall_changes))
        if self._maps.grid:
            health.values["map faults"] = " ".join(sentences) or "none"
        if self.latest.status is not Status.TRACKING:
            health.warnings += sentences

    def _wiring_problems(self) -> list[str]:
        problems = []
        if self._recent and self._localizer.motion_source == "none":
            topics = f"{self._motion.commands.topic} or {self._motion.odometry.topic}"
            reference = "walls" if self._maps.grid else "landmarks"
            problems.append(f"no motion on {topics}: tracking on {reference} alone")
        if self._tf.problem:
            problems.append(f"no transform is published: {self._tf.problem}")
        return problems

    def _estimate_values(self) -> dict[str, str]:
        values = {}
        if self.latest.covariance is not None:
            radius = math.sqrt(CHI_SQUARE_95) * largest_deviation(self.latest.covariance)
            values["95% error ellipse, long radius (m)"] = f"{radius:.3f}"
        if solved := [found for found in self._recent if found.iterations]:
            values["solver time (ms)"] = f"{1e3 * fmean(each.solve_time for each in solved):.3f}"
            values["solver iterations"] = f"{fmean(each.iterations for each in solved):.1f}"
        weights = defaultdict(list)
        for found in self._recent:
            for seen in found.sightings:
                weights[seen.landmark].append(min(seen.range_weight, seen.bearing_weight))
        for landmark, recent in sorted(weights.items()):
            name = self._localizer.landmarks.ids[landmark]
            values[f"landmark {name} weight"] = f"{fmean(recent):.2f}"
        return values
