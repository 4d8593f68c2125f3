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
CLEAR = 4.0  # variances by which a landmark must fit better than its neighbour
MAX_EXPECTED = 32  # the nearest
SLACK = 1.0  # m driven between two look-ups in the map's index


class Expected(NamedTuple):
    """Where a landmark in range should appear."""

    landmark: int
    range: float
    bearing: float


class Match(NamedTuple):
    landmark: int
    detection: int  # index in the scan
    inlier: bool  # False if only the bearing fits
    mahalanobis_squared: float  # of the innovation


class Surroundings:
    """The landmarks around a place, so that a scan's work does not grow with the map."""

    def __init__(self, landmarks: LandmarkMap) -> None:
        self._map = landmarks
        self._centre, self._radius = 0j, 0.0
        self._nearby: list[tuple[int, complex]] = []

    def expected(self, scan: DeskewedScan, belief: Belief) -> list[Expected]:
        """The nearest first."""
        lidar, reach = belief.pose.transform(scan.origin), scan.max_range
        if abs(lidar - self._centre) + reach > self._radius:
            self._centre, self._radius = lidar, reach + SLACK
            found = self._map.within(lidar, self._radius)
            self._nearby = list(zip(found.tolist(), self._map.points[found].tolist(), strict=True))
        back = cmath.rect(1.0, -belief.pose.yaw)
        rays = [(*cmath.polar((place - lidar) * back), index) for index, place in self._nearby]
        rays.sort()
        seen = [Expected(i, r, bearing) for r, bearing, i in rays if MIN_RANGE < r <= reach]
        return seen[:MAX_EXPECTED]


def associate(
    scan: DeskewedScan, expected: list[Expected], prediction: Belief, noise: Noise
) -> tuple[list[Match], bool]:
    """Match one to one, inliers first, and say if the prediction was too vague for any.

    A landmark that finds no detection near its place takes a leftover one on its bearing, at any
    range. That bearing is still worth having, and it is the loss's job to judge the range.
    """
    ranges, bearings = scan.ranges.tolist(), scan.bearings.tolist()
    labels = None if scan.labels is None else scan.labels.tolist()
    lasting, pi, tau = noise.map**2, math.pi, math.tau
    radial, bearing_noise = noise.range**2 + lasting, noise.bearing**2
    (xx, xy, xt), (_, yy, yt), (_, _, tt) = prediction.covariance.tolist()
    yaw, pairs, ambiguous = prediction.pose.yaw, [], False
    for landmark, distance, bearing in expected:
        # The variances of its range and bearing that the prediction's covariance gives
        c, s = math.cos(yaw + bearing), math.sin(yaw + bearing)
        arm = scan.origin * cmath.rect(1.0, -bearing)
        swing, lever, mixed = -arm.imag, arm.real + distance, 2.0 * c * s * xy
        along = c * c * xx + mixed + s * s * yy + swing * (2.0 * (c * xt + s * yt) + swing * tt)
        across = s * s * xx - mixed + c * c * yy + lever * (2.0 * (c * yt - s * xt) + lever * tt)
        across, angular = across / (distance * distance), bearing_noise + lasting / distance**2
        if along > SHARP * SHARP * radial or across > SHARP * SHARP * angular:
            ambiguous = True
            continue
        bearing_gate = BEARING_GATE if across <= SHARP_FOR_BEARING**2 * angular else 0.0
        along, across = along + radial, across + angular
        width = math.sqrt(GATE * across)
        edge, opening = bearing - width, 2.0 * width
        for index, seen in enumerate(bearings):
            if (seen - edge) % tau >= opening:
                continue
            if labels is None or labels[index] in (ANY_LANDMARK, landmark):
                off_bearing = ((seen - bearing + pi) % tau - pi) ** 2 / across
                cost = off_bearing + (ranges[index] - distance) ** 2 / along
                if cost < GATE:
                    pairs.append((False, cost, landmark, index))
                elif off_bearing < bearing_gate:
                    pairs.append((True, off_bearing, landmark, index))
    pairs.sort()
    matches, doubtful = _assign(pairs)
    return ([], True) if doubtful else (matches, ambiguous)


def _assign(pairs: list[tuple[bool, float, int, int]]) -> tuple[list[Match], bool]:
    """The cheapest first, and whether all of them could as well be other landmarks."""
    matches: dict[int, Match] = {}
    costs: dict[int, float] = {}  # of each detection that is taken
    doubtful = set()
    for partial, cost, landmark, index in pairs:
        if index not in costs and landmark not in matches:
            matches[landmark], costs[index] = Match(landmark, index, not partial, cost), cost
        elif index in costs and not partial and cost < costs[index] + CLEAR:
            doubtful.add(index)
    return list(matches.values()), bool(doubtful) and len(doubtful) == len(costs)
