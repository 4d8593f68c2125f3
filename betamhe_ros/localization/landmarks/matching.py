"""Which detection is which landmark, where the prediction is sharp enough to tell one by one.

A scan has few landmarks, so this is plain arithmetic: NumPy's overhead would be most of the work.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.landmarks.sensor_model import Noise
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.range_filter import MIN_RANGE
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.patterns import ANY_LANDMARK

# Gates on the squared innovation, in variances. 99.9% of good detections pass the first.
GATE = 14.0
BEARING_GATE = 6.0  # for a detection whose range is wrong, and which so has less to vouch for it
# A prediction that is vaguer than this many deviations of the lidar's noise lets clutter into the
# gates, and starts the solver where the loss gives no weight.
SHARP = 4.0
SHARP_FOR_BEARING = 2.0
CLEAR_LEAD = 4.0  # variances by which a landmark must fit a detection better than its neighbour
MAX_EXPECTED = 32  # the nearest
LOOKUP_SLACK = 1.0  # m driven between two look-ups in the map's index


class Expected(NamedTuple):
    """Where a landmark in range should appear."""

    range: float
    bearing: float
    landmark: int


class Match(NamedTuple):
    """Matches sort with the inliers first, and then by how well they fit."""

    is_bearing_only: bool  # whether the range does not fit
    mahalanobis_squared: float  # of the innovation
    landmark: int
    detection: int  # index in the scan


class Matches(NamedTuple):
    found: list[Match]
    is_ambiguous: bool  # whether the prediction was too vague for some landmark


class Surroundings:
    """The landmarks around a place, so that a scan's work does not grow with the map."""

    def __init__(self, landmarks: LandmarkMap) -> None:
        self._map = landmarks
        self._centre = 0j
        self._radius = 0.0
        self._nearby: dict[int, complex] = {}

    def expected(self, scan: DeskewedScan, belief: Belief) -> list[Expected]:
        """Return the landmarks in range, the nearest first."""
        lidar = belief.pose.transform(scan.origin)
        if abs(lidar - self._centre) + scan.max_range > self._radius:
            self._centre = lidar
            self._radius = scan.max_range + LOOKUP_SLACK
            found = self._map.within(lidar, self._radius).tolist()
            self._nearby = {landmark: self._map.points.item(landmark) for landmark in found}
        to_vehicle = cmath.rect(1.0, -belief.pose.yaw)
        expected = []
        for landmark, place in self._nearby.items():
            distance, bearing = cmath.polar((place - lidar) * to_vehicle)
            if MIN_RANGE < distance <= scan.max_range:
                expected.append(Expected(distance, bearing, landmark))
        expected.sort()
        return expected[:MAX_EXPECTED]


def match(
    scan: DeskewedScan, expected: list[Expected], prediction: Belief, noise: Noise
) -> Matches:
    """Match landmarks and detections one to one, the inliers first.

    A landmark that finds no detection near its place takes a leftover one on its bearing, at any
    range. That bearing is still worth having, and it is the loss's job to judge the range.
    """
    ranges = scan.ranges.tolist()
    bearings = scan.bearings.tolist()
    labels = None if scan.labels is None else scan.labels.tolist()
    covariance = prediction.covariance.tolist()
    range_noise = noise.range**2 + noise.map**2
    candidates = []
    is_ambiguous = False
    for distance, bearing, landmark in expected:
        # The derivatives of the range, and of the bearing, by x, y and yaw
        ray = cmath.rect(1.0, prediction.pose.yaw + bearing)
        lidar = scan.origin * cmath.rect(1.0, -bearing)  # with the ray as the real axis
        range_variance = _variance_along(ray.real, ray.imag, -lidar.imag, covariance)
        across = _variance_along(-ray.imag, ray.real, lidar.real + distance, covariance)
        bearing_variance = across / distance**2
        bearing_noise = noise.bearing**2 + (noise.map / distance) ** 2
        if range_variance > SHARP**2 * range_noise or bearing_variance > SHARP**2 * bearing_noise:
            is_ambiguous = True
            continue

        bearing_gate = (
            BEARING_GATE if bearing_variance <= SHARP_FOR_BEARING**2 * bearing_noise else 0
        )
        range_variance += range_noise
        bearing_variance += bearing_noise
        half_width = math.sqrt(GATE * bearing_variance)
        first_bearing = bearing - half_width
        for detection, seen_bearing in enumerate(bearings):
            past_first = (seen_bearing - first_bearing) % math.tau
            if past_first >= 2 * half_width:
                continue
            if labels is not None and labels[detection] not in (ANY_LANDMARK, landmark):
                continue
            of_bearing = (past_first - half_width) ** 2 / bearing_variance
            of_both = of_bearing + (ranges[detection] - distance) ** 2 / range_variance
            if of_both < GATE:
                candidates.append(Match(False, of_both, landmark, detection))
            elif of_bearing < bearing_gate:
                candidates.append(Match(True, of_bearing, landmark, detection))
    return _assigned(sorted(candidates), is_ambiguous)


def _variance_along(x: float, y: float, yaw: float, covariance: list[list[float]]) -> float:
    """Return J P Jᵀ for the row J of these three derivatives."""
    (xx, xy, x_yaw), (_, yy, y_yaw), (_, _, yaw_yaw) = covariance
    squares = x * x * xx + y * y * yy + yaw * yaw * yaw_yaw
    return squares + 2 * (x * y * xy + x * yaw * x_yaw + y * yaw * y_yaw)


def _assigned(candidates: list[Match], is_ambiguous: bool) -> Matches:
    """Take the best candidates first. If all could as well be other landmarks, take none."""
    of_detection: dict[int, Match] = {}
    landmarks_taken = set()
    contested = set()
    for candidate in candidates:
        taken = of_detection.get(candidate.detection)
        if taken is None:
            if candidate.landmark not in landmarks_taken:
                of_detection[candidate.detection] = candidate
                landmarks_taken.add(candidate.landmark)
            continue
        is_as_good = candidate.mahalanobis_squared < taken.mahalanobis_squared + CLEAR_LEAD
        if is_as_good and not candidate.is_bearing_only:
            contested.add(candidate.detection)
    if contested and len(contested) == len(of_detection):
        return Matches([], is_ambiguous=True)
    return Matches(list(of_detection.values()), is_ambiguous)
