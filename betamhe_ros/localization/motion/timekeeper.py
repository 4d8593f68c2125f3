"""Scans and velocities on one clock: when each scan was taken, and the motion since the last."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from betamhe_ros.localization.inputs import Detections, Velocity
from betamhe_ros.localization.limits import MAX_DETECTIONS
from betamhe_ros.localization.motion.clock import ScanClock
from betamhe_ros.localization.motion.odometer import HISTORY, Motion, Odometer
from betamhe_ros.localization.settings import LocalizerSettings


class Tick(NamedTuple):
    """A scan's place in time.

    The scan of a second lidar may be a little older than the one before. The motion then leads
    back to it, and its duration is still positive.

    After an outage a scan may arrive before the odometry whose pose spans the gap. Its motion is
    then a guess, and is `provisional`. A later tick brings the `recap`: the measured motion up to
    that tick, from the last scan before the outage.
    """

    stamp: float  # of the message, or from its receive time if it has none
    time: float  # when it was taken: earlier by `lidar_delay`, and by its wait in a burst
    motion: Motion  # from the time of the scan before
    paused: bool  # whether scans are missing before it
    restarted: bool  # whether the clock has jumped back, so that nothing earlier holds
    provisional: bool = False
    recap: Motion | None = None


class Timekeeper:
    """Give it velocities as they come, and each scan. What it cannot use it counts in `dropped`."""

    def __init__(self, settings: LocalizerSettings, dropped: Counter[str] | None = None) -> None:
        self.clock, self.odometer = ScanClock(), Odometer(settings, dropped)
        self.dropped = self.odometer.dropped
        self.latest: Tick | None = None
        self._outage: tuple[float, float] | None = None  # its start and end, until it is recapped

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
            self._outage = None
        odometer.settle(clock.place)
        delay = odometer.settings.lidar_delay
        start, end = (clock.previous or clock.latest).taken - delay, clock.latest.taken - delay
        recap = self._recap(end)
        provisional = clock.paused and self._awaits_odometry(start, end)
        if provisional:
            self._outage = start, end
        motion = odometer.between(start, end)
        odometer.forget(self._outage[0] if self._outage else min(start, end))
        stamp = clock.latest.time
        self.latest = Tick(stamp, end, motion, clock.paused, restarted, provisional, recap)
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

    def _awaits_odometry(self, start: float, end: float) -> bool:
        """Whether the odometry fell silent with the scans, and has yet to come back."""
        measured_after = self.odometer.measured_after
        return measured_after(start - HISTORY) and not measured_after((start + end) / 2)

    def _recap(self, now: float) -> Motion | None:
        if self._outage is None:
            return None
        start, end = self._outage
        if not self.odometer.measured_after((start + end) / 2):
            if now > end + HISTORY:
                self._outage = None
            return None
        self._outage, motion = None, self.odometer.between(start, now)
        return motion if motion.measured and not motion.unknown else None

    @property
    def _stamp(self) -> float:
        return self.latest.stamp if self.latest else 0.0
