"""How far to believe the motion that the wheels or the commands report."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.preprocessing.odometer import Motion
from betamhe_ros.registration.gaussian import MotionHypothesis, Step, diagonal
from betamhe_ros.registration.geometry import Floats, Pose, wrap
from betamhe_ros.settings import LocalizerSettings

# What a vehicle may be doing while no velocity says, as standard deviations
UNKNOWN_SPEED = 0.5  # m/s
UNKNOWN_TURN_RATE = 0.5  # rad/s
MAX_UNKNOWN_TIME = 100.0  # s; by then nothing is known, and more only strains the arithmetic
MIN_DURATION = 1e-3  # s; keeps Q positive definite between scans with almost the same stamp

# Effort is the distance driven, plus what the wheels roll in turning. Drift grows with its root.
TURN_ARM = 0.5  # m
IDLING = 0.05  # m/s of effort for a vehicle that stands
LEAST_DRIFT = (0.007, 0.007, 0.005)  # m, m and rad after 1 m, for the best of wheels
MEASURED = 0.25  # of the default noise, which is that of commands, is left with measured odometry
SKIDDING = 1.5  # m/s at which its variance has doubled, since tyres slip under force
SHORT_STEP = 0.02  # s; a shorter step says little of the speed
LONG_MEMORY = 3.0  # m of effort over which the misses show the drift
SHORT_MEMORY = 0.2  # s over which misses that point one way show a slip
TRUSTED = 0.5  # of the drift that they show; the rest may be the lasting errors of the map
MAX_JITTER, JITTER_MEMORY = 0.003, 1.0  # m by which a step differs from the last, on average over s
MAX_MISS = 4.0  # standard deviations; more is wheel slip, and no sign of the usual drift

# Wheel slip, in the widest sense: a wheel spins, a command is not obeyed, or a turn is dropped
SLIP_ODDS = -4.0
SLIP = (0.05, 0.05)  # m and rad, on top of the size of the step itself
SLIP_RATES = (0.3, 1.0)  # m/s and rad/s

# A vehicle that stops in a pause still creeps, as seen on the warehouse runs
CREEP = (0.02, 0.025)  # m and rad
BRISK = 0.8  # m/s from which no vehicle stops dead, or drives backward
STRAYING = (0.3, 0.1)  # of the distance by which one that went on is off, along and across
MAX_GOING_ON = 10.0  # s; after a longer silence it has stopped, or the clock has jumped
ANYTHING_ODDS = -2.0  # that it neither stopped nor went on as before
MAX_ROAMING = (2.0, 1.0)  # m and rad; one that went further than this is searched for anew


class MotionModel:
    """The settings' noise, or more where the motion has lately disagreed with the lidar."""

    def __init__(self, settings: LocalizerSettings) -> None:
        self.configure(settings)
        self.reset()

    def configure(self, settings: LocalizerSettings) -> None:
        names = "forward_noise", "sideways_noise", "turn_noise"
        of_commands = np.array([getattr(settings, name) for name in names])
        of_wheels = of_commands * [1.0 if settings.is_set(name) else MEASURED for name in names]
        rates = UNKNOWN_SPEED, UNKNOWN_SPEED, UNKNOWN_TURN_RATE
        self._floors = {
            measured: (np.array([noises, LEAST_DRIFT, rates]).T ** 2).tolist()
            for measured, noises in ((False, of_commands), (True, of_wheels))
        }

    def reset(self) -> None:
        self._unknown = 0.0  # s without a velocity since the lidar last checked the motion
        # Some wheels report reverse as forward. They may then set off either way from a stop.
        self._unsigned, self._reversal_odds = False, SLIP_ODDS
        self._slip = [0.0, 0.0, 0.0]  # the mean of recent misses: along, across and in turn
        self._misses = [0.0, 0.0, 0.0]  # at the last scan
        self._drift = [0.0, 0.0, 0.0]  # their variance for each metre of effort
        self._velocity, self._jitter = 0j, 0.0  # of the last step; m by which steps have differed

    @property
    def is_smooth(self) -> bool:
        """Whether the motion can stand in for a scan. Odometry with odd stamps cannot."""
        return self._jitter < MAX_JITTER

    def step(self, motion: Motion) -> Step:
        duration, effort = max(motion.elapsed, MIN_DURATION), _effort(motion)
        speed = abs(motion.step.position) / max(duration, SHORT_STEP)
        skidding, trusted = effort * (1 + (speed / SKIDDING) ** 2), effort * TRUSTED
        # An unknown speed persists, so its error grows with time and not with its root.
        unknown = (
            min(self._unknown + motion.unknown_duration, MAX_UNKNOWN_TIME) ** 2 - self._unknown**2
        )
        covariance = np.zeros((3, 3))
        for axis, (noise, least, rate) in enumerate(self._floors[motion.measured]):
            usual = max(noise * duration, least * skidding, self._drift[axis] * trusted)
            covariance[axis, axis] = usual + self._slip[axis] ** 2 + rate * unknown
        return Step(motion.step, covariance)

    def wheel_faults(self, motion: Motion) -> list[MotionHypothesis]:
        """The same motion, if its report is simply wrong: in its size, or in its sign."""
        duration, step = min(motion.duration, 1.0), self.step(motion)
        position = SLIP[0] + SLIP_RATES[0] * duration + min(abs(motion.step.position), 1.0)
        heading = SLIP[1] + SLIP_RATES[1] * duration + min(abs(motion.step.yaw), 0.5)
        moves = [MotionHypothesis(_widened(step, position, heading), SLIP_ODDS)]
        x, y, yaw = motion.step
        if CREEP[0] < abs(x) < BRISK * motion.duration:
            backward = _widened(Step(Pose(-x, -y, yaw), step.noise), abs(x) / 4, CREEP[1])
            moves.append(MotionHypothesis(backward, self._reversal_odds))
        return moves

    def across_silence(self, motion: Motion, before: Motion) -> list[MotionHypothesis]:
        """Scans and velocities fell silent together, after the motion `before`. Recorders and
        drivers often pause when the vehicle stops, but a network may fail at full speed.

        So it stopped, went on, turned on the spot, or did anything.
        """
        period = max(before.duration, MIN_DURATION)
        speed = abs(before.step.position) / period
        stopped = self.step(before._replace(step=_repeated(before.step, 0.5), unknown_duration=0.0))
        went_on = _repeated(before.step, min(motion.duration, MAX_GOING_ON) / period)
        distance = speed * min(motion.duration, MAX_GOING_ON)
        roaming = min(UNKNOWN_SPEED * motion.duration, MAX_ROAMING[0])
        turning = min(UNKNOWN_TURN_RATE * motion.duration, MAX_ROAMING[1])
        strayed = diagonal((STRAYING[0] * distance) ** 2, (STRAYING[1] * distance) ** 2, 0.0)
        going = MotionHypothesis(
            _widened(Step(went_on, stopped.noise + strayed), CREEP[0], turning / 4)
        )
        if speed > BRISK and motion.duration < MAX_GOING_ON:
            return [going]  # among racks, to have stopped would fit every few metres
        return [
            MotionHypothesis(_widened(stopped, *CREEP)),
            going,
            MotionHypothesis(_widened(stopped, 2 * CREEP[0], turning), ANYTHING_ODDS),
            MotionHypothesis(_widened(stopped, roaming, turning), ANYTHING_ODDS),
        ]

    def learn(self, motion: Motion, noise: Floats, found: Pose | None) -> None:
        """From the step that the lidar `found`, or that it could not check this one. `noise` is
        what `step` gave for the motion."""
        misses = [0.0, 0.0, 0.0]
        if found is None:
            self._unknown = min(self._unknown + motion.unknown_duration, MAX_UNKNOWN_TIME)
        else:
            self._unknown, told = 0.0, motion.step
            misses = [found.x - told.x, found.y - told.y, wrap(found.yaw - told.yaw)]
            if abs(told.x) > CREEP[0] and abs(found.x) > abs(told.x) / 2:
                reversing = found.x * told.x < 0
                self._unsigned |= reversing
                self._reversal_odds = 0.0 if reversing else SLIP_ODDS
        if self._unsigned and abs(motion.step.x) < CREEP[0]:
            self._reversal_odds = 0.0
        if motion.measured and motion.duration > MIN_DURATION:
            velocity = motion.step.position / motion.duration
            jerk = abs(velocity - self._velocity) * min(motion.duration, SHORT_MEMORY)
            self._jitter += (jerk - self._jitter) * min(motion.duration / JITTER_MEMORY, 1.0)
            self._velocity = velocity
        soon = -math.expm1(-motion.duration / SHORT_MEMORY)
        late = -math.expm1(-_effort(motion) / LONG_MEMORY)
        for axis, miss in enumerate(misses):
            self._slip[axis] += soon * (miss - self._slip[axis])
            if found is not None and not motion.unknown_duration:
                if abs(miss) > (limit := MAX_MISS * math.sqrt(noise.item(axis, axis))):
                    misses[axis] = miss = math.copysign(limit, miss)
                # The lidar's own noise adds to one miss what it takes from the next.
                square = miss * (miss + 2 * self._misses[axis])
                self._drift[axis] += square / LONG_MEMORY - late * self._drift[axis]
        self._misses = misses


def _effort(motion: Motion) -> float:
    step = motion.step
    idle = IDLING * min(motion.duration, 1.0)
    return math.hypot(step.x, step.y) + TURN_ARM * abs(step.yaw) + idle


def _widened(step: Step, position: float, heading: float) -> Step:
    return Step(step.pose, step.noise + diagonal(position**2, position**2, heading**2))


def _repeated(step: Pose, times: float) -> Pose:
    """The end of the same arc, driven so many times as far."""
    half, whole = step.yaw / 2, step.yaw * times / 2
    stretch = math.sin(whole) / math.sin(half) if abs(half) > 1e-9 else times
    end = Pose(yaw=whole - half).transform(step.position * stretch)
    return Pose(end.real, end.imag, wrap(2 * whole))
