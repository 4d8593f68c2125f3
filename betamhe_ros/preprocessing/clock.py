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
        """How far the clock of the stamps is ahead of the receive clock."""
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
        """Move on to a scan of the lidar `frame`. Return why it cannot be used, or "" if it can.

        `other_stamp` is the stamp of another sensor's newest message.
        """
        reading = self._reading(stamp, received)
        if reading is None:
            return "scan without a time"
        outlier = self._outlier
        self._outlier = None
        if self.latest is None:
            self._restart(reading, frame)
            return ""

        elapsed = reading.stamp - self.latest.stamp
        lidar = self._lidars.get(frame)
        # One stamp from another time may be a glitch. A second one makes it a jump of the clock.
        follows_outlier = outlier is not None and 0 < reading.stamp - outlier.stamp < abs(elapsed)
        in_order = elapsed > -MAX_LATENCY and (lidar is None or reading.stamp > lidar.stamp)
        if in_order:
            other_sensor_agrees = abs(reading.stamp - other_stamp) < elapsed / 2
            if not (follows_outlier or other_sensor_agrees) and self._is_ahead(reading):
                self._outlier = reading
                return "scan stamped ahead"
            self._accept(reading, frame)
            return ""
        if self._leapt_from < reading.stamp < self.latest.stamp:
            # The leap just before was the glitch, so the lidar that made it is forgotten.
            self._lidars = {
                name: rate for name, rate in self._lidars.items() if rate.stamp < reading.stamp
            }
            self._accept(reading, frame)
            return ""
        if elapsed < -JUMP_BACK:
            if follows_outlier or reading.received < self.latest.received - JUMP_BACK:
                self._restart(reading, frame)
                return ""
            self._outlier = reading
        if lidar and reading.stamp == lidar.stamp:
            return "scan with a repeated stamp"
        return "late scan"

    def place(self, stamp: float, received: float | None) -> float:
        """Return the time on the scans' clock of a message that arrived around the latest scan."""
        latest = self.latest
        if latest is None or received is None or not abs(received) < MAX_STAMP:
            return stamp if 0 <= stamp < MAX_STAMP else math.nan
        # On one clock, the offset is only the scan's latency, which other messages do not share.
        same_clock = abs(latest.offset) < MAX_LATENCY
        arrival = received if same_clock else received + latest.offset
        if not 0 < stamp < MAX_STAMP:
            return arrival
        previous = self.previous or latest
        near_scans = previous.stamp - JUMP_BACK < stamp < latest.stamp + JUMP_BACK
        return stamp if near_scans or abs(stamp - arrival) < JUMP_BACK else arrival

    def _reading(self, stamp: float, received: float | None) -> Reading | None:
        """Let either time stand in for the other. Return None if neither is valid."""
        if received is None or not abs(received) < MAX_STAMP:
            received = stamp
        if not 0 < stamp < MAX_STAMP:
            if not abs(received) < MAX_STAMP:
                return None
            stamp = received + (self.latest.offset if self.latest else 0.0)
        return Reading(stamp, received, acquired=stamp)

    def _restart(self, reading: Reading, frame: str) -> None:
        self.previous = None
        self.latest = reading
        self.paused = False
        self._lidars = {frame: ScanRate(reading.stamp)}
        self._recent = deque([reading])
        self._leapt_from = reading.stamp - JUMP_BACK  # The first stamp may be the bad one.

    def _accept(self, reading: Reading, frame: str) -> None:
        assert self.latest is not None
        last_acquired = max([rate.acquired for rate in self._lidars.values()] or [reading.stamp])
        if lidar := self._lidars.get(frame):
            reading = Reading(reading.stamp, reading.received, acquired=lidar.add(reading.stamp))
        else:
            if len(self._lidars) >= MAX_LIDARS:
                self._lidars.clear()
            lidar = ScanRate(reading.stamp)
            self._lidars[frame] = lidar
        self.period = lidar.period
        self.wait = lidar.wait
        self.paused = reading.acquired - last_acquired > PAUSE * lidar.longest_period
        self._leapt_from = self.latest.stamp if self.paused else math.inf
        self.previous = self.latest
        self.latest = reading
        self._recent.append(reading)
        while abs(reading.stamp - self._recent[0].stamp) > RECENT:
            self._recent.popleft()

    def _is_ahead(self, reading: Reading) -> bool:
        """Return whether a stamp has leapt while the receive clock, which kept pace, has not."""
        first = self._recent[0]
        last = self._recent[-1]
        elapsed = reading.stamp - last.stamp
        if elapsed <= 2 * self.period or last.stamp <= first.stamp:
            return False
        if reading.received == last.received:  # Simulated time may arrive after the scan does.
            return False
        offsets = [each.offset for each in self._recent]
        drift = (max(offsets) - min(offsets)) * max(elapsed / (last.stamp - first.stamp), 1.0)
        return reading.offset - max(offsets) > self.period + drift
