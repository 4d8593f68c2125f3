"""A second localizer that sees the clean input, and tells the faults where things are.

The ground truth could tell too, but then the poses would depend on it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from betamhe_ros.formats.events import Event, Sweep
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import (
    Detections,
    ExternalPose,
    Mounting,
    NoMounting,
    Velocity,
)
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose
from betamhe_ros.settings import Settings, with_usual_estimator
from betamhe_ros.simulation.faults.objects import points_of

_SAME_OBJECT = 0.25  # m; a detection this near a landmark's expected place is that landmark


@dataclass(frozen=True)
class Cones:
    """The landmarks around the vehicle in one scan."""

    landmarks: Indices  # in the map
    centres: Points  # in the lidar's frame
    seen: Indices  # those of `landmarks` that were detected


class Shadow:
    def __init__(
        self, settings: Settings, landmarks: LandmarkMap, grid: Grid | None = None
    ) -> None:
        self._localizer = Localizer(landmarks, with_usual_estimator(settings.localizer), grid)
        self._settings = settings
        self._landmarks = landmarks
        self.pose: Pose | None = None  # at the last scan, unless it is lost
        self.detections = Detections(0.0, np.empty(0), np.empty(0))  # of the last scan
        self._last_known: Pose | None = None
        self._time = 0.0  # of that pose

    def follow(self, event: Event) -> None:
        if isinstance(event, Velocity):
            self._localizer.add_motion(event)
        elif isinstance(event, ExternalPose):
            self._localizer.add_fix(event)
        elif isinstance(event, Mounting | NoMounting):
            self._localizer.mount(event)
        elif isinstance(event, Sweep):
            detector = self._settings.detector
            self.detections = event if isinstance(event, Detections) else detect(event, detector)
            if localization := self._localizer.update(self.detections):
                self.pose = localization.pose
                self._time = localization.time
                self._last_known = self.pose or self._last_known

    def cones(self) -> Cones:
        """Return where the last scan shows each landmark, or should. It takes a first pose."""
        if self._last_known is None:
            return Cones(np.empty(0, np.intp), np.empty(0, complex), np.empty(0, np.intp))
        nearby = self._landmarks.within(self.lidar().position, self._settings.localizer.max_range)
        centres = self.in_view(self._landmarks.points[nearby])
        points = np.append(points_of(self.detections), np.inf)  # so that there is a nearest one
        nearest = points[np.nanargmin(np.abs(points - centres[:, None]), axis=1)]
        seen = np.abs(nearest - centres) < _SAME_OBJECT
        return Cones(nearby, np.where(seen, nearest, centres), nearby[seen])

    def lidar(self) -> Pose:
        """Return where the lidar was last known to be."""
        return (self._last_known or Pose()).compose(self._localizer.mounting.pose)

    def in_view(self, points: Points) -> Points:
        """Express points of the map in the lidar's frame."""
        return self._mirrored(self.lidar().inverse().transform(points))

    def as_seen(self, shift: complex) -> complex:
        """Express a displacement in the map in the lidar's frame."""
        return complex(self.in_view(np.array(self.lidar().position + shift)))

    def sweep(self, lags: Floats) -> tuple[Points, Points]:
        """Return how far the lidar has moved and turned by each lag, in its frame at the stamp."""
        duration = float(np.abs(lags).max(initial=0.0))
        end = self._localizer.predict(self._time + duration).pose if duration else None
        if end is None:
            return np.zeros(len(lags), complex), np.ones(len(lags), complex)
        step = self.lidar().step_to(end.compose(self._localizer.mounting.pose))
        shares = (lags / duration).astype(complex)
        starts = shares * step.position
        turns = np.exp(1j * shares * step.yaw)
        return self._mirrored(starts), self._mirrored(turns)

    def _mirrored(self, points: Points) -> Points:
        return points.conj() if self._localizer.mounting.upside_down else points
