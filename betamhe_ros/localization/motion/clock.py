"""The scans' stamps are the localizer's clock. This orders them, and maps other times to them."""

from __future__ import annotations

import math
from typing import NamedTuple

from betamhe_ros.localization.motion.vehicle import SCAN_PERIOD

MAX_STAMP = 2.0**33  # s; beyond what a ROS stamp can hold
MAX_LATENCY = 0.5  # s; a stamp and a receive time further apart are on different clocks
JUMP_BACK = 1.0  # s; a scan that is older than this was not just delayed
PAUSE = 2.5  # scan periods; one missed scan is no pause


class Reading(NamedTuple):
    """One moment on both clocks."""

    time: float
    received: float


class ScanClock:
    def __init__(self) -> None:
        self.latest: Reading | None = None
        self.previous: Reading | None = None  # None after the first scan, and after a jump back
        self.period = SCAN_PERIOD
        self.paused = False  # whether the latest scan ended a pause
        self._stray: float | None = None  # the stamp of a scan from long ago, just dropped

    def tick(self, stamp: float, received: float | None) -> str:
        """Move on to a scan. Returns why it cannot be used, or "" if it can."""
        if received is None or not abs(received) < MAX_STAMP:
            received = stamp
        if not 0 < stamp < MAX_STAMP:
            if not abs(received) < MAX_STAMP:
                return "scan without a time"
            stamp = received + (self.latest.time - self.latest.received if self.latest else 0.0)
        reading, stray, self._stray = Reading(stamp, received), self._stray, None
        if self.latest is None:
            self.latest = reading
            return ""
        elapsed = stamp - self.latest.time
        if elapsed > 0:
            self.paused = elapsed > PAUSE * self.period
            self.period += 0.2 * (min(elapsed, 2 * self.period) - self.period)
            self.previous, self.latest = self.latest, reading
            return ""
        if elapsed < -JUMP_BACK:
            # One old stamp may be a glitch. The receive clock or a second scan makes it a jump.
            if received < self.latest.received - JUMP_BACK or (stray is not None and stray < stamp):
                self.previous, self.latest, self.paused = None, reading, False
                return ""
            self._stray = stamp
        return "scan with a repeated stamp" if elapsed == 0 else "late scan"

    def place(self, stamp: float, received: float | None) -> float:
        """The time on the scans' clock of another message that arrived around the latest scan."""
        latest, previous = self.latest, self.previous or self.latest
        if received is None or not abs(received) < MAX_STAMP or not latest or not previous:
            return stamp if 0 <= stamp < MAX_STAMP else math.nan
        stamped = 0 < stamp < MAX_STAMP
        if abs(latest.time - latest.received) < MAX_LATENCY:
            arrival = received
        elif previous.received <= received < latest.received:
            share = (received - previous.received) / (latest.received - previous.received)
            arrival = previous.time + share * (latest.time - previous.time)
        else:
            arrival = latest.time + (received - latest.received)
        if not stamped:
            return arrival
        near_scans = previous.time - JUMP_BACK < stamp < latest.time + JUMP_BACK
        return stamp if near_scans or abs(stamp - arrival) < JUMP_BACK else arrival
