"""Which landmarks are no longer where the map says."""

from __future__ import annotations

import cmath
from collections import deque
from statistics import median

import numpy as np

from betamhe_ros.localization.geometry import Points, Pose
from betamhe_ros.localization.outputs import LandmarkFault
from betamhe_ros.localization.references.association import Expected, Match
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.sensing.sensor import Sensor, View

WITNESSES = 2  # other landmarks must fix the pose before one can be blamed
SEARCH_RADIUS = 1.0  # m; an object further from a landmark's place is something else
MEMORY = 30  # scans in view over which a moved landmark's new place is averaged
RECENT = 15  # scans in view that decide whether it has moved, or is back
BACK = 4  # agreements among those clear it; a leg or a dropout seldom leaves fewer
MOVED = 9  # sightings at one wrong place among those condemn it
SUSPECT = 2  # sightings at a wrong place, with no agreement since, already keep it out of the solve
NEARER = 2.0  # times as near to its old place as to its new one, a moved landmark is back
REACH = 0.9  # of the longest range ever matched; beyond that a landmark may simply be too far
# A landmark is missing after this many scans in view without it. Where landmarks come back after
# longer gaps, as behind racks or with a weak detector, the wait grows to twice the longest gap.
PATIENCE = (45, 450)


class _Record:
    """A landmark's recent offsets in the map's frame: 0 where it agreed, None where unseen."""

    def __init__(self) -> None:
        self.offsets: deque[complex | None] = deque(maxlen=MEMORY)
        self.strikes = self.gap = self.agreements = 0  # each in a row
        self.fault: LandmarkFault | None = None
        self.shift = 0j  # to where it has moved

    def agree(self) -> None:
        self.offsets.append(0j)
        self.strikes, self.gap, self.agreements = 0, 0, self.agreements + 1
        if self.fault and (self.fault.offset is None or self._recent().count(0) >= BACK):
            self.fault = None

    def disagree(self, name: str, offset: complex | None, tolerance: float, patience: int) -> None:
        self.offsets.append(offset)
        self.strikes, self.gap, self.agreements = self.strikes + bool(offset), self.gap + 1, 0
        if offset and (shift := self._steady_shift(tolerance)) is not None:
            self.fault, self.shift = LandmarkFault(name, shift), shift
        elif self.gap >= patience and (self.fault is None or not any(self.offsets)):
            self.fault = LandmarkFault(name, None)

    def _recent(self) -> list[complex | None]:
        return list(self.offsets)[-RECENT:]

    def _steady_shift(self, tolerance: float) -> complex | None:
        seen, recent = [offset for offset in self.offsets if offset], self._recent()
        if len(seen) < MOVED or recent.count(0) >= BACK:
            return None
        centre = complex(median(o.real for o in seen), median(o.imag for o in seen))
        close = sum(abs(offset - centre) < tolerance for offset in recent if offset)
        return centre if close >= MOVED and abs(centre) > tolerance else None


class LandmarkHealth:
    """Keeps a record of each landmark that has lately failed to agree, and of no other."""

    def __init__(self, landmarks: LandmarkMap, sensor: Sensor) -> None:
        self._map, self._sensor = landmarks, sensor
        self._records: dict[int, _Record] = {}
        self._reach, self._patience = 0.0, PATIENCE[0]

    @property
    def faults(self) -> tuple[LandmarkFault, ...]:
        return tuple([record.fault for record in self._records.values() if record.fault])

    @property
    def faulty(self) -> list[int]:
        return [landmark for landmark, record in self._records.items() if record.fault]

    @property
    def displaced(self) -> dict[int, complex]:
        """The landmarks that keep being seen in the wrong place, and by how much, if known."""
        records = self._records.items()
        return {
            i: record.shift for i, record in records if record.shift or record.strikes >= SUSPECT
        }

    def forget(self) -> None:
        self._records.clear()

    def counts(self, landmark: int) -> bool:
        record = self._records.get(landmark)
        return record is None or (record.fault is None and record.strikes < SUSPECT)

    def check(
        self, pose: Pose, view: View, expected: Expected, matches: list[Match]
    ) -> dict[int, complex]:
        """Compare a scan with the map, from its solved pose. Returns the sightings that agree."""
        rotation, position = cmath.rect(1.0, pose.yaw), pose.position
        agreeing: dict[int, complex] = {}
        taken = []
        for landmark, detection, whole in matches:
            seen = view.points.item(detection) * rotation + position
            distance = view.ranges.item(detection)
            if whole and self._is_home(landmark, seen - self._map.points.item(landmark), distance):
                agreeing[landmark] = seen
                taken.append(detection)
                self._reach = max(self._reach, distance)
        for landmark in agreeing.keys() & self._records.keys():
            self._agree(landmark)
        if len(agreeing) < len(expected.landmarks) and sum(map(self.counts, agreeing)) >= WITNESSES:
            spare = view.points * rotation + position
            spare[taken] = np.inf
            self._look_for_the_rest(expected, agreeing, spare)
        return agreeing

    def _look_for_the_rest(
        self, expected: Expected, agreeing: dict[int, complex], spare: Points
    ) -> None:
        offsets = spare - self._map.points[expected.landmarks, None]
        nearest = offsets[np.arange(len(offsets)), np.abs(offsets).argmin(axis=1)]
        in_view = (expected.ranges < REACH * self._reach) & self._sensor.covers(expected.bearings)
        for row in (in_view | (np.abs(nearest) < SEARCH_RADIUS)).nonzero()[0].tolist():
            landmark, offset = expected.landmarks.item(row), nearest.item(row)
            if landmark in agreeing:
                continue
            if not self._is_home(landmark, offset, expected.ranges.item(row)):
                self._disagree(landmark, offset if abs(offset) < SEARCH_RADIUS else None)
            elif landmark in self._records:
                self._agree(landmark)

    def _is_home(self, landmark: int, offset: complex, distance: float) -> bool:
        settings, size, record = self._sensor.settings, abs(offset), self._records.get(landmark)
        # From afar a landmark's new place can pass for its old one. Then the nearer counts.
        if record and record.shift and abs(offset - record.shift) < NEARER * size:
            return False
        return size < settings.moved_distance or size < 3 * max(
            settings.range_noise, settings.bearing_noise * distance
        )

    def _agree(self, landmark: int) -> None:
        record = self._records[landmark]
        self._patience = min(max(self._patience, 2 * record.gap), PATIENCE[1])
        record.agree()
        if record.fault is None and record.agreements >= BACK:
            del self._records[landmark]

    def _disagree(self, landmark: int, offset: complex | None) -> None:
        record = self._records.get(landmark) or self._records.setdefault(landmark, _Record())
        tolerance = self._sensor.settings.moved_distance
        record.disagree(self._map.ids[landmark], offset, tolerance, self._patience)
