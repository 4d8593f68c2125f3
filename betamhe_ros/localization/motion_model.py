"""How far to believe the motion that the wheels or the commands report.

Arrays of three hold the forward, sideways and turning parts of a motion, in metres and radians.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from betamhe_ros.preprocessing.odometer import Motion
from betamhe_ros.preprocessing.twist import Twist2D
from betamhe_ros.registration.gaussian import MotionHypothesis, Step, diagonal, isotropic
from betamhe_ros.registration.geometry import Floats, Pose, wrap
from betamhe_ros.settings import LocalizerSettings

# What a vehicle may be doing while no velocity is reported
UNKNOWN_RATE = 0.5  # m/s and rad/s, as a standard deviation
MAX_UNKNOWN_TIME = 100.0  # s; by then nothing is known, and more only strains the arithmetic
MIN_DURATION = 1e-3  # s; keeps Q positive definite between scans with almost the same stamp

# Drift grows with the root of the wheels' travel, which includes what they roll in turning.
TURN_ARM = 0.5  # m that they roll for each radian
IDLING = 0.05  # m/s of travel that is counted for a vehicle that stands
LEAST_DRIFT = (0.007, 0.007, 0.005)  # after 1 m, for the best of wheels
ODOMETRY_NOISE_SHARE = 0.25  # of the default noise, which is that of commands
SKIDDING = 1.5  # m/s at which the drift's variance has doubled, since tyres slip under force
SHORT_STEP = 0.02  # s; a shorter step says little of the speed

# What is learnt from the residuals: the steps that the lidar found, less those reported
DRIFT_MEMORY = 3.0  # m of travel over which they show the drift
DRIFT_SHARE = 0.5  # of that drift is the wheels'; the rest may be lasting errors of the map
MAX_RESIDUAL = 4.0  # standard deviations; more is wheel slip, and no sign of the usual drift
SLIP_MEMORY = 0.2  # s over which residuals that point one way show a slip
JITTER_MEMORY = 1.0  # s over which the difference between one step and the next is averaged
MAX_JITTER = 0.003  # m of that difference, for odometry that is smooth

# Wheel slip, in the widest sense: a wheel spins, a command is not obeyed, or a turn is dropped
SLIP_ODDS = -4.0
LEAST_SLIP = 0.05  # m and rad, on top of the size of the step itself
SLIP_SPEED = 0.3  # m/s
SLIP_TURN_RATE = 1.0  # rad/s

# A silence, in which neither scans nor velocities came
CREEP = 0.02  # m that a vehicle still moves as it stops, as seen on the warehouse runs
CREEP_TURN = 0.025  # rad, likewise
BRISK = 0.8  # m/s from which no vehicle stops dead, or drives backward
STRAYING_ALONG = 0.3  # of the distance, by which one that went on is off
STRAYING_ACROSS = 0.1
MAX_GOING_ON = 10.0  # s; after a longer silence it has stopped, or the clock has jumped
ROAMING_ODDS = -2.0  # that it neither stopped nor went on as before
MAX_ROAMING = 2.0  # m; one that went further is searched for anew
MAX_ROAMING_TURN = 1.0  # rad


@dataclass
class _Axis:
    """The noise of one of x, y and yaw. On three values, floats are far quicker than NumPy."""

    least_drift: float
    command_variance: float = 0.0  # for each second
    odometry_variance: float = 0.0
    slip: float = 0.0  # the mean of the recent residuals
    drift: float = 0.0  # their variance for each metre of travel
    last_residual: float = 0.0


class MotionModel:
    """The noise is that of the settings, or more where the lidar has lately disagreed."""

    def __init__(self, settings: LocalizerSettings) -> None:
        self._axes = [_Axis(least_drift) for least_drift in LEAST_DRIFT]
        self.configure(settings)
        self._unknown_time = 0.0  # s without a velocity since the lidar last checked the motion
        # Some wheels report reverse as forward. They may then set off either way from a stop.
        self._has_hidden_a_reversal = False
        self._reversal_odds = SLIP_ODDS
        self._last_twist = Twist2D()
        self._jitter = 0.0

    def configure(self, settings: LocalizerSettings) -> None:
        names = ("forward_noise", "sideways_noise", "turn_noise")
        for axis, name in zip(self._axes, names, strict=True):
            noise = getattr(settings, name)
            share = 1.0 if settings.is_set(name) else ODOMETRY_NOISE_SHARE
            axis.command_variance = noise**2
            axis.odometry_variance = (share * noise) ** 2

    @property
    def is_smooth(self) -> bool:
        """Whether the motion can stand in for a scan. Odometry with odd stamps cannot."""
        return self._jitter < MAX_JITTER

    def step(self, motion: Motion) -> Step:
        """Return the reported step, with its process noise."""
        duration = max(motion.elapsed, MIN_DURATION)
        travel = _travel(motion)
        speed = abs(motion.step.position) / max(duration, SHORT_STEP)
        skidding = 1 + (speed / SKIDDING) ** 2
        # An unknown speed persists, so its error grows with time and not with its root.
        unknown_time = min(self._unknown_time + motion.unknown_duration, MAX_UNKNOWN_TIME)
        unknown = UNKNOWN_RATE**2 * (unknown_time**2 - self._unknown_time**2)
        variances = []
        for axis in self._axes:
            per_second = axis.odometry_variance if motion.measured else axis.command_variance
            per_metre = max(axis.least_drift**2 * skidding, axis.drift * DRIFT_SHARE)
            variances.append(
                max(per_second * duration, per_metre * travel) + axis.slip**2 + unknown
            )
        return Step(motion.step, diagonal(*variances))

    def wheel_faults(self, motion: Motion) -> list[MotionHypothesis]:
        """Return what the vehicle may have done if the report is wrong in its size or its sign."""
        reported = self.step(motion)
        x, y, yaw = motion.step
        duration = min(motion.duration, 1.0)
        slipped = _widened(
            reported,
            position=LEAST_SLIP + SLIP_SPEED * duration + min(math.hypot(x, y), 1.0),
            heading=LEAST_SLIP + SLIP_TURN_RATE * duration + min(abs(yaw), 0.5),
        )
        moves = [MotionHypothesis(slipped, SLIP_ODDS)]
        if CREEP < abs(x) < BRISK * motion.duration:
            backward = Step(Pose(-x, -y, yaw), reported.noise)
            backward = _widened(backward, position=abs(x) / 4, heading=CREEP_TURN)
            moves.append(MotionHypothesis(backward, self._reversal_odds))
        return moves

    def across_silence(self, motion: Motion, before: Motion) -> list[MotionHypothesis]:
        """Return what the vehicle may have done while scans and velocities both fell silent.

        Recorders and drivers often pause when the vehicle stops, but a network may fail at full
        speed. So after the motion `before`, it stopped, went on, turned on the spot, or roamed.
        """
        period = max(before.duration, MIN_DURATION)
        twist = Twist2D.along(before.step, period)
        going_on = min(motion.duration, MAX_GOING_ON)
        distance = twist.speed * going_on
        roaming = min(UNKNOWN_RATE * motion.duration, MAX_ROAMING)
        turning = min(UNKNOWN_RATE * motion.duration, MAX_ROAMING_TURN)

        stopped = self.step(before._replace(step=twist.step(period / 2), unknown_duration=0.0))
        end = twist.step(going_on)
        strayed = diagonal((STRAYING_ALONG * distance) ** 2, (STRAYING_ACROSS * distance) ** 2, 0.0)
        went_on = Step(end._replace(yaw=wrap(end.yaw)), stopped.noise + strayed)
        went_on = _widened(went_on, position=CREEP, heading=turning / 4)
        if twist.speed > BRISK and motion.duration < MAX_GOING_ON:
            return [MotionHypothesis(went_on)]  # Among racks, a stop would fit every few metres.
        return [
            MotionHypothesis(_widened(stopped, position=CREEP, heading=CREEP_TURN)),
            MotionHypothesis(went_on),
            MotionHypothesis(_widened(stopped, position=2 * CREEP, heading=turning), ROAMING_ODDS),
            MotionHypothesis(_widened(stopped, position=roaming, heading=turning), ROAMING_ODDS),
        ]

    def learn(self, motion: Motion, noise: Floats, found: Pose | None) -> None:
        """Learn from the step that the lidar `found`, which is None if it could not check this one.

        `noise` is what `step` gave for the motion.
        """
        self._learn_reversals(motion.step, found)
        self._learn_jitter(motion)
        if found is None:
            self._unknown_time = min(self._unknown_time + motion.unknown_duration, MAX_UNKNOWN_TIME)
            residuals = (0.0, 0.0, 0.0)
        else:
            self._unknown_time = 0.0
            told = motion.step
            residuals = (found.x - told.x, found.y - told.y, wrap(found.yaw - told.yaw))

        slip_gain = -math.expm1(-motion.duration / SLIP_MEMORY)
        drift_kept = math.exp(-_travel(motion) / DRIFT_MEMORY)
        for index, axis in enumerate(self._axes):
            residual = residuals[index]
            axis.slip += slip_gain * (residual - axis.slip)
            if found is not None and not motion.unknown_duration:
                limit = MAX_RESIDUAL * math.sqrt(noise.item(index, index))
                residual = min(max(residual, -limit), limit)
                # The lidar's own noise adds to one residual what it takes from the next, so the
                # product of the two takes it out of the square.
                square = residual * (residual + 2 * axis.last_residual)
                axis.drift = drift_kept * axis.drift + square / DRIFT_MEMORY
            axis.last_residual = residual

    def _learn_reversals(self, told: Pose, found: Pose | None) -> None:
        if found is not None and abs(told.x) > CREEP and abs(found.x) > abs(told.x) / 2:
            reversing = found.x * told.x < 0
            self._has_hidden_a_reversal |= reversing
            self._reversal_odds = 0.0 if reversing else SLIP_ODDS
        if self._has_hidden_a_reversal and abs(told.x) < CREEP:
            self._reversal_odds = 0.0

    def _learn_jitter(self, motion: Motion) -> None:
        if motion.measured and motion.duration > MIN_DURATION:
            twist = Twist2D.along(motion.step, motion.duration)
            jitter = twist.minus(self._last_twist).speed * min(motion.duration, SLIP_MEMORY)
            self._jitter += (jitter - self._jitter) * min(motion.duration / JITTER_MEMORY, 1.0)
            self._last_twist = twist


def _travel(motion: Motion) -> float:
    """Return how far the wheels rolled, in metres."""
    step = motion.step
    idle = IDLING * min(motion.duration, 1.0)
    return math.hypot(step.x, step.y) + TURN_ARM * abs(step.yaw) + idle


def _widened(step: Step, position: float, heading: float) -> Step:
    return Step(step.pose, step.noise + isotropic(position, heading))
