"""The likelihood of what a scan shows of the landmarks, against that of clutter."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.landmarks.objects import Objects
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.registration.patterns import ANY_LANDMARK, Pattern
from betamhe_ros.settings import LocalizerSettings

DETECTION_RATE = 0.9  # of a landmark in plain sight
BLIND_DETECTION_RATE = 0.7  # the same, if the detector gives no returns to show what is in the way
RATE_MEMORY = 60.0  # s for which one landmark must be in sight to show that rate
# Lasting errors beyond this are common to all landmarks in view, and make none look like another.
MAX_MAP_ERROR = 0.02  # m
MIN_TANGENTIAL_NOISE = 0.01  # m
MAX_NOISE_SCALE = 3.0
SCALE_MEMORY = 3.0  # s
CHI_SQUARE_MEDIAN = 2 * math.log(2)  # with two degrees of freedom


class Noise(NamedTuple):
    """Standard deviations: the settings', times a scale that is estimated while driving."""

    range: float
    bearing: float
    map: float  # m by which one landmark may be off its place
    scale: float

    @classmethod
    def of(cls, settings: LocalizerSettings, scale: float) -> Noise:
        lasting = min(settings.lasting_position_noise, MAX_MAP_ERROR)
        return cls(settings.range_noise * scale, settings.bearing_noise * scale, lasting, scale)

    def next_scale(self, mahalanobis_squared: list[float], seconds: float) -> float:
        """Follow the median of the innovations, which outliers cannot drag."""
        excess = sum([1 if each > CHI_SQUARE_MEDIAN else -1 for each in mahalanobis_squared])
        if excess <= 0 and self.scale == 1:
            return 1.0
        change = excess / max(len(mahalanobis_squared), 1) * seconds / SCALE_MEMORY
        return min(max(self.scale * math.exp(change), 1.0), MAX_NOISE_SCALE)

    def pattern(self, objects: Objects) -> Pattern:
        """Return the objects, with how far each may be from its landmark's place."""
        either_way = np.hypot(objects.drift, self.map)
        across = np.maximum(self.bearing * np.abs(objects.rays), MIN_TANGENTIAL_NOISE)
        radial = np.hypot(either_way, self.range)
        tangential = np.hypot(either_way, across)
        return Pattern(objects.points, objects.rays, radial, tangential, objects.labels)

    def peak_ratios(self, objects: Objects, landmarks: int) -> Floats:
        """Return the log likelihood ratio of a perfect match of each object with a landmark.

        That is a landmark's density at its own place, over clutter's. Where the detector gives an
        id, clutter would also have to guess it.
        """
        pattern = self.pattern(objects)
        possible_ids = np.where(pattern.labels == ANY_LANDMARK, 1, landmarks)
        return pattern.peak_ratios(DETECTION_RATE * possible_ids, objects.clutter)


def miss_ratio(
    scan: DeskewedScan, distance: float, bearing: float, blind_rate: float = BLIND_DETECTION_RATE
) -> float:
    """Return the log likelihood ratio of not seeing a landmark here, or 0 if it is hidden."""
    rate = DETECTION_RATE if scan.returns else blind_rate
    return math.log(1 - rate) * scan.visibility(distance, bearing)


def next_blind_rate(rate: float, found: int, in_sight: float, seconds: float) -> float:
    """Follow the share of the landmarks in sight that a detector without returns finds.

    A camera may miss far more of them than a lidar does.
    """
    share = min(found / in_sight, 1.0) if in_sight else rate
    gain = min(seconds * in_sight / RATE_MEMORY, 1.0)
    return min(rate + gain * (share - rate), BLIND_DETECTION_RATE)
