"""The scans' stamps are the localizer's clock. This orders them, and maps other times to them."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from betamhe_ros.preprocessing.cadence import SCAN_PERIOD, ScanRate

MAX_STAMP = 2.0**33  # s; beyond what a ROS stamp can hold
MAX_LATENCY = 0.5  # s; a stamp and a receive time further apart are on different clocks
JUMP_BACK = 1.0  # s; a scan that is older than this was not just delayed
PAUSE = 2.5  # scan periods; one missed scan is no pause
RECENT = 1.0  # s for which the two clocks are compared
MAX_LIDARS = 64  # frames that are told apart


class Reading(NamedTuple):
    """A scan's stamp, when it arrived, and when it was taken by the clock of the stamps."""

    stamp: float
    received: float
    acquired: float

    @property
    def offset(self) -> float:
        return self.stamp - self.received


class ScanClock:
    def __init__(self) -> None:
        self.latest: Reading | None = None
        self.previous: Reading | None = None  # None after the first scan, and after a jump back
        self.period = SCAN_PERIOD  # between two messages of the latest scan's lidar
        self.wait = SCAN_PERIOD  # the same, or between two of its bursts
        self.paused = False  # whether the latest scan ended a pause
        self._lidars: dict[str, ScanRate] = {}
        self._recent: deque[Reading] = deque()
        self._outlier: Reading | None = None  # a scan from another time, just dropped
        self._leapt_from = math.inf  # the stamp before a leap that no scan has followed yet

    def tick(
        self, stamp: float, received: float | None, frame: str = "", other_stamp: float = 0.0
    ) -> str:
        """Move on to a scan of the lidar `frame`. Returns why it cannot be used, or "" if it can.

        `other_stamp` is the stamp of another sensor's newest message.
        """
        if received is None or not abs(received) < MAX_STAMP:
            received = stamp
        if not 0 < stamp < MAX_STAMP:
            if not abs(received) < MAX_STAMP:
                return "scan without a time"
            stamp = received + (self.latest.offset if self.latest else 0.0)
        reading, outlier, self._outlier = Reading(stamp, received, stamp), self._outlier, None
        if self.latest is None:
            return self._start(reading, frame)
        elapsed, lidar = stamp - self.latest.stamp, self._lidars.get(frame)
        # One stamp from another time may be a glitch. A second one makes it a jump of the clock.
        confirmed = outlier is not None and 0 < stamp - outlier.stamp < abs(elapsed)
        if elapsed > -MAX_LATENCY and (lidar is None or stamp > lidar.stamp):
            confirmed |= abs(stamp - other_stamp) < elapsed / 2
            if not confirmed and self._is_ahead(reading):
                self._outlier = reading
                return "scan stamped ahead"
            return self._accept(reading, frame)
        if self._leapt_from < stamp < self.latest.stamp:  # the leap was the glitch
            self._lidars = {name: each for name, each in self._lidars.items() if each.stamp < stamp}
            return self._accept(reading, frame)
        if elapsed < -JUMP_BACK:
            if confirmed or received < self.latest.received - JUMP_BACK:
                return self._start(reading, frame)
            self._outlier = reading
        return "scan with a repeated stamp" if lidar and stamp == lidar.stamp else "late scan"

    def place(self, stamp: float, received: float | None) -> float:
        """The time on the scans' clock of another message that arrived around the latest scan."""
        latest, previous = self.latest, self.previous or self.latest
        if received is None or not abs(received) < MAX_STAMP or not latest or not previous:
            return stamp if 0 <= stamp < MAX_STAMP else math.nan
        stamped = 0 < stamp < MAX_STAMP
        same_clock = abs(latest.offset) < MAX_LATENCY  # then the offset is only the scan's latency
        arrival = received if same_clock else received + latest.offset
        if not stamped:
            return arrival
        near_scans = previous.stamp - JUMP_BACK < stamp < latest.stamp + JUMP_BACK
        return stamp if near_scans or abs(stamp - arrival) < JUMP_BACK else arrival

    def _start(self, reading: Reading, frame: str) -> str:
        self.previous, self.latest, self.paused = None, reading, False
        self._lidars, self._recent = {frame: ScanRate(reading.stamp)}, deque([reading])
        self._leapt_from = reading.stamp - JUMP_BACK  # the first stamp may be the bad one
        return ""

    def _accept(self, reading: Reading, frame: str) -> str:
        assert self.latest is not None
        newest = max([each.acquired for each in self._lidars.values()] or [reading.stamp])
        if lidar := self._lidars.get(frame):
            reading = Reading(reading.stamp, reading.received, lidar.add(reading.stamp))
        else:
            if len(self._lidars) >= MAX_LIDARS:
                self._lidars.clear()
            lidar = self._lidars[frame] = ScanRate(reading.stamp)
        self.period, self.wait = lidar.period, lidar.wait
        self.paused = reading.acquired - newest > PAUSE * lidar.longest_period
        self._leapt_from = self.latest.stamp if self.paused else math.inf
        self.previous, self.latest = self.latest, reading
        self._recent.append(reading)
        while abs(reading.stamp - self._recent[0].stamp) > RECENT:
            self._recent.popleft()
        return ""

    def _is_ahead(self, reading: Reading) -> bool:
        """Whether a stamp has leapt, and the receive clock, which kept pace so far, has not."""
        first, last = self._recent[0], self._recent[-1]
        elapsed = reading.stamp - last.stamp
        if elapsed <= 2 * self.period or last.stamp <= first.stamp:
            return False
        if reading.received == last.received:  # simulated time may arrive after the scan does
            return False
        offsets = [each.offset for each in self._recent]
        drift = (max(offsets) - min(offsets)) * max(elapsed / (last.stamp - first.stamp), 1.0)
        return reading.offset - max(offsets) > self.period + drift
