"""Scans and velocities on one clock: when each scan was taken, and the motion since the last."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from betamhe_ros.localization.inputs import Detections, Velocity
from betamhe_ros.localization.limits import MAX_DETECTIONS
from betamhe_ros.localization.motion.clock import ScanClock
from betamhe_ros.localization.motion.odometer import Motion, Odometer
from betamhe_ros.localization.settings import LocalizerSettings


class Tick(NamedTuple):
    """A scan's place in time.

    The scan of a second lidar may be a little older than the one before. The motion then leads
    back to it, and its duration is still positive.
    """

    stamp: float  # of the message, or from its receive time if it has none
    time: float  # when it was taken: earlier by `lidar_delay`, and by its wait in a burst
    motion: Motion  # from the time of the scan before
    paused: bool  # whether scans are missing before it
    restarted: bool  # whether the clock has jumped back, so that nothing earlier holds


class Timekeeper:
    """Give it velocities as they come, and each scan. What it cannot use it counts in `dropped`."""

    def __init__(self, settings: LocalizerSettings, dropped: Counter[str] | None = None) -> None:
        self.clock, self.odometer = ScanClock(), Odometer(settings, dropped)
        self.dropped = self.odometer.dropped
        self.latest: Tick | None = None

    def configure(self, settings: LocalizerSettings) -> None:
        self.odometer.settings = settings

    def add(self, velocity: Velocity) -> None:
        self.odometer.add(velocity)

    def advance(self, scan: Detections) -> Tick | None:
        """Move on to a scan. Returns None if it is dropped."""
        clock, odometer = self.clock, self.odometer
        if len(scan) > MAX_DETECTIONS:
            refusal = f"scan with more than {MAX_DETECTIONS:,} detections"
        else:
            refusal = clock.tick(scan.time, scan.received, scan.frame, odometer.last_stamp)
        if refusal:
            self.dropped[refusal] += 1
            return None
        assert clock.latest is not None
        restarted = self.latest is not None and clock.previous is None
        if restarted:
            odometer.restart()
        odometer.settle(clock.place)
        delay = odometer.settings.lidar_delay
        start, end = (clock.previous or clock.latest).taken, clock.latest.taken
        odometer.forget(min(start, end))
        motion = odometer.between(start - delay, end - delay)
        self.latest = Tick(clock.latest.time, end - delay, motion, clock.paused, restarted)
        return self.latest

    def until(self, time: float) -> Motion:
        """The motion from when the latest scan was taken, to its stamp or to any other time."""
        self.odometer.settle(self.clock.place)
        return self.odometer.between(self.latest.time if self.latest else time, time)

    @property
    def source(self) -> str:
        """One of "odometry", "commands" and "none"."""
        return self.odometer.source(self._stamp)

    @property
    def velocity(self) -> Velocity:
        return self.odometer.velocity(self._stamp)

    @property
    def _stamp(self) -> float:
        return self.latest.stamp if self.latest else 0.0
