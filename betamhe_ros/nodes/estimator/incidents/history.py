"""The localizer's recent inputs, in the order in which it took them."""

from __future__ import annotations

import pickle
from collections import deque
from typing import NamedTuple

from betamhe_ros.formats.events import StartPose
from betamhe_ros.formats.incidents import RecordedInput, RecordedSweep
from betamhe_ros.registration.geometry import Pose

MAX_BYTES = 100 * 10**6  # a minute of a 40 Hz lidar with 1,080 beams takes at most 75 MB
_ENTRY_BYTES = 200  # that Python needs for an entry besides its data


class _Kept(NamedTuple):
    time: float
    data: bytes
    is_sweep: bool
    pose_before: Pose | None


class InputHistory:
    """Each input is pickled as it comes.

    Its size is then known, and the whole can be handed to another process with no work that
    would delay a pose.
    """

    def __init__(self, max_bytes: int = MAX_BYTES) -> None:
        self._max_bytes = max_bytes
        self._entries: deque[_Kept] = deque()
        self._bytes = 0
        self.pose: Pose | None = None  # the last that was given or published; None while lost

    def add(self, item: RecordedInput, now: float, seconds: float) -> None:
        """Add an input, and forget those that are older than `seconds` or do not fit."""
        data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        entries = self._entries
        entries.append(_Kept(now, data, isinstance(item, RecordedSweep), self.pose))
        self._bytes += len(data) + _ENTRY_BYTES
        if isinstance(item, RecordedSweep | StartPose):
            self.pose = item.pose
        while entries and (self._bytes > self._max_bytes or entries[0].time < now - seconds):
            self._bytes -= len(entries.popleft().data) + _ENTRY_BYTES

    def clear(self) -> None:
        self._entries.clear()
        self._bytes = 0

    @property
    def newest_time(self) -> float | None:
        return self._entries[-1].time if self._entries else None

    @property
    def sweep_count(self) -> int:
        return sum(entry.is_sweep for entry in self._entries)

    @property
    def pose_before(self) -> Pose | None:
        """What the localizer knew before the oldest input."""
        return self._entries[0].pose_before if self._entries else self.pose

    def pickled(self) -> tuple[bytes, ...]:
        return tuple(entry.data for entry in self._entries)
