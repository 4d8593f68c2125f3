"""How far the vehicle went between two times, going by its commands or its odometry."""

from __future__ import annotations

import cmath
import math
from bisect import bisect_left, bisect_right
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from betamhe_ros.localization.geometry import Pose
from betamhe_ros.localization.inputs import Velocity
from betamhe_ros.localization.settings import LocalizerSettings

HISTORY = 3.0  # s of velocities kept; more than the lidar's and the odometry's delays together
MAX_WAITING = 10_000  # velocities kept while no scan comes; 100 s of fast odometry
FIRST_INTERVAL = 0.1  # s covered by odometry that follows a silence

Placement = Callable[[float, float | None], float]  # (stamp, receive time) to the scans' clock


class Motion(NamedTuple):
    """A step in the frame of its start. For `unknown` of its seconds no velocity held."""

    step: Pose
    duration: float
    unknown: float


class _Timeline:
    """The velocities of one source, in order of time."""

    def __init__(self, measured: bool) -> None:
        self.measured = measured
        self.times: list[float] = []
        self.velocities: list[Velocity] = []

    def insert(self, time: float, velocity: Velocity) -> None:
        index = bisect_right(self.times, time)  # of two with one time, the later arrival holds
        self.times.insert(index, time)
        self.velocities.insert(index, velocity)
        if len(self.times) > 2 * MAX_WAITING:
            del self.times[:MAX_WAITING], self.velocities[:MAX_WAITING]

    def forget(self, before: float) -> None:
        count = bisect_left(self.times, before) - 1  # the last of them may still hold
        if count > 0:
            del self.times[:count], self.velocities[:count]

    def spans(
        self, start: float, end: float, timeout: float
    ) -> Iterator[tuple[Velocity, float, float]]:
        """Each velocity that holds between two times, with when it begins and ceases to."""
        for index in range(max(bisect_right(self.times, start) - 1, 0), len(self.times)):
            begins = max(self._begins(index, timeout), start)
            if begins >= end:
                return
            ceases = min(self.times[index] + timeout, end)
            if index + 1 < len(self.times):
                ceases = min(ceases, self._begins(index + 1, timeout))
            if ceases > begins:
                yield self.velocities[index], begins, ceases

    def _begins(self, index: int, timeout: float) -> float:
        time = self.times[index]
        if not self.measured:
            return time
        if index and time - self.times[index - 1] <= timeout:
            return self.times[index - 1]
        return time - min(FIRST_INTERVAL, timeout)


class Odometer:
    """Collects velocities and integrates them. Odometry wins for as long as it keeps coming."""

    def __init__(self, settings: LocalizerSettings, dropped: Counter[str] | None = None) -> None:
        self.settings = settings
        self.dropped: Counter[str] = Counter() if dropped is None else dropped
        self._waiting: deque[Velocity] = deque(maxlen=MAX_WAITING)
        self._odometry, self._commands = _Timeline(measured=True), _Timeline(measured=False)
        self._oldest = -math.inf

    def add(self, velocity: Velocity) -> None:
        """Keep a velocity until `settle` can tell its time, which takes the next scan."""
        speed = math.hypot(velocity.forward, velocity.sideways)
        if speed <= self.settings.max_speed and abs(velocity.turn) <= self.settings.max_turn_rate:
            self._waiting.append(velocity)
        elif math.isfinite(speed) and math.isfinite(velocity.turn):
            self.dropped["absurd velocity"] += 1
        else:
            self.dropped["velocity that is not a number"] += 1

    def settle(self, place: Placement) -> None:
        while self._waiting:
            velocity = self._waiting.popleft()
            time = place(velocity.time, velocity.received)
            if time >= self._oldest:
                (self._odometry if velocity.measured else self._commands).insert(time, velocity)
            else:
                self.dropped["late velocity"] += 1

    def forget(self, now: float) -> None:
        """Let go of what no step from `now` on can need."""
        self._oldest = now - HISTORY
        self._odometry.forget(self._oldest)
        self._commands.forget(self._oldest)

    def restart(self) -> None:
        """Forget every velocity, because the clock has jumped."""
        self._waiting.clear()
        self._odometry, self._commands = _Timeline(measured=True), _Timeline(measured=False)
        self._oldest = -math.inf

    def between(self, start: float, end: float) -> Motion:
        if end < start:
            forward = self.between(end, start)
            return forward._replace(step=forward.step.inverse())
        delay = self.settings.odometry_delay
        position, yaw, known = 0j, 0.0, 0.0
        for velocity, begins, ceases in self.spans(start + delay, end + delay):
            speed, turn = self._corrected(velocity)
            duration = ceases - begins
            half = turn * duration / 2
            chord = duration * (math.sin(half) / half if half else 1.0)  # of the arc driven
            position += speed * cmath.rect(chord, yaw + half)
            yaw += 2 * half
            known += duration
        step = Pose(position.real, position.imag, yaw)
        return Motion(step, end - start, max(end - start - known, 0.0))

    def spans(self, start: float, end: float) -> Iterator[tuple[Velocity, float, float]]:
        """Each velocity as it came, with when it begins and ceases to hold between two times."""
        return self._timeline(end).spans(start, end, self.settings.velocity_timeout)

    def reported(self, start: float, end: float) -> bool:
        """Whether any velocity has its time between these two."""
        times = self._timeline(end).times
        return bisect_left(times, end) > bisect_right(times, start)

    def source(self, now: float) -> str:
        timeline = self._timeline(now)
        return "none" if not timeline.times else "odometry" if timeline.measured else "commands"

    def velocity(self, now: float) -> Velocity:
        """The newest velocity, corrected, or zero if it has timed out."""
        timeline = self._timeline(now)
        if not timeline.times or now - timeline.times[-1] > self.settings.velocity_timeout:
            return Velocity(now, 0.0, 0.0)
        speed, turn = self._corrected(timeline.velocities[-1])
        return Velocity(now, speed.real, turn, speed.imag, timeline.measured)

    def _timeline(self, now: float) -> _Timeline:
        odometry, commands = self._odometry.times, self._commands.times
        if not odometry:
            return self._commands
        if commands and min(commands[-1], now) - odometry[-1] > self.settings.velocity_timeout:
            return self._commands
        return self._odometry

    def _corrected(self, velocity: Velocity) -> tuple[complex, float]:
        settings = self.settings
        speed = complex(velocity.forward, velocity.sideways)
        if not (velocity.measured or speed or velocity.turn):
            return 0j, 0.0  # a vehicle that is told to stop has no bias
        speed = speed * settings.speed_scale + settings.speed_bias
        speed *= cmath.rect(1.0, settings.odometry_yaw)
        return speed, velocity.turn * settings.turn_scale + settings.turn_bias
