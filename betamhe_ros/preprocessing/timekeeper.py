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


class _Outage(NamedTuple):
    """The time between two scans in which the odometry, too, was silent."""

    start: float
    end: float

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


class Timekeeper:
    """Give it velocities as they come, and each scan. What it cannot use it counts in `dropped`."""

    def __init__(self, settings: LocalizerSettings, dropped: Counter[str] | None = None) -> None:
        self.clock = ScanClock()
        self.odometer = Odometer(settings, dropped)
        self.dropped = self.odometer.dropped
        self.latest: Tick | None = None
        # A velocity can be put on the scans' clock only once the next scan has come.
        self._waiting: deque[Velocity] = deque(maxlen=MAX_VELOCITIES)
        self._velocity_stamp = 0.0  # of the one that arrived last
        # These two say what has happened at any message since the latest tick.
        self._paused = False
        self._restarted = False
        self._outage: _Outage | None = None  # kept until its odometry has come, or is too late

    def configure(self, settings: LocalizerSettings) -> None:
        self.odometer.configure(settings)

    def add(self, velocity: Velocity) -> None:
        self._waiting.append(velocity)
        self._velocity_stamp = velocity.time

    def advance(self, scan: Detections) -> Tick | None:
        """Move on to a scan that is taken all at once. Return None if it is dropped."""
        arrival = self.admit(scan)
        return arrival and self.tick(arrival.time, scan.frame)

    def admit(self, scan: Detections, continues: bool = False) -> Arrival | None:
        """Date a message, or return None if it is dropped.

        One that `continues` the sweep of the last message may repeat its stamp.
        """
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
            self._outage = None
            self.latest = None
            self._restarted = True
        self._paused |= clock.paused
        return Arrival(clock.latest.acquired, restarted)

    def tick(self, acquired: float, frame: str, offset: float = 0.0) -> Tick:
        """Move on to a sweep that `admit` has dated. Its middle is `offset` later."""
        self._synchronize()
        time = acquired + offset - self.odometer.settings.lidar_delay
        previous_time = self.latest.time if self.latest else time
        rollback_motion = self._rollback_motion(time)
        awaits_odometry = self._paused and self._awaits_odometry(_Outage(previous_time, time))
        if awaits_odometry:
            self._outage = _Outage(previous_time, time)
        self.latest = Tick(
            stamp=self.stamp,
            time=time,
            motion=self.odometer.between(previous_time, time),
            paused=self._paused,
            restarted=self._restarted,
            awaits_odometry=awaits_odometry,
            rollback_motion=rollback_motion,
            frame=frame,
        )
        self._paused = False
        self._restarted = False
        self.odometer.forget(self._outage.start if self._outage else min(previous_time, time))
        return self.latest

    def until(self, time: float) -> Motion:
        """Return the motion from when the latest scan was taken to any other time."""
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
        """Hand the waiting velocities to the odometer, each dated by the scans' clock."""
        while self._waiting:
            velocity = self._waiting.popleft()
            self.odometer.add(velocity, self.clock.place(velocity.time, velocity.received))

    def _awaits_odometry(self, outage: _Outage) -> bool:
        """Return whether the odometry fell silent with the scans, and has yet to come back."""
        had_odometry = self.odometer.measured_after(outage.start - HISTORY)
        return had_odometry and not self.odometer.measured_after(outage.middle)

    def _rollback_motion(self, now: float) -> Motion | None:
        """Return the motion since the last outage began, if its odometry has just come."""
        outage = self._outage
        if outage is None:
            return None
        if not self.odometer.measured_after(outage.middle):
            if now > outage.end + HISTORY:
                self._outage = None
            return None
        self._outage = None
        motion = self.odometer.between(outage.start, now)
        return motion if motion.measured and not motion.unknown_duration else None

    @property
    def stamp(self) -> float:
        """The stamp of the newest message."""
        return self.clock.latest.stamp if self.clock.latest else 0.0
