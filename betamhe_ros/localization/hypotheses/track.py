"""The pose being followed: the estimator behind it, and how long ago a landmark confirmed it."""

from __future__ import annotations

import math
from collections.abc import Set
from time import perf_counter
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.geometry import Pose, wrap
from betamhe_ros.localization.motion.belief import Belief, Step
from betamhe_ros.localization.motion.vehicle import make_estimator
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.references.alignment import Fit
from betamhe_ros.localization.references.association import Match
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.references.survey import FEWEST, Survey
from betamhe_ros.localization.sensing.scene import Objects
from betamhe_ros.localization.sensing.sensor import Sensor, View
from betamhe_ros.localization.settings import LocalizerSettings

MAX_SIGHTINGS = 16  # the nearest landmarks of a scan; more would hardly sharpen the pose
DRAGGED = 0.25  # m; a correction that no detection inside the gates can have asked for


class Solution(NamedTuple):
    """What one scan contributed."""

    confirmed: Set[int] = frozenset()  # the landmarks that were seen where they were expected
    sightings: tuple[Sighting, ...] = ()
    iterations: int = 0
    solve_time: float = 0.0
    dragged: bool = False  # an outlier moved the pose, as it can without the β loss

    @classmethod
    def of(cls, fit: Fit, objects: Objects) -> Solution:
        sightings = (Sighting(mark, objects.indices.item(i), 1.0, 1.0) for mark, i in fit.pairs)
        return cls({landmark for landmark, _ in fit.pairs}, tuple(sightings))


class Track:
    def __init__(self, landmarks: LandmarkMap, sensor: Sensor) -> None:
        self._map, self._sensor = landmarks, sensor
        self.survey = Survey(landmarks)
        self.belief: Belief | None = None
        self.unconfirmed = 0.0  # s since a landmark was last seen where it was expected
        self._confirmed_deviation = 0.0  # when the landmarks last fixed the whole pose
        # The step to be solved for, from where; None while the estimator is not at that pose
        self._pending: tuple[Belief, Step] | None = None
        self._solved: Belief | None = None
        self.configure(sensor.settings)

    def configure(self, settings: LocalizerSettings) -> None:
        self._settings = settings
        self._estimator = make_estimator(settings, min(len(self._map), MAX_SIGHTINGS))
        self._solved = None

    def start(self, belief: Belief) -> None:
        self.belief = belief
        self.confirm(fully=True)

    def jump(self, belief: Belief) -> None:
        """Go to a pose that landmarks have just given."""
        if self.belief is None:
            self._confirmed_deviation = min(self._confirmed_deviation, belief.deviation)
        self.belief = belief

    def stop(self) -> None:
        self.belief = None

    def predict(self, step: Step, duration: float) -> None:
        if self.belief is not None:
            self._pending = self.belief, step
            self.belief = self.belief.moved(step)
            self.unconfirmed += duration

    def carry(self, belief: Belief, duration: float) -> None:
        """Take a prediction that was made elsewhere, if there is a track to carry on."""
        if self.belief is not None:
            self.belief = belief
            self.unconfirmed += duration

    def solve(self, view: View, matches: list[Match]) -> Solution:
        """Correct the prediction by the matched detections."""
        assert self._pending is not None and self.belief is not None
        (start, step), predicted = self._pending, self.belief.pose
        matches = matches[:MAX_SIGHTINGS]
        lidar = self._sensor.position
        values: list[float] = []
        places = self.survey.place if len(matches) < FEWEST else self._map.points.item
        for landmark, detection, _ in matches:
            place = places(landmark)
            values += view.ranges.item(detection), view.bearings.item(detection)
            values += place.real, place.imag, lidar.real, lidar.imag
        rows = np.array(values).reshape(-1, 6)
        began = perf_counter()
        if start is not self._solved:
            self._estimator.reset(start.pose, start.covariance)
        estimate = self._estimator.step(
            rows[:, :2], step.pose, parameters=rows[:, 2:], Q=step.covariance(start.pose.yaw)
        )
        solve_time = perf_counter() - began
        x, y, yaw = estimate.mean.tolist()
        self.belief = self._solved = Belief(Pose(x, y, wrap(yaw)), estimate.covariance)
        sightings = tuple(
            Sighting(match.landmark, view.indices.item(match.detection), *weights)
            for match, weights in zip(matches, estimate.weights.tolist(), strict=True)
        )
        confirmed = {match.landmark for match in matches if match.whole and estimate.ok}
        dragged = math.hypot(x - predicted.x, y - predicted.y) > DRAGGED
        return Solution(confirmed, sightings, estimate.iterations, solve_time, dragged)

    def confirm(self, fully: bool) -> None:
        """A landmark bore the pose out. It takes two to fix it `fully`."""
        self.unconfirmed = 0.0
        if fully and self.belief is not None:
            self._confirmed_deviation = self.belief.deviation

    @property
    def is_stale(self) -> bool:
        if self.belief is None or self.unconfirmed > self._settings.dead_reckoning_timeout:
            return True
        return self.belief.deviation > math.hypot(
            self._confirmed_deviation, self._settings.max_drift
        )
