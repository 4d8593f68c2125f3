"""One lidar's scan rate, and from it the time at which each of its scans was taken.

A lidar scans at a steady rate, but some drivers stamp a scan when it arrives, and scans that were
held up arrive in a burst. A scan that comes after a wait is therefore either new, if the scans
between were lost, or the oldest of a burst. What followed the earlier waits tells which.
"""

from __future__ import annotations

SCAN_PERIOD = 1 / 15  # s; that of the paper's lidar, assumed until a lidar has shown its own
SLOWEST = 0.25  # s; the period that a lidar may have until it has shown its own
MEMORY = 2.0  # s over which the period is averaged
AT_ONCE = 0.25  # periods; scans that are stamped closer than this came in one burst
LATE = 1.5  # periods; after a longer wait a scan is missing


class ScanRate:
    def __init__(self, stamp: float) -> None:
        self.stamp = self.acquired = stamp  # of the newest scan
        self.period = SCAN_PERIOD
        self._averaged = 0.0  # how many scans the period rests on
        self._slow = False  # whether the last wait was too long for that period
        self._before: float | None = None  # the last stamp before the present burst
        self._first, self._size = stamp, 1  # of the present burst, which may be a single scan
        self._waits = 0
        self._burst_share = 0.0  # the share of waits after which the missing scans still came
        self._burst_size = 1  # the most scans that a burst has held

    @property
    def longest_period(self) -> float:
        """What the period may be, for all that is known."""
        return self.period if self._averaged else SLOWEST

    @property
    def wait(self) -> float:
        """How long it usually takes until more scans arrive."""
        return self.period + self._backlog

    def add(self, stamp: float) -> float:
        """Take a stamp that is later than the last. Returns when the scan was taken."""
        silence = stamp - self.stamp >= AT_ONCE * self.period
        if not silence and stamp - self._first < self.period:
            self._size += 1
            self.acquired = min(self.acquired + self.period, stamp)
        else:
            self._learn(stamp, silence)
            # The last scan of a burst is fresh, so the next was taken a period after its stamp.
            late = stamp - self.stamp > LATE * self.period
            self.acquired = max(self.stamp + self.period, stamp - self._backlog) if late else stamp
            self._before, self._first, self._size = self.stamp, stamp, 1
        self.stamp = stamp
        return self.acquired

    @property
    def _backlog(self) -> float:
        """How old the first scan of a burst can be, in seconds."""
        return (self._burst_size - 1) * self.period if self._burst_share > 0.5 else 0.0

    def _learn(self, stamp: float, silence: bool) -> None:
        """From the burst that the scan with this stamp has shown to be over."""
        size = self._size
        took = stamp - self._first if self._before is None else self.stamp - self._before
        period = min(took / size, 2 * self.longest_period)  # a pause says little about it
        slow, self._slow = self._slow, period < took / size
        if slow and self._slow:  # two pauses in a row: the lidar has slowed down
            self._averaged, self._slow = 0.0, False
            return
        self._averaged = max(min(self._averaged, MEMORY / self.period - size), 0.0) + size
        self.period += (period - self.period) * size / self._averaged
        if silence and took > LATE * self.period:
            came = size - 1 > (took / self.period - 1) / 2
            self._waits += 1
            self._burst_share += (came - self._burst_share) / self._waits
            if came:
                self._burst_size = max(size, self._burst_size)
