"""How far the vehicle went between two times, going by its commands or its odometry."""

from __future__ import annotations

import cmath
import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.preprocessing.odometry import Interval, next_interval
from betamhe_ros.preprocessing.twist import Twist2D
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

HISTORY = 3.0  # s of velocities kept; more than the lidar's and the odometry's delays together
MAX_VELOCITIES = 10_000  # that are kept; 100 s of fast odometry
CRAWL = 0.05  # m/s; no vehicle drives slower


class Motion(NamedTuple):
    """A step in the frame of its start, as the wheels or the commands have it."""

    step: Pose
    duration: float
    unknown_duration: float  # the part of `duration` for which no velocity was reported
    measured: bool = False  # by odometry, rather than commanded

    @property
    def elapsed(self) -> float:
        """The seconds in which the vehicle may have drifted.

        Wheels that count their way across a pause, or across a step of the clock, show that most
        of it was spent standing.
        """
        if self.unknown_duration or not self.measured or self.duration < 1:
            return self.duration
        return min(self.duration, 1 + abs(self.step.position) / CRAWL)


class _Span(NamedTuple):
    """A stretch of time in which one twist holds."""

    twist: Twist2D
    begins: float
    ends: float
    rolling_share: float  # as in `Interval`


class _VelocityBuffer:
    """The velocities of one source, in order of time."""

    def __init__(self, measured: bool) -> None:
        self.measured = measured
        self.times: list[float] = []
        self.intervals: list[Interval] = []

    def insert(self, time: float, velocity: Velocity, settings: LocalizerSettings) -> None:
        index = bisect_right(self.times, time)  # Of two with one time, the later arrival holds.
        self.times.insert(index, time)
        if self.measured:
            last = self.intervals[index - 1] if index else None
            interval = next_interval(last, velocity, time, settings)
        else:
            twist = Twist2D.of(velocity)
            interval = Interval(velocity, time, time, twist, twist)
        self.intervals.insert(index, interval)
        if self.measured and index + 1 < len(self.intervals):
            # This message came late, and so changes what the one after it adds.
            after = self.intervals[index + 1]
            self.intervals[index + 1] = next_interval(interval, after.message, after.time, settings)
        if len(self.times) > 2 * MAX_VELOCITIES:
            self._drop_oldest(MAX_VELOCITIES)

    def forget(self, before: float) -> None:
        older = bisect_left(self.times, before)
        if older > 1:
            self._drop_oldest(older - 1)  # The last of them may still hold.

    def spans(self, start: float, end: float, timeout: float) -> Iterator[_Span]:
        """Yield the twists that hold between two times.

        Each message gives its mean twist for the interval that it ends. Its final twist then
        holds until the next interval begins, but for no longer than `timeout`.
        """
        intervals = self.intervals
        first = max(bisect_right(self.times, start) - 1, 0)
        for index in range(first, len(intervals)):
            interval = intervals[index]
            begins = max(interval.begins, start)
            if begins >= end:
                return
            ends = min(interval.time, end)
            if ends > begins:
                yield _Span(interval.mean, begins, ends, interval.rolling_share)

            begins = max(interval.time, start)
            ends = min(interval.time + timeout, end)
            if index + 1 < len(intervals):
                ends = min(ends, intervals[index + 1].begins)
            if ends > begins:
                yield _Span(interval.final, begins, ends, 1.0)

    def _drop_oldest(self, count: int) -> None:
        del self.times[:count]
        del self.intervals[:count]


class Odometer:
    """It integrates velocities. Odometry wins over commands for as long as it keeps coming."""

    def __init__(self, settings: LocalizerSettings, dropped: Counter[str] | None = None) -> None:
        self.dropped: Counter[str] = Counter() if dropped is None else dropped
        self._last_pose: Pose | None = None
        self.configure(settings)
        self.restart()

    def configure(self, settings: LocalizerSettings) -> None:
        self.settings = settings

    def restart(self) -> None:
        """Forget every velocity, because the clock has jumped."""
        self._odometry = _VelocityBuffer(measured=True)
        self._commands = _VelocityBuffer(measured=False)
        self._oldest = -math.inf

    def add(self, velocity: Velocity, time: float) -> None:
        """Take a velocity, whose time on the scans' clock is `time`."""
        if velocity.pose is not None and not all(map(math.isfinite, velocity.pose)):
            velocity = replace(velocity, pose=None)
        has_new_pose = velocity.pose is not None and velocity.pose != self._last_pose
        self._last_pose = velocity.pose
        if refusal := self._refusal(velocity):
            self.dropped[refusal] += 1
            if not has_new_pose:
                return
            velocity = replace(velocity, forward=0.0, sideways=0.0, turn=0.0)
        if time >= self._oldest:
            buffer = self._odometry if velocity.measured else self._commands
            buffer.insert(time, velocity, self.settings)
        else:
            self.dropped["late velocity"] += 1

    def forget(self, now: float) -> None:
        """Let go of what no step from `now` on can need."""
        self._oldest = now - HISTORY
        self._odometry.forget(self._oldest)
        self._commands.forget(self._oldest)

    def between(self, start: float, end: float) -> Motion:
        """Return the calibrated motion from one time to another, which may be the earlier one."""
        if end < start:
            forward = self.between(end, start)
            return forward._replace(step=forward.step.inverse())
        reached = start + self.settings.odometry_delay
        until = end + self.settings.odometry_delay
        buffer = self._buffer(until)
        position = 0j
        yaw = 0.0  # It is not wrapped, since a long motion may hold whole turns.
        unknown_duration = 0.0
        for span in buffer.spans(reached, until, self.settings.velocity_timeout):
            twist = self._calibrated(span.twist, buffer.measured, span.rolling_share)
            arc = twist.step(span.ends - span.begins)
            position += arc.position * cmath.rect(1.0, yaw)
            yaw += arc.yaw
            unknown_duration += span.begins - reached
            reached = span.ends
        unknown_duration += until - reached
        step = Pose(position.real, position.imag, yaw)
        return Motion(step, end - start, unknown_duration, buffer.measured)

    def spans(self, start: float, end: float) -> Iterator[tuple[Velocity, float, float]]:
        """Yield each velocity between two times, uncalibrated, with when it begins and ends."""
        buffer = self._buffer(end)
        for span in buffer.spans(start, end, self.settings.velocity_timeout):
            yield _velocity(span.begins, span.twist, buffer.measured), span.begins, span.ends

    def reported(self, start: float, end: float) -> bool:
        """Return whether a velocity has its time between these two, or the odometry spans them."""
        buffer = self._buffer(end)
        index = bisect_right(buffer.times, start)
        if index == len(buffer.times) or end <= start:
            return False
        return buffer.times[index] < end or buffer.intervals[index].begins <= start

    def measured_after(self, time: float) -> bool:
        """Return whether any odometry is later than `time`."""
        return bool(self._odometry.times) and self._odometry.times[-1] > time

    def source(self, now: float) -> str:
        """Return "odometry", "commands" or "none", whichever gives the motion at `now`."""
        buffer = self._buffer(now)
        if not buffer.times:
            return "none"
        return "odometry" if buffer.measured else "commands"

    def velocity(self, now: float) -> Velocity:
        """Return the newest velocity, calibrated, or zero if it has timed out."""
        buffer = self._buffer(now)
        if not buffer.times or now - buffer.times[-1] > self.settings.velocity_timeout:
            return Velocity(now, 0.0, 0.0)
        twist = self._calibrated(buffer.intervals[-1].final, buffer.measured, rolling_share=1.0)
        return _velocity(now, twist, buffer.measured)

    def _refusal(self, velocity: Velocity) -> str:
        """Return why a velocity's twist cannot be used, or "" if it can."""
        speed = math.hypot(velocity.forward, velocity.sideways)
        turn = abs(velocity.turn)
        if speed <= self.settings.max_speed and turn <= self.settings.max_turn_rate:
            return ""
        finite = math.isfinite(speed) and math.isfinite(turn)
        return "absurd velocity" if finite else "velocity that is not a number"

    def _buffer(self, now: float) -> _VelocityBuffer:
        """Return the odometry, unless the commands have gone on for a while without it."""
        odometry = self._odometry.times
        commands = self._commands.times
        if not odometry:
            return self._commands
        if commands and min(commands[-1], now) - odometry[-1] > self.settings.velocity_timeout:
            return self._commands
        return self._odometry

    def _calibrated(self, twist: Twist2D, measured: bool, rolling_share: float) -> Twist2D:
        if not measured and twist.is_zero:
            return twist  # A vehicle that is told to stop has no bias.
        settings = self.settings
        forward = twist.forward * settings.speed_scale + settings.speed_bias * rolling_share
        sideways = twist.sideways * settings.speed_scale
        turn = twist.turn * settings.turn_scale + settings.turn_bias * rolling_share
        cos = math.cos(settings.odometry_yaw)
        sin = math.sin(settings.odometry_yaw)
        return Twist2D(cos * forward - sin * sideways, sin * forward + cos * sideways, turn)


def _velocity(time: float, twist: Twist2D, measured: bool) -> Velocity:
    return Velocity(
        time, forward=twist.forward, turn=twist.turn, sideways=twist.sideways, measured=measured
    )
