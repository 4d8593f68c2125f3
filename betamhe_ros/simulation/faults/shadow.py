"""A second localizer that sees the clean input, and tells the faults where the cones are.

The ground truth could tell too, but then the poses would depend on it.
"""

from __future__ import annotations

import cmath
from dataclasses import dataclass

import numpy as np

from betamhe_ros.formats.events import Event, Sweep
from betamhe_ros.localization.geometry import Indices, Points, Pose
from betamhe_ros.localization.inputs import Detections, Mounting, Velocity
from betamhe_ros.localization.localizer import Localizer
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.sensing.detection import detect
from betamhe_ros.localization.settings import Settings, with_usual_estimator
from betamhe_ros.simulation.faults.objects import points_of

_SAME_OBJECT = 0.25  # m; a detection this near a landmark's expected place is that landmark


@dataclass(frozen=True)
class Cones:
    """The landmarks around the vehicle in one scan."""

    landmarks: Indices  # in the map
    centres: Points  # in the lidar's frame
    seen: Indices  # those of `landmarks` that were detected


class Shadow:
    def __init__(self, settings: Settings, landmarks: LandmarkMap) -> None:
        self._localizer = Localizer(landmarks, with_usual_estimator(settings.localizer))
        self._detector = settings.detector
        self.pose: Pose | None = None  # the last one known
        self.detections = Detections(0.0, np.empty(0), np.empty(0))  # of the last scan

    def follow(self, event: Event) -> None:
        if isinstance(event, Velocity):
            self._localizer.add_velocity(event)
        elif isinstance(event, Mounting):
            self._localizer.mount(event)
        elif isinstance(event, Sweep):
            found = event if isinstance(event, Detections) else detect(event, self._detector)
            self.detections = found
            localization = self._localizer.update(found)
            if localization is not None and localization.pose is not None:
                self.pose = localization.pose

    def cones(self) -> Cones:
        """Where the last scan shows each landmark, or else should. None before the first pose."""
        if self.pose is None:
            return Cones(np.empty(0, np.intp), np.empty(0, complex), np.empty(0, np.intp))
        lidar, site = self._lidar(), self._localizer.landmarks
        nearby = site.within(lidar.position, self._localizer.settings.max_range)
        centres = self._mirrored(lidar.inverse().transform(site.points[nearby]))
        points = np.append(points_of(self.detections), np.inf)  # so that there is a nearest one
        nearest = points[np.nanargmin(np.abs(points - centres[:, None]), axis=1)]
        seen = np.abs(nearest - centres) < _SAME_OBJECT
        return Cones(nearby, np.where(seen, nearest, centres), nearby[seen])

    def as_seen(self, shift: complex) -> complex:
        """A displacement in the map, in the lidar's frame."""
        return complex(self._mirrored(np.array(shift * cmath.rect(1.0, -self._lidar().yaw))))

    def _lidar(self) -> Pose:
        mounting = self._localizer.mounting
        return (self.pose or Pose()).compose(mounting.pose)

    def _mirrored(self, points: Points) -> Points:
        return points.conj() if self._localizer.mounting.upside_down else points
