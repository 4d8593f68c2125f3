"""How far the vehicle went between two times, going by its commands or its odometry."""

from __future__ import annotations

import cmath
import math
from bisect import bisect_left, bisect_right
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.preprocessing.odometry import Leg, Rates, chord, next_leg
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

HISTORY = 3.0  # s of velocities kept; more than the lidar's and the odometry's delays together
MAX_WAITING = 10_000  # velocities kept while no scan comes; 100 s of fast odometry

Placement = Callable[[float, float | None], float]  # (stamp, receive time) to the scans' clock

CRAWL = 0.05  # m/s; no vehicle drives slower


class Motion(NamedTuple):
    """A step in the frame of its start. For `unknown` of its seconds no velocity held."""

    step: Pose
    duration: float
    unknown: float
    measured: bool = False  # by odometry, rather than commanded

    @property
    def elapsed(self) -> float:
        """The seconds in which it may have drifted. Wheels that count their way across a pause,
        or across a step of the clock, show that most of it was spent standing."""
        if self.unknown or not self.measured or self.duration < 1:
            return self.duration
        return min(self.duration, 1 + abs(self.step.position) / CRAWL)


class _Timeline:
    """The velocities of one source, in order of time."""

    def __init__(self, measured: bool) -> None:
        self.measured = measured
        self.times: list[float] = []
        self.legs: list[Leg] = []

    def insert(self, time: float, velocity: Velocity, settings: LocalizerSettings) -> None:
        index = bisect_right(self.times, time)  # of two with one time, the later arrival holds
        rates = Rates.of(velocity)
        self.times.insert(index, time)
        self.legs.insert(index, Leg(velocity, time, time, rates, rates))
        if self.measured:  # a late message also changes what the next one adds
            for at in range(index, min(index + 2, len(self.legs))):
                last = self.legs[at - 1] if at else None
                self.legs[at] = next_leg(last, self.legs[at].message, self.times[at], settings)
        if len(self.times) > 2 * MAX_WAITING:
            del self.times[:MAX_WAITING], self.legs[:MAX_WAITING]

    def forget(self, before: float) -> None:
        count = bisect_left(self.times, before) - 1  # the last of them may still hold
        if count > 0:
            del self.times[:count], self.legs[:count]

    def spans(
        self, start: float, end: float, timeout: float
    ) -> Iterator[tuple[Rates, float, float, float]]:
        """The rates between two times: when each begins and ceases, and its `Leg.running`."""
        legs = self.legs
        for index in range(max(bisect_right(self.times, start) - 1, 0), len(legs)):
            leg = legs[index]
            begins, ceases = max(leg.begins, start), min(leg.time, end)
            if begins >= end:
                return
            if ceases > begins:
                yield leg.mean, begins, ceases, leg.running
            begins, ceases = max(leg.time, start), min(leg.time + timeout, end)
            if index + 1 < len(legs):
                ceases = min(ceases, legs[index + 1].begins)
            if ceases > begins:
                yield leg.final, begins, ceases, 1.0


class Odometer:
    """Collects velocities and integrates them. Odometry wins for as long as it keeps coming."""

    def __init__(self, settings: LocalizerSettings, dropped: Counter[str] | None = None) -> None:
        self.settings = settings
        self.dropped: Counter[str] = Counter() if dropped is None else dropped
        self._waiting: deque[Velocity] = deque(maxlen=MAX_WAITING)
        self._odometry, self._commands = _Timeline(measured=True), _Timeline(measured=False)
        self._oldest = -math.inf
        self._last_pose: Pose | None = None
        self.last_stamp = 0.0  # of the velocity that arrived last

    def add(self, velocity: Velocity) -> None:
        """Keep a velocity until `settle` can tell its time, which takes the next scan."""
        if velocity.pose is not None and not all(map(math.isfinite, velocity.pose)):
            velocity = replace(velocity, pose=None)
        moved = velocity.pose not in (None, self._last_pose)
        self._last_pose, self.last_stamp = velocity.pose, velocity.time
        speed = math.hypot(velocity.forward, velocity.sideways)
        if speed <= self.settings.max_speed and abs(velocity.turn) <= self.settings.max_turn_rate:
            self._waiting.append(velocity)
            return
        if moved:  # the pose is still of use
            self._waiting.append(replace(velocity, forward=0.0, sideways=0.0, turn=0.0))
        if math.isfinite(speed) and math.isfinite(velocity.turn):
            self.dropped["absurd velocity"] += 1
        else:
            self.dropped["velocity that is not a number"] += 1

    def settle(self, place: Placement) -> None:
        while self._waiting:
            velocity = self._waiting.popleft()
            time = place(velocity.time, velocity.received)
            if time >= self._oldest:
                timeline = self._odometry if velocity.measured else self._commands
                timeline.insert(time, velocity, self.settings)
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
        delay, timeout = self.settings.odometry_delay, self.settings.velocity_timeout
        timeline = self._timeline(end + delay)
        position, yaw, unknown, reached = 0j, 0.0, 0.0, start + delay
        for rates, begins, ceases, running in timeline.spans(reached, end + delay, timeout):
            speed, turn = self._corrected(rates, timeline.measured, running)
            duration = ceases - begins
            half = turn * duration / 2
            position += speed * cmath.rect(chord(half) * duration, yaw + half)
            yaw += 2 * half
            unknown, reached = unknown + (begins - reached), ceases
        step = Pose(position.real, position.imag, yaw)
        return Motion(step, end - start, unknown + (end + delay - reached), timeline.measured)

    def spans(self, start: float, end: float) -> Iterator[tuple[Velocity, float, float]]:
        """Each velocity used between two times, uncorrected, with when it begins and ceases."""
        timeline, timeout = self._timeline(end), self.settings.velocity_timeout
        for (speed, turn), begins, ceases, _ in timeline.spans(start, end, timeout):
            yield Velocity(begins, speed.real, turn, speed.imag, timeline.measured), begins, ceases

    def reported(self, start: float, end: float) -> bool:
        """Whether any velocity has its time between these two, or the odometry spans them."""
        timeline = self._timeline(end)
        index = bisect_right(timeline.times, start)
        if index == len(timeline.times) or end <= start:
            return False
        return timeline.times[index] < end or timeline.legs[index].begins <= start

    def measured_after(self, time: float) -> bool:
        """Whether any odometry is later than this."""
        return bool(self._odometry.times) and self._odometry.times[-1] > time

    def source(self, now: float) -> str:
        timeline = self._timeline(now)
        return "none" if not timeline.times else "odometry" if timeline.measured else "commands"

    def velocity(self, now: float) -> Velocity:
        """The newest velocity, corrected, or zero if it has timed out."""
        timeline = self._timeline(now)
        if not timeline.times or now - timeline.times[-1] > self.settings.velocity_timeout:
            return Velocity(now, 0.0, 0.0)
        speed, turn = self._corrected(timeline.legs[-1].final, timeline.measured, 1.0)
        return Velocity(now, speed.real, turn, speed.imag, timeline.measured)

    def _timeline(self, now: float) -> _Timeline:
        odometry, commands = self._odometry.times, self._commands.times
        if not odometry:
            return self._commands
        if commands and min(commands[-1], now) - odometry[-1] > self.settings.velocity_timeout:
            return self._commands
        return self._odometry

    def _corrected(self, rates: Rates, measured: bool, running: float) -> tuple[complex, float]:
        settings, (speed, turn) = self.settings, rates
        if not (measured or speed or turn):
            return 0j, 0.0  # a vehicle that is told to stop has no bias
        speed = speed * settings.speed_scale + settings.speed_bias * running
        speed *= cmath.rect(1.0, settings.odometry_yaw)
        return speed, turn * settings.turn_scale + settings.turn_bias * running
