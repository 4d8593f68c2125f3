"""Which landmarks are no longer where the map says, by the evidence that also judges poses."""

from __future__ import annotations

import cmath
from dataclasses import dataclass

import numpy as np

from betamhe_ros.localization.landmarks.association import Expected, Match
from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.landmarks.objects import objects_in
from betamhe_ros.localization.landmarks.sensor_model import Noise, miss_ratio
from betamhe_ros.localization.outputs import LandmarkFault
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.patterns import ANY_LANDMARK

SEARCH_RADIUS = 1.0  # m; an object further from a landmark's place is something else
EMPTY = 0.12  # m around a place within which no return lies, if nothing stands there
# Without returns, nothing tells what stands in the way, and in a wood one hides for 15 s on end.
BLIND_MISS = 0.05  # the share that a miss then counts for
LOOK = 0.3  # s after which a look at a landmark is a new one: people have moved on
SOUND = -3.0  # the log of the odds that a landmark is out of place, before any look
NAMED = 7.0  # and at which it is named
MAX_ODDS = 9.0  # so that one which is back is soon cleared
FAR = 25.0  # squared standard deviations; a smaller offset may be the lidar's own lasting error


@dataclass
class _Record:
    moved: float = SOUND  # the log of the odds that it stands at `offset`
    gone: float = SOUND  # and that it stands nowhere near
    offset: complex = 0j
    mahalanobis_squared: float = 0.0
    fault: LandmarkFault | None = None


class LandmarkHealth:
    """Keeps a record of each landmark that has lately failed to agree, and of no other."""

    def __init__(self, landmarks: LandmarkMap) -> None:
        self._map = landmarks
        self._records: dict[int, _Record] = {}

    @property
    def faults(self) -> tuple[LandmarkFault, ...]:
        return tuple([record.fault for record in self._records.values() if record.fault])

    @property
    def faulty(self) -> set[int]:
        return {landmark for landmark, record in self._records.items() if record.fault}

    @property
    def displaced(self) -> dict[int, complex]:
        """The landmarks that are likelier somewhere else, and how far from their places."""
        return {i: record.offset for i, record in self._records.items() if record.moved > 0}

    def counts(self, landmark: int) -> bool:
        record = self._records.get(landmark)
        return record is None or record.moved <= 0

    @property
    def in_doubt(self) -> bool:
        return bool(self._records)

    def watch(
        self, scan: DeskewedScan, belief: Belief, expected: list[Expected], inliers: list[Match],
        noise: Noise, tolerance: float, seconds: float,
    ) -> dict[int, complex]:  # fmt: skip
        """Compare each landmark with its place, from a pose that the others have fixed. Returns
        where those were seen that are at their places. `tolerance` is `moved_distance`."""
        seen, places, share = belief.pose.transform(scan.points), self._map.points, seconds / LOOK

        def is_home(landmark: int, detection: int) -> bool:
            offset, shift = seen.item(detection) - places.item(landmark), displaced.get(landmark)
            if shift and abs(offset - shift) < 2 * abs(offset):
                return False  # from afar a landmark's new place can pass for its old one
            deviation = max(noise.range, noise.bearing * scan.ranges.item(detection))
            return abs(offset) < max(tolerance, 3 * deviation)

        def gain(detection: int) -> float:
            return max(noise.peak_ratios(objects_in(scan), len(places)).item(detection), 0.0)

        displaced = self.displaced
        home = {landmark: i for landmark, i, *_ in inliers if is_home(landmark, i)}
        for landmark in home.keys() & self._records.keys():
            self._at_home(landmark, gain(home[landmark]) * share)
        at_home = {landmark: seen.item(detection) for landmark, detection in home.items()}
        if sum(map(self.counts, home)) < 2:
            return at_home
        seen[list(home.values())], share = np.inf, min(share, 1.0)
        for wanted in [each for each in expected if each.landmark not in home]:
            landmark, distance, bearing = wanted
            misses = seen - places.item(landmark)
            if scan.labels is not None:
                misses[(scan.labels != ANY_LANDMARK) & (scan.labels != landmark)] = np.inf
            nearest = int(np.abs(misses).argmin())
            if abs(offset := misses.item(nearest)) >= SEARCH_RADIUS:
                loss = -miss_ratio(scan, distance, bearing) * (1.0 if scan.returns else BLIND_MISS)
                self._absent(landmark, loss * share)
            elif (
                not is_home(landmark, nearest)
                and not (np.abs(scan.rays - cmath.rect(distance, bearing)) < EMPTY).any()
                and self._map.nearest(seen[nearest : nearest + 1])[1].item() == landmark
            ):
                squared = _mahalanobis_squared(offset, wanted, belief, noise)
                self._beside(landmark, offset, squared, gain(nearest), tolerance, share)
        return at_home

    def _at_home(self, landmark: int, gain: float) -> None:
        record = self._records[landmark]
        record.moved, record.gone = record.moved - 2 * gain, SOUND
        self._judge(landmark, record)

    def _beside(
        self, landmark: int, offset: complex, squared: float, gain: float, tolerance: float,
        share: float,
    ) -> None:  # fmt: skip
        """Its place is empty, and an object stands close by. A passer-by would not stay there."""
        record = self._records.setdefault(landmark, _Record())
        if record.moved <= SOUND:
            record.offset, record.mahalanobis_squared = offset, 0.0
        if abs(offset - record.offset) < tolerance:
            record.moved = min(record.moved + gain * share, MAX_ODDS)
            record.offset += (offset - record.offset) * share / 2
            news = min(squared, 4 * FAR) - record.mahalanobis_squared
            record.mahalanobis_squared += news * share / 2
        else:
            record.moved -= gain * share
        self._judge(landmark, record)

    def _absent(self, landmark: int, loss: float) -> None:
        """Nothing stands near its place."""
        record = self._records.setdefault(landmark, _Record())
        record.gone, record.moved = min(record.gone + loss, MAX_ODDS), record.moved - loss
        self._judge(landmark, record)

    def _judge(self, landmark: int, record: _Record) -> None:
        name, record.moved = self._map.ids[landmark], max(record.moved, SOUND)
        if record.moved >= NAMED and record.mahalanobis_squared > FAR:
            record.fault, record.gone = LandmarkFault(name, record.offset), SOUND
        elif record.gone >= NAMED:
            record.fault = LandmarkFault(name, None)
        elif max(record.moved, record.gone) <= SOUND:
            del self._records[landmark]


def _mahalanobis_squared(offset: complex, at: Expected, belief: Belief, noise: Noise) -> float:
    """Of an offset in the map, under the noise of the lidar, the map and the pose."""
    seen = offset * cmath.rect(1.0, -belief.pose.yaw - at.bearing)
    both = noise.map**2 + belief.deviation**2
    across = (noise.bearing**2 + belief.heading_deviation**2) * at.range**2
    return seen.real**2 / (both + noise.range**2) + seen.imag**2 / (both + across)
