"""One lidar's scan rate, and from it the time at which each of its scans was taken.

A lidar scans at a steady rate, but some drivers stamp a scan when it arrives, and scans that were
held up arrive in a burst. A scan that comes after a wait is therefore either new, if the scans
between were lost, or the oldest of a burst. What followed the earlier waits tells which.
"""

from __future__ import annotations

SCAN_PERIOD = 1 / 15  # s; that of the paper's lidar, assumed until a lidar has shown its own
SLOWEST_PERIOD = 0.25  # s that a lidar may take until it has shown its own period
MEMORY = 2.0  # s over which the period is averaged
AT_ONCE = 0.25  # periods; scans that are stamped closer than this came in one burst
LATE = 1.5  # periods; after a longer wait a scan is missing


class ScanRate:
    def __init__(self, stamp: float) -> None:
        self.stamp = stamp  # of the newest scan
        self.acquired = stamp  # when that was taken
        self.period = SCAN_PERIOD
        self._averaged_scans = 0.0  # that the period rests on
        self._was_slow = False  # whether the last wait was too long for that period

        # The present burst may be a single scan.
        self._burst_start = stamp
        self._burst_size = 1
        self._stamp_before_burst: float | None = None

        self._waits = 0  # how often scans have been missing
        self._catch_up_share = 0.0  # of those waits, after which the missing scans still came
        self._largest_burst = 1

    @property
    def longest_period(self) -> float:
        """What the period may be, for all that is known."""
        return self.period if self._averaged_scans else SLOWEST_PERIOD

    @property
    def wait(self) -> float:
        """How long it usually takes until more scans arrive."""
        return self.period + self._backlog

    @property
    def _backlog(self) -> float:
        """How old the first scan of a burst can be, in seconds."""
        return (self._largest_burst - 1) * self.period if self._catch_up_share > 0.5 else 0.0

    def add(self, stamp: float) -> float:
        """Take a stamp that is later than the last, and return when its scan was taken."""
        at_once = stamp - self.stamp < AT_ONCE * self.period
        if at_once and stamp - self._burst_start < self.period:
            self._burst_size += 1
            self.acquired = min(self.acquired + self.period, stamp)
        else:
            self._learn_from_burst(stamp, at_once)
            self.acquired = stamp
            if stamp - self.stamp > LATE * self.period:
                # The last scan of a burst is fresh, so the next was taken a period after it.
                self.acquired = max(self.stamp + self.period, stamp - self._backlog)
            self._stamp_before_burst = self.stamp
            self._burst_start = stamp
            self._burst_size = 1
        self.stamp = stamp
        return self.acquired

    def _learn_from_burst(self, next_stamp: float, at_once: bool) -> None:
        """Learn from the burst that the scan with `next_stamp` has shown to be over."""
        size = self._burst_size
        if self._stamp_before_burst is None:
            duration = next_stamp - self._burst_start
        else:
            duration = self.stamp - self._stamp_before_burst
        period = min(duration / size, 2 * self.longest_period)  # A pause says little about it.

        is_slow = period < duration / size
        if is_slow and self._was_slow:  # Two pauses in a row mean that the lidar has slowed down.
            self._averaged_scans = 0.0
            self._was_slow = False
            return
        self._was_slow = is_slow
        remembered = max(min(self._averaged_scans, MEMORY / self.period - size), 0.0)
        self._averaged_scans = remembered + size
        self.period += (period - self.period) * size / self._averaged_scans

        if not at_once and duration > LATE * self.period:
            missing = duration / self.period - 1
            caught_up = size - 1 > missing / 2
            self._waits += 1
            self._catch_up_share += (caught_up - self._catch_up_share) / self._waits
            if caught_up:
                self._largest_burst = max(size, self._largest_burst)
