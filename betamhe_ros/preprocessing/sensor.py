"""The lidars on the vehicle, with their mounting and calibration."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from betamhe_ros.preprocessing.assembled_scan import AssembledScan
from betamhe_ros.preprocessing.clock import MAX_LIDARS
from betamhe_ros.preprocessing.deskewed_scan import Coverage, DeskewedScan
from betamhe_ros.preprocessing.inputs import (
    WAREHOUSE_MOUNTING,
    Detections,
    Mounting,
    NoMounting,
)
from betamhe_ros.preprocessing.lidar import Lidar
from betamhe_ros.preprocessing.odometer import Odometer
from betamhe_ros.preprocessing.range_filter import MAX_RANGE, MIN_RANGE, drop_invalid
from betamhe_ros.preprocessing.timing import SweepTiming
from betamhe_ros.registration.geometry import Floats, Indices, Points
from betamhe_ros.registration.patterns import ANY_LANDMARK, NO_LANDMARK
from betamhe_ros.settings import LocalizerSettings

NOTABLE_TIME_ERROR = 0.3  # s between the stamps of scans and odometry; sound robots reach 0.2


class Sensor:
    def __init__(
        self,
        landmark_ids: Sequence[str],
        settings: LocalizerSettings,
        dropped: Counter[str],
        odometer: Odometer | None = None,
    ) -> None:
        self._dropped = dropped
        self._odometer = odometer or Odometer(settings)
        self._tf_mounting = WAREHOUSE_MOUNTING
        self._tf_problem = ""
        self._has_ids = False  # whether the detector has ever named a landmark
        self._lidars: dict[str, Lidar] = {}
        self.name_landmarks(landmark_ids)
        self.configure(settings)

    def name_landmarks(self, landmark_ids: Sequence[str]) -> None:
        """Take the ids of the map's landmarks, by which a detector may name them."""
        self._index_of = {_number(name): index for index, name in enumerate(landmark_ids)}

    def configure(self, settings: LocalizerSettings) -> None:
        self.settings = settings
        self.mounting = Mounting.of(settings) or self._tf_mounting
        # This says why no scan can be placed on the vehicle, or is "".
        self.problem = "" if settings.lidar_mounting else self._tf_problem

    def mount(self, mounting: Mounting | NoMounting) -> None:
        """Take the mounting that TF gives. The setting `lidar_mounting` overrides it."""
        if isinstance(mounting, NoMounting):
            self._tf_problem = mounting.reason
        elif math.hypot(mounting.x, mounting.y, mounting.yaw) < MAX_RANGE:
            self._tf_mounting = mounting
            self._tf_problem = ""
        else:
            self._dropped["mounting that is not a number"] += 1
        self.configure(self.settings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the data show to be wrong with the lidars' frames and stamps."""
        warnings = []
        if len(self._lidars) > 1 and self.settings.lidar_mounting:
            warnings.append(
                f"scans come from several frames ({', '.join(sorted(self._lidars))}), and "
                "lidar_mounting puts them all in one place; leave it empty to take each from TF"
            )
        errors = [lidar.time_error for lidar in self._lidars.values()]
        worst = max(errors, key=abs, default=0.0)
        if abs(worst) > NOTABLE_TIME_ERROR:
            warnings.append(_time_warning(worst))
        return tuple(warnings)

    def lidar(self, frame: str) -> Lidar:
        if frame not in self._lidars:
            if len(self._lidars) >= MAX_LIDARS:
                self._lidars.clear()
            self._lidars[frame] = Lidar(self._odometer)
        return self._lidars[frame]

    def timing(self, frame: str) -> SweepTiming:
        return self._lidars[frame].deskewer.timing if frame in self._lidars else SweepTiming()

    def view(self, detections: Detections, time: float = 0.0) -> DeskewedScan:
        """Return one message in the vehicle's frame, calibrated but not filtered."""
        return self.in_vehicle_frame(drop_invalid(detections, time, self._dropped), time)

    def in_vehicle_frame(self, sweep: AssembledScan, time: float) -> DeskewedScan:
        """Calibrate the ranges of a sweep, and count its bearings from the vehicle's heading."""
        mounting = self.mounting
        scan = self._calibrated(sweep.detections)
        bearings = scan.bearings
        blocked = sweep.blocked
        coverage = self.lidar(scan.frame).coverage(sweep.detections)
        first_bearing = coverage.first
        if mounting.upside_down:
            bearings = -bearings
            first_bearing = -coverage.first - coverage.span
            blocked = None if blocked is None else blocked.conj()
        return DeskewedScan(
            time=time,
            ranges=scan.ranges,
            bearings=bearings + mounting.yaw,
            labels=None if scan.ids is None else self._labels(scan.ids),
            indices=sweep.indices,
            mounting=mounting,
            coverage=Coverage(first_bearing + mounting.yaw, coverage.span, coverage.reach),
            max_range=self.settings.max_range,
            returns=scan.returns,
            bright=scan.bright,
            frame=scan.frame,
            blocked=None if blocked is None else blocked * cmath.rect(1.0, mounting.yaw),
        )

    def _calibrated(self, scan: Detections) -> Detections:
        settings = self.settings
        if settings.range_scale == 1 and not settings.range_offset:
            return scan
        returns = scan.returns
        if returns is not None:
            returns = replace(returns, points=calibrated_rays(returns.points, settings))
        ranges = scan.ranges * settings.range_scale + settings.range_offset
        return replace(scan, ranges=ranges, returns=returns)

    def _labels(self, ids: Floats) -> Indices | None:
        """Return the landmark that each id names, or None if the detector has yet to name any."""
        labels = [
            self._index_of.get(number, NO_LANDMARK) if number >= 0 else ANY_LANDMARK
            for number in ids.tolist()
        ]
        self._has_ids = self._has_ids or any(label != ANY_LANDMARK for label in labels)
        return np.array(labels, dtype=np.intp) if self._has_ids else None


def calibrated_rays(rays: Points, settings: LocalizerSettings) -> Points:
    """Apply `range_scale` and `range_offset` to the rays from a lidar to its returns."""
    ranges = np.maximum(np.abs(rays), MIN_RANGE)
    true_ranges = np.maximum(settings.range_scale * ranges + settings.range_offset, MIN_RANGE)
    return rays * (true_ranges / ranges)


def _time_warning(time_error: float) -> str:
    """Word the warning with no figure, so that an error which keeps growing gives only one."""
    if time_error < 0:
        return (
            "the scans show each motion later than the odometry does, so they seem to be stamped "
            "late and the pose is less sure; check the lidar's driver, the clocks and lidar_delay"
        )
    return (
        "the odometry shows each motion later than the scans do, so the pose is less sure; check "
        "the odometry's stamps, the clocks and odometry_delay"
    )


def _number(name: str) -> float | None:
    try:
        return float(name)
    except ValueError:
        return None
