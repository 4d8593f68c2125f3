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
from betamhe_ros.preprocessing.odometry import Interval, Twist2D, chord, next_interval
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

HISTORY = 3.0  # s of velocities kept; more than the lidar's and the odometry's delays together
MAX_VELOCITIES = 10_000  # that are kept; 100 s of fast odometry
CRAWL = 0.05  # m/s; no vehicle drives slower


class Motion(NamedTuple):
    """A step in the frame of its start. For `unknown` of its seconds no velocity held."""

    step: Pose
    duration: float
    unknown_duration: float
    measured: bool = False  # by odometry, rather than commanded

    @property
    def elapsed(self) -> float:
        """The seconds in which it may have drifted. Wheels that count their way across a pause,
        or across a step of the clock, show that most of it was spent standing."""
        if self.unknown_duration or not self.measured or self.duration < 1:
            return self.duration
        return min(self.duration, 1 + abs(self.step.position) / CRAWL)


class _VelocityBuffer:
    """The velocities of one source, in order of time."""

    def __init__(self, measured: bool) -> None:
        self.measured = measured
        self.times: list[float] = []
        self.intervals: list[Interval] = []

    def insert(self, time: float, velocity: Velocity, settings: LocalizerSettings) -> None:
        index = bisect_right(self.times, time)  # of two with one time, the later arrival holds
        rates = Twist2D.of(velocity)
        self.times.insert(index, time)
        self.intervals.insert(index, Interval(velocity, time, time, rates, rates))
        if self.measured:  # a late message also changes what the next one adds
            for at in range(index, min(index + 2, len(self.intervals))):
                last = self.intervals[at - 1] if at else None
                self.intervals[at] = next_interval(
                    last, self.intervals[at].message, self.times[at], settings
                )
        if len(self.times) > 2 * MAX_VELOCITIES:
            del self.times[:MAX_VELOCITIES], self.intervals[:MAX_VELOCITIES]

    def forget(self, before: float) -> None:
        count = bisect_left(self.times, before) - 1  # the last of them may still hold
        if count > 0:
            del self.times[:count], self.intervals[:count]

    def spans(
        self, start: float, end: float, timeout: float
    ) -> Iterator[tuple[Twist2D, float, float, float]]:
        """The rates between two times: when each begins and ceases, and its `Interval.rolling`."""
        intervals = self.intervals
        for index in range(max(bisect_right(self.times, start) - 1, 0), len(intervals)):
            interval = intervals[index]
            begins, ceases = max(interval.begins, start), min(interval.time, end)
            if begins >= end:
                return
            if ceases > begins:
                yield interval.mean, begins, ceases, interval.rolling
            begins, ceases = max(interval.time, start), min(interval.time + timeout, end)
            if index + 1 < len(intervals):
                ceases = min(ceases, intervals[index + 1].begins)
            if ceases > begins:
                yield interval.final, begins, ceases, 1.0


class Odometer:
    """Integrates velocities. Odometry wins for as long as it keeps coming."""

    def __init__(self, settings: LocalizerSettings, dropped: Counter[str] | None = None) -> None:
        self.settings = settings
        self.dropped: Counter[str] = Counter() if dropped is None else dropped
        self._odometry, self._commands = (
            _VelocityBuffer(measured=True),
            _VelocityBuffer(measured=False),
        )
        self._oldest = -math.inf
        self._last_pose: Pose | None = None

    def configure(self, settings: LocalizerSettings) -> None:
        self.settings = settings

    def add(self, velocity: Velocity, time: float) -> None:
        """`time` is the velocity's on the scans' clock."""
        if velocity.pose is not None and not all(map(math.isfinite, velocity.pose)):
            velocity = replace(velocity, pose=None)
        moved, self._last_pose = velocity.pose not in (None, self._last_pose), velocity.pose
        if refusal := self._refusal(velocity):
            self.dropped[refusal] += 1
            if not moved:
                return
            velocity = replace(velocity, forward=0.0, sideways=0.0, turn=0.0)  # its pose is of use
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

    def restart(self) -> None:
        """Forget every velocity, because the clock has jumped."""
        self._odometry, self._commands = (
            _VelocityBuffer(measured=True),
            _VelocityBuffer(measured=False),
        )
        self._oldest = -math.inf

    def between(self, start: float, end: float) -> Motion:
        if end < start:
            forward = self.between(end, start)
            return forward._replace(step=forward.step.inverse())
        delay, timeout = self.settings.odometry_delay, self.settings.velocity_timeout
        buffer = self._buffer(end + delay)
        position, yaw, unknown, reached = 0j, 0.0, 0.0, start + delay
        for rates, begins, ceases, rolling in buffer.spans(reached, end + delay, timeout):
            speed, turn = self._corrected(rates, buffer.measured, rolling)
            duration = ceases - begins
            half = turn * duration / 2
            position += speed * cmath.rect(chord(half) * duration, yaw + half)
            yaw += 2 * half
            unknown, reached = unknown + (begins - reached), ceases
        step = Pose(position.real, position.imag, yaw)
        return Motion(step, end - start, unknown + (end + delay - reached), buffer.measured)

    def spans(self, start: float, end: float) -> Iterator[tuple[Velocity, float, float]]:
        """Each velocity used between two times, uncorrected, with when it begins and ceases."""
        buffer, timeout = self._buffer(end), self.settings.velocity_timeout
        for (speed, turn), begins, ceases, _ in buffer.spans(start, end, timeout):
            yield Velocity(begins, speed.real, turn, speed.imag, buffer.measured), begins, ceases

    def reported(self, start: float, end: float) -> bool:
        """Whether any velocity has its time between these two, or the odometry spans them."""
        buffer = self._buffer(end)
        index = bisect_right(buffer.times, start)
        if index == len(buffer.times) or end <= start:
            return False
        return buffer.times[index] < end or buffer.intervals[index].begins <= start

    def measured_after(self, time: float) -> bool:
        """Whether any odometry is later than this."""
        return bool(self._odometry.times) and self._odometry.times[-1] > time

    def source(self, now: float) -> str:
        buffer = self._buffer(now)
        return "none" if not buffer.times else "odometry" if buffer.measured else "commands"

    def velocity(self, now: float) -> Velocity:
        """The newest velocity, corrected, or zero if it has timed out."""
        buffer = self._buffer(now)
        if not buffer.times or now - buffer.times[-1] > self.settings.velocity_timeout:
            return Velocity(now, 0.0, 0.0)
        speed, turn = self._corrected(buffer.intervals[-1].final, buffer.measured, 1.0)
        return Velocity(now, speed.real, turn, speed.imag, buffer.measured)

    def _refusal(self, velocity: Velocity) -> str:
        speed, turn = math.hypot(velocity.forward, velocity.sideways), abs(velocity.turn)
        if speed <= self.settings.max_speed and turn <= self.settings.max_turn_rate:
            return ""
        finite = math.isfinite(speed) and math.isfinite(turn)
        return "absurd velocity" if finite else "velocity that is not a number"

    def _buffer(self, now: float) -> _VelocityBuffer:
        odometry, commands = self._odometry.times, self._commands.times
        if not odometry:
            return self._commands
        if commands and min(commands[-1], now) - odometry[-1] > self.settings.velocity_timeout:
            return self._commands
        return self._odometry

    def _corrected(self, rates: Twist2D, measured: bool, rolling: float) -> tuple[complex, float]:
        settings, (speed, turn) = self.settings, rates
        if not (measured or speed or turn):
            return 0j, 0.0  # a vehicle that is told to stop has no bias
        speed = speed * settings.speed_scale + settings.speed_bias * rolling
        speed *= cmath.rect(1.0, settings.odometry_yaw)
        return speed, turn * settings.turn_scale + settings.turn_bias * rolling
