"""Which detection is which landmark, given a good prediction of the pose."""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from betamhe_ros.localization.geometry import Floats, Indices, Points, Pose, wrap
from betamhe_ros.localization.motion.belief import Belief
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.sensing.sensor import ANY_LANDMARK, MIN_RANGE, Sensor, View

# Gates on the squared innovation, in variances. 99.9% of good detections pass the first.
GATE = 14.0
BEARING_GATE = 6.0  # for a detection whose range is wrong, and which so has less to vouch for it
# Beyond these standard deviations of the prediction, clutter falls into the gates too often.
MAX_DEVIATION = 0.15  # m
MAX_HEADING_DEVIATION = 0.08  # rad
MAX_BEARING_ONLY_DEVIATION = 0.02  # rad
SLACK = 1.0  # m driven between two look-ups in the map's index


class Expected(NamedTuple):
    """Where the landmarks in range should appear."""

    landmarks: Indices
    ranges: Floats
    bearings: Floats


class Match(NamedTuple):
    landmark: int
    detection: int  # index in the view
    whole: bool  # False if only the bearing fits


class Surroundings:
    """The landmarks around the vehicle, so that a scan's work does not grow with the map."""

    def __init__(self, landmarks: LandmarkMap, sensor: Sensor) -> None:
        self._map, self._sensor = landmarks, sensor
        self._centre, self._radius = 0j, 0.0
        self._landmarks: Indices = np.empty(0, dtype=np.intp)
        self._points: Points = np.empty(0, dtype=complex)

    def expected(self, pose: Pose) -> Expected:
        lidar, reach = pose.transform(self._sensor.position), self._sensor.settings.max_range
        if abs(lidar - self._centre) + reach > self._radius:
            self._centre, self._radius = lidar, reach + SLACK
            self._landmarks = self._map.within(lidar, self._radius)
            self._points = self._map.points[self._landmarks]
        rays = (self._points - lidar) * cmath.rect(1.0, -pose.yaw)
        ranges = np.abs(rays)
        near = ((ranges <= reach) & (ranges > MIN_RANGE)).nonzero()[0]
        if len(near) < len(rays):
            return Expected(self._landmarks[near], ranges[near], np.angle(rays[near]))
        return Expected(self._landmarks, ranges, np.arctan2(rays.imag, rays.real))


def is_sharp(prediction: Belief) -> bool:
    """Whether each landmark can be matched on its own, without a search for the whole pattern."""
    return (
        prediction.deviation <= MAX_DEVIATION
        and prediction.heading_deviation <= MAX_HEADING_DEVIATION
    )


def associate(view: View, expected: Expected, prediction: Belief, sensor: Sensor) -> list[Match]:
    """Match one to one, nearest landmarks first in the result.

    A landmark that finds no detection near its place takes a leftover one on its bearing, at any
    range. That bearing is still worth having, and it is the loss's job to judge the range.
    """
    settings = sensor.settings
    position_variance = prediction.deviation**2 + settings.lasting_position_noise**2
    heading_variance = prediction.heading_deviation**2
    ranges = expected.ranges[:, None]
    range_variance = settings.range_noise**2 + position_variance
    bearing_variance = settings.bearing_noise**2 + heading_variance + position_variance / ranges**2

    off_bearing = wrap(view.bearings - expected.bearings[:, None]) ** 2 / bearing_variance
    distance = (view.ranges - ranges) ** 2 / range_variance + off_bearing
    if view.labels is not None:
        other = (view.labels != ANY_LANDMARK) & (view.labels != expected.landmarks[:, None])
        distance[other] = off_bearing[other] = np.inf

    pairs = [(row, column, True) for row, column in _assign(distance, GATE)]
    sure_of_heading = heading_variance <= MAX_BEARING_ONLY_DEVIATION**2 or len(pairs) >= 2
    if len(pairs) < min(distance.shape) and sure_of_heading:
        for row, column, _ in pairs:
            off_bearing[row, :] = off_bearing[:, column] = np.inf
        pairs += [(row, column, False) for row, column in _assign(off_bearing, BEARING_GATE)]
    pairs.sort(key=lambda pair: (not pair[2], expected.ranges.item(pair[0])))
    return [Match(expected.landmarks.item(row), column, whole) for row, column, whole in pairs]


def _assign(cost: Floats, gate: float) -> list[tuple[int, int]]:
    """The cheapest one-to-one pairs, where leaving a row unpaired costs `gate`."""
    rows, columns = linear_sum_assignment(np.minimum(cost, gate))
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return [pair for pair in pairs if cost.item(pair) < gate]
