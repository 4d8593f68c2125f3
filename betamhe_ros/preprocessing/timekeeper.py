"""Scans and velocities on one clock: when each scan was taken, and the motion since the last."""

from __future__ import annotations

from collections import Counter, deque
from typing import NamedTuple

from betamhe_ros.limits import MAX_DETECTIONS
from betamhe_ros.preprocessing.clock import ScanClock
from betamhe_ros.preprocessing.inputs import Detections, Velocity
from betamhe_ros.preprocessing.odometer import HISTORY, MAX_VELOCITIES, Motion, Odometer
from betamhe_ros.settings import LocalizerSettings


class Tick(NamedTuple):
    """A scan's place in time.

    The scan of a second lidar may be a little older than the one before. The motion then leads
    back to it, and its duration is still positive.

    After an outage a scan may arrive before the odometry whose pose spans the gap. Its motion is
    then a guess, and it `awaits_odometry`. That odometry is an out-of-sequence measurement. Once it
    has come, a tick brings the `rollback_motion`: the measured motion up to that tick, from the
    last scan before the outage.
    """

    stamp: float  # of the message, or from its receive time if it has none
    time: float  # when its middle was taken: less `lidar_delay`, and its wait in a burst
    motion: Motion  # from the time of the scan before
    paused: bool  # whether scans are missing before it
    restarted: bool  # whether the clock has jumped back, so that nothing earlier holds
    awaits_odometry: bool = False
    rollback_motion: Motion | None = None
    frame: str = ""  # of its lidar


class Arrival(NamedTuple):
    """A message that the clock has accepted."""

    time: float  # when it was acquired, on the clock of the stamps
    restarted: bool  # whether the clock has jumped back


class Timekeeper:
    """Give it velocities as they come, and each scan. What it cannot use it counts in `dropped`."""

    def __init__(self, settings: LocalizerSettings, dropped: Counter[str] | None = None) -> None:
        self.clock, self.odometer = ScanClock(), Odometer(settings, dropped)
        self.dropped = self.odometer.dropped
        self.latest: Tick | None = None
        # A velocity can be put on the scans' clock only once the next scan has come.
        self._waiting: deque[Velocity] = deque(maxlen=MAX_VELOCITIES)
        self._velocity_stamp = 0.0  # of the one that arrived last
        self._paused = self._restarting = False  # at any message since the latest tick
        self._outage: tuple[float, float] | None = None  # its start and end, until it is recapped

    def configure(self, settings: LocalizerSettings) -> None:
        self.odometer.configure(settings)

    def add(self, velocity: Velocity) -> None:
        self._waiting.append(velocity)
        self._velocity_stamp = velocity.time

    def advance(self, scan: Detections) -> Tick | None:
        """Move on to a scan that is taken all at once. Returns None if it is dropped."""
        arrival = self.admit(scan)
        return arrival and self.tick(arrival.time, scan.frame)

    def admit(self, scan: Detections, continues: bool = False) -> Arrival | None:
        """None if a message is dropped. One that `continues` the last may repeat its stamp."""
        clock = self.clock
        if len(scan) > MAX_DETECTIONS:
            refusal = f"scan with more than {MAX_DETECTIONS:,} detections"
        elif continues and clock.latest and clock.latest.stamp == scan.time:
            return Arrival(clock.latest.acquired, restarted=False)
        else:
            refusal = clock.tick(scan.time, scan.received, scan.frame, self._velocity_stamp)
        if refusal:
            self.dropped[refusal] += 1
            return None
        assert clock.latest is not None
        restarted = self.latest is not None and clock.previous is None
        if restarted:
            self.odometer.restart()
            self._waiting.clear()
            self._outage = self.latest = None
            self._restarting = True
        self._paused |= clock.paused
        return Arrival(clock.latest.acquired, restarted)

    def tick(self, acquired: float, frame: str, offset: float = 0.0) -> Tick:
        """Move on to a sweep that `admit` has dated. Its middle is `offset` later."""
        odometer, paused, restarted = self.odometer, self._paused, self._restarting
        self._synchronize()
        end = acquired + offset - odometer.settings.lidar_delay
        start = self.latest.time if self.latest else end
        self._paused = self._restarting = False
        rollback_motion = self._rollback_motion(end)
        awaits_odometry = paused and self._awaits_odometry(start, end)
        if awaits_odometry:
            self._outage = start, end
        motion = odometer.between(start, end)
        odometer.forget(self._outage[0] if self._outage else min(start, end))
        self.latest = Tick(
            self.stamp, end, motion, paused, restarted, awaits_odometry, rollback_motion, frame
        )
        return self.latest

    def until(self, time: float) -> Motion:
        """The motion from when the latest scan was taken, to its stamp or to any other time."""
        self._synchronize()
        return self.odometer.between(self.latest.time if self.latest else time, time)

    @property
    def source(self) -> str:
        """One of "odometry", "commands" and "none"."""
        return self.odometer.source(self.stamp)

    @property
    def velocity(self) -> Velocity:
        return self.odometer.velocity(self.stamp)

    def _synchronize(self) -> None:
        while self._waiting:
            velocity = self._waiting.popleft()
            self.odometer.add(velocity, self.clock.place(velocity.time, velocity.received))

    def _awaits_odometry(self, start: float, end: float) -> bool:
        """Whether the odometry fell silent with the scans, and has yet to come back."""
        measured_after = self.odometer.measured_after
        return measured_after(start - HISTORY) and not measured_after((start + end) / 2)

    def _rollback_motion(self, now: float) -> Motion | None:
        if self._outage is None:
            return None
        start, end = self._outage
        if not self.odometer.measured_after((start + end) / 2):
            if now > end + HISTORY:
                self._outage = None
            return None
        self._outage, motion = None, self.odometer.between(start, now)
        return motion if motion.measured and not motion.unknown_duration else None

    @property
    def stamp(self) -> float:
        """Of the newest message."""
        return self.clock.latest.stamp if self.clock.latest else 0.0
