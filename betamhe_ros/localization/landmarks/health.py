"""Which landmarks are no longer where the map says, by the evidence that also judges poses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.outputs import LandmarkFault

GLANCE = 0.3  # s after which a look at a landmark is a new one: people have moved on
SOUND = -3.0  # the log of the odds that a landmark is out of place, before any look
NAMED = 7.0  # and at which it is named
MAX_ODDS = 9.0  # so that one which is back is soon cleared
FAR = 25.0  # squared standard deviations; a smaller offset may be the lidar's own lasting error


class Beside(NamedTuple):
    """An object close to a landmark's place."""

    offset: complex
    gain: float  # the evidence that it is a landmark and no clutter
    surprise: float  # the offset, in squared standard deviations


@dataclass
class _Record:
    moved: float = SOUND  # the log of the odds that it stands at `offset`
    gone: float = SOUND  # and that it stands nowhere near
    offset: complex = 0j
    surprise: float = 0.0
    fault: LandmarkFault | None = None


class LandmarkHealth:
    """Keeps a record of each landmark that has lately failed to agree, and of no other."""

    def __init__(self, landmarks: LandmarkMap) -> None:
        self._map = landmarks
        self.records: dict[int, _Record] = {}

    @property
    def faults(self) -> tuple[LandmarkFault, ...]:
        return tuple([record.fault for record in self.records.values() if record.fault])

    @property
    def faulty(self) -> set[int]:
        return {landmark for landmark, record in self.records.items() if record.fault}

    @property
    def displaced(self) -> dict[int, complex]:
        """The landmarks that are likelier somewhere else, and how far from their places."""
        return {i: record.offset for i, record in self.records.items() if record.moved > 0}

    def counts(self, landmark: int) -> bool:
        record = self.records.get(landmark)
        return record is None or record.moved <= 0

    def at_home(self, landmark: int, gain: float, seconds: float) -> None:
        """It was seen at its place, with so much evidence."""
        if record := self.records.get(landmark):
            record.moved -= 2 * gain * seconds / GLANCE
            record.gone = SOUND
            self._judge(landmark, record)

    def beside(self, landmark: int, seen: Beside, tolerance: float, seconds: float) -> None:
        """Its place is empty, and an object stands close by. A passer-by would not stay there."""
        record, share = self.records.setdefault(landmark, _Record()), min(seconds / GLANCE, 1.0)
        offset, gain, surprise = seen
        if record.moved <= SOUND:
            record.offset, record.surprise = offset, 0.0
        if abs(offset - record.offset) < tolerance:
            record.moved = min(record.moved + gain * share, MAX_ODDS)
            record.offset += (offset - record.offset) * share / 2
            record.surprise += (min(surprise, 4 * FAR) - record.surprise) * share / 2
        else:
            record.moved -= gain * share
        self._judge(landmark, record)

    def absent(self, landmark: int, loss: float, seconds: float) -> None:
        """Its place is in plain sight, and nothing stands near it."""
        record, share = self.records.setdefault(landmark, _Record()), min(seconds / GLANCE, 1.0)
        record.gone = min(record.gone + loss * share, MAX_ODDS)
        record.moved -= loss * share
        self._judge(landmark, record)

    def _judge(self, landmark: int, record: _Record) -> None:
        name, record.moved = self._map.ids[landmark], max(record.moved, SOUND)
        if record.moved >= NAMED and record.surprise > FAR:
            record.fault, record.gone = LandmarkFault(name, record.offset), SOUND
        elif record.gone >= NAMED:
            record.fault = LandmarkFault(name, None)
        elif max(record.moved, record.gone) <= SOUND:
            del self.records[landmark]
