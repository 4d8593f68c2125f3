"""The last few scans' detections, landmarks and clutter alike, laid together by odometry.

They tell two things that no single scan can: which objects stand still, and whether the vehicle
is still where it just was.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.geometry import Floats, Indices, Points, Pose
from betamhe_ros.localization.motion.belief import UNKNOWN_SPEED, UNKNOWN_TURN_RATE
from betamhe_ros.localization.motion.odometer import Motion
from betamhe_ros.localization.sensing.sensor import ANY_LANDMARK, Sensor, View

MEMORY = 10  # scans
STEADY = 3  # scans among those in which an object must appear at one place
FRESH = 4  # and one of them among this many newest
FAMILIAR = 0.5  # the share of a scan's objects that were there before, above which it is the same
STRANGE = 0.3  # and below which it is not; in between, pieces of wall came and went
MAX_OBJECTS = 30  # the nearest of a scan; more add work and no certainty
SAME_PLACE = 0.08  # m between two sightings of one object, close to the lidar
SAME_BEARING = 0.02  # rad that is added to it, further out


class Objects(NamedTuple):
    """Detections in the vehicle's frame, with the landmark that the detector names for each."""

    points: Points
    labels: Indices
    indices: Indices  # of each among its scan's detections


_NOTHING = Objects(
    np.empty(0, dtype=complex), np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
)


def nearest_objects(view: View, sensor: Sensor) -> Objects:
    order = view.ranges.argsort(kind="stable")[:MAX_OBJECTS]
    order = order[view.ranges[order] <= sensor.settings.max_range]
    labels = np.full(len(order), ANY_LANDMARK) if view.labels is None else view.labels[order]
    return Objects(view.points[order], labels, view.indices[order])


class _Snapshot(NamedTuple):
    view: View
    odometry: Pose
    unknown: float


class Scene:
    def __init__(self, sensor: Sensor) -> None:
        self._sensor = sensor
        self._snapshots: deque[_Snapshot] = deque(maxlen=MEMORY)  # newest first
        self.odometry = Pose()  # the sum of all motion; it drifts, but not within a second
        self._unknown = 0.0  # s of it in which the velocity was unknown

    def move(self, motion: Motion) -> None:
        self.odometry = self.odometry.compose(motion.step)
        self._unknown += motion.unknown

    def add(self, view: View) -> None:
        self._snapshots.appendleft(_Snapshot(view, self.odometry, self._unknown))

    def clear(self) -> None:
        self._snapshots.clear()

    def is_familiar(self, view: View, step: Pose) -> bool:
        """Whether a new scan shows the same objects, if the vehicle has made a further `step`."""
        known, count = self._recognized(view, step)
        return known >= max(2, FAMILIAR * count)

    def is_strange(self, view: View) -> bool:
        """Whether a new scan shows so little of the same that the vehicle must have jumped."""
        if len(self._snapshots) < STEADY:
            return False
        known, count = self._recognized(view, Pose())
        return count - known >= 3 and known < STRANGE * count

    def _recognized(self, view: View, step: Pose) -> tuple[int, int]:
        """How many objects of a new scan were there before, and how many it has."""
        points = nearest_objects(view, self._sensor).points
        if not self._snapshots:
            return 0, len(points)
        earlier, _, tolerances = self._gather()
        close = np.abs(step.transform(points)[:, None] - earlier.points) < tolerances
        return int(close.any(axis=1).sum()), len(points)

    def steady(self) -> Objects:
        """The objects that keep appearing at one place, as last seen. Nearest first."""
        if len(self._snapshots) < STEADY:
            return _NOTHING
        seen, ages, tolerances = self._gather()
        fresh = int((ages < FRESH).sum())
        close = np.abs(seen.points[:fresh, None] - seen.points) < tolerances
        scans = close @ (ages[:, None] == np.arange(MEMORY))
        steady = scans.sum(axis=1) >= STEADY
        superseded = close[:, :fresh] & steady & (ages[:fresh] < ages[:fresh, None])
        chosen = (steady & ~superseded.any(axis=1)).nonzero()[0]
        chosen = chosen[np.abs(seen.points[chosen]).argsort(kind="stable")[:MAX_OBJECTS]]
        return Objects(seen.points[chosen], seen.labels[chosen], seen.indices[chosen])

    def _gather(self) -> tuple[Objects, Indices, Floats]:
        """All remembered objects in the present frame, with their ages in scans and how far
        from each a new sighting may lie."""
        present = self.odometry.inverse()
        scans = [nearest_objects(snapshot.view, self._sensor) for snapshot in self._snapshots]
        points = np.concatenate(
            [
                present.compose(snapshot.odometry).transform(scan.points)
                for snapshot, scan in zip(self._snapshots, scans, strict=True)
            ]
        )
        ages = np.repeat(np.arange(len(scans)), [len(scan.points) for scan in scans])
        unknown = np.array([self._unknown - snapshot.unknown for snapshot in self._snapshots])[ages]
        settings = self._sensor.settings
        place = max(SAME_PLACE, 3 * settings.range_noise) + UNKNOWN_SPEED * unknown
        bearing = max(SAME_BEARING, 2 * settings.bearing_noise) + UNKNOWN_TURN_RATE * unknown
        labels = np.concatenate([scan.labels for scan in scans])
        objects = Objects(points, labels, np.concatenate([scan.indices for scan in scans]))
        return objects, ages, place + bearing * np.abs(points)
