"""The lidar on the vehicle: its mounting, its calibration, and how much it can see."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.geometry import Floats, Indices, Points, wrap
from betamhe_ros.localization.inputs import WAREHOUSE_MOUNTING, Detections, Mounting
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.settings import LocalizerSettings

ANY_LANDMARK, NO_LANDMARK = -1, -2  # a detection without an id, and one whose id the map lacks
MIN_RANGE, MAX_RANGE = 0.01, 1e4  # m; outside these a detection is nonsense, not an outlier
MAX_BEARING = 100.0  # rad; likewise
EDGE = 0.05  # rad; a landmark this close to the edge of the view may be cut off


class View(NamedTuple):
    """A scan's usable detections, calibrated, with bearings counted from the vehicle's heading."""

    ranges: Floats
    bearings: Floats
    points: Points  # in the vehicle's frame
    labels: Indices | None  # the landmark that the detector names for each, if it names any
    indices: Indices  # of each in the scan's detections


class Sensor:
    def __init__(
        self, landmarks: LandmarkMap, settings: LocalizerSettings, dropped: Counter[str]
    ) -> None:
        self._dropped = dropped
        self._index_of = {_number(name): index for index, name in enumerate(landmarks.ids)}
        self._announced = WAREHOUSE_MOUNTING
        self._right, self._left = math.inf, -math.inf  # the widest bearings at which it detected
        self.configure(settings)

    def configure(self, settings: LocalizerSettings) -> None:
        self.settings = settings
        self.mounting = settings.mounting or self._announced
        self.position = complex(self.mounting.x, self.mounting.y)

    def mount(self, mounting: Mounting) -> None:
        if math.hypot(mounting.x, mounting.y, mounting.yaw) < MAX_RANGE:
            self._announced = mounting
            self.configure(self.settings)
        else:
            self._dropped["mounting that is not a number"] += 1

    def view(self, detections: Detections) -> View:
        settings, mounting = self.settings, self.mounting
        ranges, bearings = detections.ranges, detections.bearings
        usable = (ranges > MIN_RANGE) & (ranges < MAX_RANGE) & (np.abs(bearings) < MAX_BEARING)
        indices = usable.nonzero()[0]
        if len(indices) < len(ranges):
            self._dropped["detection that is not a number"] += len(ranges) - len(indices)
            ranges, bearings = ranges[indices], bearings[indices]
        if mounting.upside_down:
            bearings = -bearings
        self._widen(bearings.tolist())
        ranges = ranges * settings.range_scale + settings.range_offset
        bearings = bearings + mounting.yaw
        points = ranges * np.exp(1j * bearings) + self.position
        labels = None if detections.ids is None else self._labels(detections.ids[indices])
        return View(ranges, bearings, points, labels, indices)

    def covers(self, bearings: Floats) -> NDArray[np.bool_]:
        """Which bearings, counted from the vehicle's heading, the lidar is known to see."""
        own = wrap(bearings - self.mounting.yaw)
        return (own > self._right + EDGE) & (own < self._left - EDGE)

    @property
    def field_of_view(self) -> float:
        return max(self._left - self._right, 0.0)

    def _widen(self, bearings: list[float]) -> None:
        if bearings and (min(bearings) < self._right or max(bearings) > self._left):
            wrapped = [wrap(bearing) for bearing in bearings]
            self._right, self._left = min(self._right, *wrapped), max(self._left, *wrapped)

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
