"""The lidar on the vehicle: its mounting, its calibration, and how much it can see."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from betamhe_ros.localization.geometry import Floats, Indices, wrap
from betamhe_ros.localization.inputs import WAREHOUSE_MOUNTING, Detections, Mounting, NoMounting
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.sensing.view import ANY_LANDMARK, NO_LANDMARK, Coverage, View
from betamhe_ros.localization.settings import LocalizerSettings

MIN_RANGE, MAX_RANGE = 0.01, 1e4  # m; outside these a detection is nonsense, not an outlier
MAX_BEARING = 100.0  # rad; likewise


class Sensor:
    def __init__(
        self, landmarks: LandmarkMap, settings: LocalizerSettings, dropped: Counter[str]
    ) -> None:
        self._dropped = dropped
        self._index_of = {_number(name): index for index, name in enumerate(landmarks.ids)}
        self._announced, self._unannounced = WAREHOUSE_MOUNTING, ""
        # Without returns, all that is known of the field of view is where it has detected.
        self._right, self._left, self._reach = math.inf, -math.inf, 0.0
        self.configure(settings)

    def configure(self, settings: LocalizerSettings) -> None:
        self.settings = settings
        self.mounting = settings.mounting or self._announced
        self.problem = "" if settings.mounting else self._unannounced  # why no scan can be placed

    def mount(self, mounting: Mounting | NoMounting) -> None:
        if isinstance(mounting, NoMounting):
            self._unannounced = mounting.reason
        elif math.hypot(mounting.x, mounting.y, mounting.yaw) < MAX_RANGE:
            self._announced, self._unannounced = mounting, ""
        else:
            self._dropped["mounting that is not a number"] += 1
        self.configure(self.settings)

    def view(self, detections: Detections, time: float = 0.0) -> View:
        settings, mounting = self.settings, self.mounting
        ranges, bearings = detections.ranges, detections.bearings
        usable = (ranges > MIN_RANGE) & (ranges < MAX_RANGE) & (np.abs(bearings) < MAX_BEARING)
        indices = usable.nonzero()[0]
        if len(indices) < len(ranges):
            self._dropped["detection that is not a number"] += len(ranges) - len(indices)
            ranges, bearings = ranges[indices], bearings[indices]
        returns = detections.returns
        first, span, reach = (
            (returns.first, returns.span, returns.reach)
            if returns
            else self._detected_so_far(ranges, bearings)
        )
        if mounting.upside_down:
            bearings, first = -bearings, -first - span
        return View(
            time,
            ranges * settings.range_scale + settings.range_offset,
            bearings + mounting.yaw,
            None if detections.ids is None else self._labels(detections.ids[indices]),
            indices,
            mounting,
            Coverage(first + mounting.yaw, span, reach),
            settings.max_range,
            returns,
            detections.bright,
            detections.frame,
        )

    def _detected_so_far(self, ranges: Floats, bearings: Floats) -> Coverage:
        if len(ranges):
            wrapped = wrap(bearings).tolist()
            self._right, self._left = min(self._right, *wrapped), max(self._left, *wrapped)
            self._reach = max(self._reach, *ranges.tolist())
        if not self._reach:
            return Coverage(0.0, 0.0, 0.0)
        return Coverage(self._right, self._left - self._right, self._reach)

    def _labels(self, ids: Floats) -> Indices:
        labels = [
            self._index_of.get(i, NO_LANDMARK) if i >= 0 else ANY_LANDMARK for i in ids.tolist()
        ]
        return np.array(labels, dtype=np.intp)


def _number(name: str) -> float | None:
    try:
        return float(name)
    except ValueError:
        return None
