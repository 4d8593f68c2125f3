"""Which landmarks are no longer where the map says, by the evidence that also judges poses."""

from __future__ import annotations

import cmath
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.landmarks.matching import Expected, Match
from betamhe_ros.localization.landmarks.objects import objects_in
from betamhe_ros.localization.landmarks.sensor_model import Noise, miss_ratio
from betamhe_ros.localization.outputs import LandmarkFault
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Points
from betamhe_ros.registration.patterns import ANY_LANDMARK

SEARCH_RADIUS = 1.0  # m; an object further from a landmark's place is something else
EMPTY_RADIUS = 0.12  # m around a place within which no return lies, if nothing stands there
# Without returns, nothing tells what stands in the way, and in a wood one hides for 15 s on end.
BLIND_MISS_SHARE = 0.05  # of a miss that then counts
INDEPENDENT_LOOK = 0.3  # s after which a look at a landmark is a new one: people have moved on
FAR_SQUARED = 25.0  # standard deviations, squared; a smaller offset may be the lidar's own error

# The log odds that a landmark is out of place
PRIOR_LOG_ODDS = -3.0
NAMED_LOG_ODDS = 7.0  # from which it is named as a fault
MAX_LOG_ODDS = 9.0  # so that one which is back is soon cleared


class Look(NamedTuple):
    """One scan, from a pose that other landmarks have fixed."""

    scan: DeskewedScan
    belief: Belief
    noise: Noise
    tolerance: float  # m; the setting `moved_distance`
    seconds: float  # that it stands for

    @property
    def share(self) -> float:
        """Return how much of an independent look this is."""
        return min(self.seconds / INDEPENDENT_LOOK, 1.0)

    def mahalanobis_squared(self, offset: complex, expected: Expected) -> float:
        """Measure an offset in the map by the noise of the lidar, the map and the pose."""
        along_ray = offset * cmath.rect(1.0, -self.belief.pose.yaw - expected.bearing)
        either_way = self.noise.map**2 + self.belief.deviation**2
        angular = self.noise.bearing**2 + self.belief.heading_deviation**2
        radial = either_way + self.noise.range**2
        tangential = either_way + angular * expected.range**2
        return along_ray.real**2 / radial + along_ray.imag**2 / tangential


@dataclass
class _Record:
    moved_log_odds: float = PRIOR_LOG_ODDS  # that it stands at `offset` from its place
    gone_log_odds: float = PRIOR_LOG_ODDS  # that it stands nowhere near
    offset: complex = 0j
    mahalanobis_squared: float = 0.0  # of that offset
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
        """Return the landmarks that are likelier somewhere else, and how far from their places."""
        records = self._records.items()
        return {landmark: each.offset for landmark, each in records if each.moved_log_odds > 0}

    @property
    def in_doubt(self) -> bool:
        return bool(self._records)

    def counts(self, landmark: int) -> bool:
        record = self._records.get(landmark)
        return record is None or record.moved_log_odds <= 0

    def watch(
        self, look: Look, expected: list[Expected], inliers: list[Match]
    ) -> dict[int, complex]:
        """Compare each landmark with its place. Return where those were seen that are at home."""
        seen = look.belief.pose.transform(look.scan.points)
        home = [
            each for each in inliers if self._is_home(look, each.landmark, each.detection, seen)
        ]
        for match in home:
            if match.landmark in self._records:
                looks = look.seconds / INDEPENDENT_LOOK
                self._note_home(match.landmark, self._gain(look, match.detection) * looks)
        at_home = {match.landmark: seen.item(match.detection) for match in home}

        if (
            sum(map(self.counts, at_home)) >= 2
        ):  # which fix the pose that the others are judged from
            seen[[match.detection for match in home]] = np.inf
            for each in expected:
                if each.landmark not in at_home:
                    self._look_for(look, each, seen)
        return at_home

    def _look_for(self, look: Look, expected: Expected, seen: Points) -> None:
        """Judge a landmark that was not seen at home, by the leftover detection nearest to it."""
        scan = look.scan
        landmark = expected.landmark
        offsets = seen - self._map.points.item(landmark)
        if scan.labels is not None:
            offsets[(scan.labels != ANY_LANDMARK) & (scan.labels != landmark)] = np.inf
        nearest = int(np.abs(offsets).argmin())
        offset = offsets.item(nearest)
        if abs(offset) >= SEARCH_RADIUS:
            loss = -miss_ratio(scan, expected.range, expected.bearing) * look.share
            self._note_absent(landmark, loss if scan.returns else loss * BLIND_MISS_SHARE)
            return

        is_empty = _is_seen_empty(scan, expected, nearest)
        if is_empty and not self._is_home(look, landmark, nearest, seen):
            _, closest_landmarks = self._map.nearest(seen[[nearest]])
            if closest_landmarks.item() == landmark:
                self._note_beside(look, expected, offset, self._gain(look, nearest))

    def _is_home(self, look: Look, landmark: int, detection: int, seen: Points) -> bool:
        offset = seen.item(detection) - self._map.points.item(landmark)
        # From afar a landmark's new place can pass for its old one.
        shift = self.displaced.get(landmark)
        if shift is not None and abs(offset - shift) < 2 * abs(offset):
            return False
        deviation = max(look.noise.range, look.noise.bearing * look.scan.ranges.item(detection))
        return abs(offset) < max(look.tolerance, 3 * deviation)

    def _gain(self, look: Look, detection: int) -> float:
        """Return the evidence that a detection is a landmark, and not clutter."""
        peaks = look.noise.peak_ratios(objects_in(look.scan), len(self._map))
        return max(peaks.item(detection), 0.0)

    def _note_home(self, landmark: int, gain: float) -> None:
        record = self._records[landmark]
        record.moved_log_odds -= 2 * gain  # it is here, and so it is not there
        record.gone_log_odds = PRIOR_LOG_ODDS
        self._judge(landmark, record)

    def _note_beside(self, look: Look, expected: Expected, offset: complex, gain: float) -> None:
        """Its place is empty, and an object stands close by. A passer-by would not stay there."""
        record = self._records.setdefault(expected.landmark, _Record())
        if record.moved_log_odds <= PRIOR_LOG_ODDS:
            record.offset = offset
            record.mahalanobis_squared = 0.0
        if abs(offset - record.offset) < look.tolerance:
            record.moved_log_odds = min(record.moved_log_odds + gain * look.share, MAX_LOG_ODDS)
            record.offset += (offset - record.offset) * look.share / 2
            squared = min(look.mahalanobis_squared(offset, expected), 4 * FAR_SQUARED)
            record.mahalanobis_squared += (squared - record.mahalanobis_squared) * look.share / 2
        else:
            record.moved_log_odds -= gain * look.share
        self._judge(expected.landmark, record)

    def _note_absent(self, landmark: int, loss: float) -> None:
        """Nothing stands near its place."""
        record = self._records.setdefault(landmark, _Record())
        record.gone_log_odds = min(record.gone_log_odds + loss, MAX_LOG_ODDS)
        record.moved_log_odds -= loss
        self._judge(landmark, record)

    def _judge(self, landmark: int, record: _Record) -> None:
        name = self._map.ids[landmark]
        record.moved_log_odds = max(record.moved_log_odds, PRIOR_LOG_ODDS)
        if record.moved_log_odds >= NAMED_LOG_ODDS and record.mahalanobis_squared > FAR_SQUARED:
            record.fault = LandmarkFault(name, record.offset)
            record.gone_log_odds = PRIOR_LOG_ODDS
        elif record.gone_log_odds >= NAMED_LOG_ODDS:
            record.fault = LandmarkFault(name, None)
        elif max(record.moved_log_odds, record.gone_log_odds) <= PRIOR_LOG_ODDS:
            del self._records[landmark]


def _is_seen_empty(scan: DeskewedScan, expected: Expected, detection: int) -> bool:
    """Say whether the lidar looked at a landmark's place, and found nothing there.

    The place may be hidden by this detection, which is then the landmark pushed toward the lidar.
    """
    place = cmath.rect(expected.range, expected.bearing)
    if (np.abs(scan.rays - place) < EMPTY_RADIUS).any():
        return False
    ray = (scan.points.item(detection) - scan.origin) * cmath.rect(1.0, -expected.bearing)
    is_in_the_way = abs(ray.imag) < 2 * EMPTY_RADIUS and ray.real < expected.range
    return is_in_the_way or scan.depths_at(np.array([place])).item() > expected.range
