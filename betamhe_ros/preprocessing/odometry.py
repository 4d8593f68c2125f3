"""What an odometry message means: its pose where that is valid, and its twist where not.

The pose is the better source. It loses nothing when messages are lost or badly stamped, and
drivers that get the twist's sign or frame wrong still sum it up rightly. But it may be missing,
never filled in, or start again elsewhere.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.registration.geometry import Pose, wrap
from betamhe_ros.settings import LocalizerSettings

FIRST_INTERVAL = 0.1  # s for which a pose that has just been reset may have run
JITTER = 0.05  # s by which the stamps of odometry may be off
ACCELERATION = 5.0  # m/s²; an emergency stop. A pose that outruns this has jumped
TURN_ACCELERATION = 10.0  # rad/s²
AT_ORIGIN = 0.01  # m and rad; a pose that has just started again is no further from zero


class Twist2D(NamedTuple):
    """A velocity: forward + i·sideways in m/s, and rad/s."""

    speed: complex = 0j
    turn: float = 0.0

    @classmethod
    def of(cls, velocity: Velocity) -> Twist2D:
        return cls(complex(velocity.forward, velocity.sideways), velocity.turn)

    @classmethod
    def along(cls, step: Pose, duration: float) -> Twist2D:
        """Those that drive `step` as one arc."""
        half = step.yaw / 2
        return cls(step.position / cmath.rect(chord(half) * duration, half), step.yaw / duration)

    def step(self, duration: float) -> Pose:
        half = self.turn * duration / 2
        position = self.speed * cmath.rect(chord(half) * duration, half)
        return Pose(position.real, position.imag, 2 * half)


def chord(half_turn: float) -> float:
    """The chord of an arc of length 1."""
    return math.sin(half_turn) / half_turn if half_turn else 1.0


class Interval(NamedTuple):
    """The drive from `begins` up to a message's `time`, and what the next message is judged by."""

    message: Velocity
    begins: float
    time: float
    mean: Twist2D  # over the interval
    final: Twist2D  # at its end
    rolling: float = 1.0  # the share of it in which the wheels ran, and so had their bias
    expected: Pose | None = None  # the odometry's last valid pose, carried on by the twist
    drift: Twist2D | None = None  # of the pose along its own axes, whether valid or not
    frozen: tuple[bool, bool] = (False, False)  # whether the position and the heading stick


def next_interval(
    last: Interval | None, message: Velocity, time: float, settings: LocalizerSettings
) -> Interval:
    twist, pose = Twist2D.of(message), message.pose
    follows = last is not None and time - last.time <= settings.velocity_timeout
    begins = last.time if last and follows else time
    by_twist = Interval(message, begins, time, twist, twist, 1.0, pose)
    if last is None:
        return by_twist
    duration, frozen, before = time - last.time, _frozen(last, message), last.expected
    velocity = twist if any(twist) else last.final  # for want of a twist, as it went before
    if pose and before and pose != last.message.pose and _is_reset(pose, before, twist):
        return by_twist._replace(mean=velocity, final=velocity, frozen=frozen)
    if pose is None or any(frozen) or not duration:
        # A pose that is only late catches up, and the twist's part must not count twice.
        carried = before and before.compose(twist.step(duration))
        final = twist if duration else velocity
        return Interval(message, begins, time, twist, final, 1.0, carried, None, frozen)
    if before is None:
        return by_twist

    step = before.step_to(pose)
    drift = Twist2D((pose.position - before.position) / duration, step.yaw / duration)
    if _jumps(drift, duration, twist, last, settings):
        return by_twist._replace(mean=velocity, final=velocity, drift=drift)
    mean = Twist2D.along(step, duration)
    if follows:
        final = _smoothed(mean, duration, last.final)
        return Interval(message, last.time, time, mean, final, 1.0, pose, drift)
    # An outage, or a step of the clock in which hardly any time really passed
    rolling = min(abs(mean.speed) / abs(velocity.speed), 1.0) if velocity.speed else 0.0
    return Interval(message, last.time, time, mean, velocity, rolling, pose, drift)


def _frozen(last: Interval, message: Velocity) -> tuple[bool, bool]:
    """Whether the position, and the heading, have not changed since the twist said they should."""
    before, pose = last.message.pose, message.pose
    if before is None or pose is None:
        return last.frozen
    return (
        pose[:2] == before[:2] and bool(message.forward or message.sideways or last.frozen[0]),
        pose.yaw == before.yaw and bool(message.turn or last.frozen[1]),
    )


def _is_reset(pose: Pose, before: Pose, twist: Twist2D) -> bool:
    """Whether a pose has come from zero rather than from the pose before."""
    from_zero = math.hypot(pose.x, pose.y, wrap(pose.yaw))
    first_step = math.hypot(abs(twist.speed), twist.turn) * FIRST_INTERVAL
    if from_zero > first_step + AT_ORIGIN:
        return False
    return from_zero < math.hypot(*before.step_to(pose)) / 2


def _jumps(
    drift: Twist2D, duration: float, twist: Twist2D, last: Interval, settings: LocalizerSettings
) -> bool:
    """Whether the pose moved faster than the twist, or its own past, can explain."""
    longest = duration + JITTER
    limits = (settings.max_speed, ACCELERATION), (settings.max_turn_rate, TURN_ACCELERATION)
    for part, (fastest, acceleration) in enumerate(limits):
        rate, gain = drift[part], acceleration * longest
        known = max(abs(twist[part]), abs(last.final[part]))
        steady = abs(rate - last.drift[part]) <= gain if last.drift else not any(twist)
        if abs(rate) * duration > (fastest if steady else min(known + gain, fastest)) * longest:
            return True
    return False


def _smoothed(mean: Twist2D, duration: float, before: Twist2D) -> Twist2D:
    """Over the jitter of the stamps, which would otherwise make a short interval seem fast."""
    share = min(duration / JITTER, 1.0)
    speed = before.speed + share * (mean.speed - before.speed)
    return Twist2D(speed, before.turn + share * (mean.turn - before.turn))
