"""The lidars on the vehicle, with their mounting and calibration."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from collections.abc import Sequence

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
from betamhe_ros.preprocessing.range_filter import MAX_RANGE, drop_invalid
from betamhe_ros.preprocessing.timing import SweepTiming
from betamhe_ros.registration.geometry import Floats, Indices
from betamhe_ros.registration.patterns import ANY_LANDMARK, NO_LANDMARK
from betamhe_ros.settings import LocalizerSettings


class Sensor:
    def __init__(
        self,
        landmark_ids: Sequence[str],
        settings: LocalizerSettings,
        dropped: Counter[str],
        odometer: Odometer | None = None,
    ) -> None:
        self._dropped, self._odometer = dropped, odometer or Odometer(settings)
        self.name_landmarks(landmark_ids)
        self._from_tf, self._tf_problem = WAREHOUSE_MOUNTING, ""
        self._has_ids = False
        self._lidars: dict[str, Lidar] = {}
        self.configure(settings)

    def name_landmarks(self, landmark_ids: Sequence[str]) -> None:
        """Take the ids of the map's landmarks, by which a detector may name them."""
        self._index_of = {_number(name): index for index, name in enumerate(landmark_ids)}

    def configure(self, settings: LocalizerSettings) -> None:
        self.settings = settings
        self.mounting = Mounting.of(settings) or self._from_tf
        # Why no scan can be placed on the vehicle, or ""
        self.problem = "" if settings.lidar_mounting else self._tf_problem

    def mount(self, mounting: Mounting | NoMounting) -> None:
        if isinstance(mounting, NoMounting):
            self._tf_problem = mounting.reason
        elif math.hypot(mounting.x, mounting.y, mounting.yaw) < MAX_RANGE:
            self._from_tf, self._tf_problem = mounting, ""
        else:
            self._dropped["mounting that is not a number"] += 1
        self.configure(self.settings)

    @property
    def warnings(self) -> tuple[str, ...]:
        if len(self._lidars) < 2 or not self.settings.lidar_mounting:
            return ()
        return (
            f"scans come from several frames ({', '.join(sorted(self._lidars))}), and "
            "lidar_mounting puts them all in one place; leave it empty to take each from TF",
        )

    def lidar(self, frame: str) -> Lidar:
        if frame not in self._lidars:
            if len(self._lidars) >= MAX_LIDARS:
                self._lidars.clear()
            self._lidars[frame] = Lidar(self._odometer)
        return self._lidars[frame]

    def timing(self, frame: str) -> SweepTiming:
        return self._lidars[frame].deskewer.timing if frame in self._lidars else SweepTiming()

    def view(self, detections: Detections, time: float = 0.0) -> DeskewedScan:
        """One message in the vehicle's frame, calibrated but not filtered."""
        return self.in_vehicle_frame(drop_invalid(detections, time, self._dropped), time)

    def in_vehicle_frame(self, sweep: AssembledScan, time: float) -> DeskewedScan:
        settings, mounting = self.settings, self.mounting
        scan, blocked = sweep.detections, sweep.blocked
        bearings, (first, span, reach) = scan.bearings, self.lidar(scan.frame).coverage(scan)
        if mounting.upside_down:
            bearings, first = -bearings, -first - span
            blocked = None if blocked is None else blocked.conj()
        ranges, scale, offset = scan.ranges, settings.range_scale, settings.range_offset
        return DeskewedScan(
            time,
            ranges * scale + offset if scale != 1 or offset else ranges,
            bearings + mounting.yaw if mounting.yaw else bearings,
            None if scan.ids is None else self._labels(scan.ids),
            sweep.indices,
            mounting,
            Coverage(first + mounting.yaw, span, reach),
            settings.max_range,
            scan.returns,
            scan.bright,
            scan.frame,
            None if blocked is None else blocked * cmath.rect(1.0, mounting.yaw),
        )

    def _labels(self, ids: Floats) -> Indices | None:
        """None for a detector that has yet to name anything."""
        labels = [
            self._index_of.get(i, NO_LANDMARK) if i >= 0 else ANY_LANDMARK for i in ids.tolist()
        ]
        self._has_ids = self._has_ids or any(label != ANY_LANDMARK for label in labels)
        return np.array(labels, dtype=np.intp) if self._has_ids else None


def _number(name: str) -> float | None:
    try:
        return float(name)
    except ValueError:
        return None
