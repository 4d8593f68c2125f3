"""Which landmarks are no longer where the map says."""

from __future__ import annotations

import cmath
from collections import deque
from statistics import median

import numpy as np

from betamhe_ros.localization.association import Expected, Match
from betamhe_ros.localization.geometry import Pose
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import LandmarkFault
from betamhe_ros.localization.sensor import Sensor, View

WITNESSES = 2  # other landmarks must fix the pose before one can be blamed
SEARCH_RADIUS = 1.0  # m; an object further from a landmark's place is something else
MEMORY = 30  # scans in view; a landmark that agrees in none of them is missing
RECENT = 15  # scans in view that decide whether it has moved, or is back
BACK = 4  # agreements among those clear it; a leg or a dropout seldom leaves fewer
MOVED = 9  # sightings at one wrong place among those condemn it
SUSPECT = 2  # sightings at a wrong place, with no agreement since, already keep it out of the solve
REACH = 0.9  # of the longest range ever matched; beyond that a landmark may simply be too far


class _Record:
    """A landmark's recent offsets in the map's frame: 0 where it agreed, None where unseen."""

    def __init__(self) -> None:
        self.offsets: deque[complex | None] = deque(maxlen=MEMORY)
        self.strikes = 0
        self.fault: LandmarkFault | None = None

    def add(self, name: str, offset: complex | None, tolerance: float) -> None:
        self.offsets.append(offset)
        if offset is not None:
            self.strikes = self.strikes + 1 if offset else 0
        recent = list(self.offsets)[-RECENT:]
        if recent.count(0) >= BACK:
            self.fault = None
        elif (shift := self._steady_shift(recent, tolerance)) is not None:
            self.fault = LandmarkFault(name, shift)
        elif self._never_agrees() and (self.fault is None or not any(self.offsets)):
            self.fault = LandmarkFault(name, None)

    def _never_agrees(self) -> bool:
        return len(self.offsets) == MEMORY and 0 not in self.offsets

    def _steady_shift(self, recent: list[complex | None], tolerance: float) -> complex | None:
        seen = [offset for offset in self.offsets if offset]
        if len(seen) < MOVED:
            return None
        centre = complex(median(o.real for o in seen), median(o.imag for o in seen))
        close = sum(abs(offset - centre) < tolerance for offset in recent if offset)
        return centre if close >= MOVED and abs(centre) > tolerance else None


class LandmarkHealth:
    """Keeps a record of each landmark that has lately failed to agree, and of no other."""

    def __init__(self, landmarks: LandmarkMap, sensor: Sensor) -> None:
        self._map, self._sensor = landmarks, sensor
        self._records: dict[int, _Record] = {}
        self._reach = 0.0

    @property
    def faults(self) -> tuple[LandmarkFault, ...]:
        return tuple(record.fault for record in self._records.values() if record.fault)

    @property
    def faulty(self) -> list[int]:
        return [landmark for landmark, record in self._records.items() if record.fault]

    @property
    def displaced(self) -> list[int]:
        """The landmarks that were last seen in the wrong place, repeatedly."""
        return [landmark for landmark, record in self._records.items() if record.strikes >= SUSPECT]

    def forget(self) -> None:
        self._records.clear()

    def counts(self, landmark: int) -> bool:
        record = self._records.get(landmark)
        return record is None or (record.fault is None and record.strikes < SUSPECT)

    def in_view(self, expected: Expected) -> list[int]:
        """The landmarks that the lidar should see, if nothing stands in between."""
        visible = (expected.ranges < REACH * self._reach) & self._sensor.covers(expected.bearings)
        return expected.landmarks[visible].tolist()

    def check(self, pose: Pose, view: View, expected: Expected, matches: list[Match]) -> None:
        """Compare a scan with the map, from the pose that was solved for it."""
        rotation, position = cmath.rect(1.0, pose.yaw), pose.position
        agreeing: dict[int, int] = {}
        for landmark, detection, whole in matches:
            seen = view.points.item(detection) * rotation + position
            distance = view.ranges.item(detection)
            if whole and abs(seen - self._map.points.item(landmark)) < self._tolerance(distance):
                agreeing[landmark] = detection
                self._reach = max(self._reach, distance)
        for landmark in agreeing.keys() & self._records.keys():
            self._note(landmark, 0j)
        if len(agreeing) == len(expected.landmarks):
            return
        if sum(map(self.counts, agreeing)) < WITNESSES:
            return
        spare = np.delete(view.points, list(agreeing.values())) * rotation + position
        visible = self.in_view(expected)
        for landmark in expected.landmarks.tolist():
            if landmark in agreeing:
                continue
            offsets = (spare - self._map.points.item(landmark)).tolist()
            offset = min(offsets, key=abs, default=complex(SEARCH_RADIUS))
            if abs(offset) < SEARCH_RADIUS:
                distance = abs(self._map.points.item(landmark) - position)
                self._note(landmark, offset if abs(offset) >= self._tolerance(distance) else 0j)
            elif landmark in visible:
                self._note(landmark, None)

    def _tolerance(self, distance: float) -> float:
        settings = self._sensor.settings
        noise = max(settings.range_noise, settings.bearing_noise * distance)
        return max(settings.moved_distance, 3 * noise)

    def _note(self, landmark: int, offset: complex | None) -> None:
        record = self._records.setdefault(landmark, _Record())
        record.add(self._map.ids[landmark], offset, self._sensor.settings.moved_distance)
        if record.fault is None and list(record.offsets)[-BACK:] == [0] * BACK:
            del self._records[landmark]
