"""Faults of a detection's range alone. Its bearing stays right, so it can still be matched."""

from __future__ import annotations

import dataclasses

import numpy as np

from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.simulation.faults.settings import OUTLIER_RANGE, Faults

_NEAR_MISS = (0.1, 0.5)  # m short: too far to be noise, and too near to be told from a cone
_SHORTEST_RANGE = 0.01  # m; a near miss does not pass behind the lidar


class RangeFaults:
    """20 m outliers and near misses, drawn for every detection, cone or clutter."""

    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self._outliers = faults.random("outliers")
        self._misses = faults.random("near misses")

    def apply(self, detections: Detections) -> Detections:
        ranges = detections.ranges
        count = len(detections)
        if self._faults.near_miss_probability:
            missed = self._misses.random(count) < self._faults.near_miss_probability
            short = np.maximum(ranges - self._misses.uniform(*_NEAR_MISS, count), _SHORTEST_RANGE)
            ranges = np.where(missed, short, ranges)
        if self._faults.outlier_probability:
            wild = self._outliers.random(count) < self._faults.outlier_probability
            ranges = np.where(wild, OUTLIER_RANGE, ranges) if np.count_nonzero(wild) else ranges
        if ranges is detections.ranges:
            return detections
        return dataclasses.replace(detections, ranges=ranges)
