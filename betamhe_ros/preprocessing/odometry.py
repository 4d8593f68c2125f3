"""What an odometry message means: its pose where that is valid, and its twist where not.

The pose is the better source. It loses nothing when messages are lost or badly stamped, and
drivers that get the twist's sign or frame wrong still sum it up rightly. But it may be missing,
never filled in, or start again elsewhere.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.preprocessing.twist import Twist2D
from betamhe_ros.registration.geometry import Pose, wrap
from betamhe_ros.settings import LocalizerSettings

FIRST_INTERVAL = 0.1  # s for which a pose that has just been reset may have run
STAMP_JITTER = 0.05  # s by which the stamps of odometry may be off
MAX_ACCELERATION = 5.0  # m/s², an emergency stop. A pose that outruns this has jumped.
MAX_TURN_ACCELERATION = 10.0  # rad/s²
AT_ORIGIN = 0.01  # m and rad. A pose that has just started again is no further from zero.


class Frozen(NamedTuple):
    """Which parts of the odometry's pose have stuck, though its twist says that they move."""

    position: bool = False
    heading: bool = False


class Interval(NamedTuple):
    """The drive from `begins` up to a message's `time`, and what the next message is judged by."""

    message: Velocity
    begins: float
    time: float
    mean: Twist2D  # over the interval
    final: Twist2D  # at its end
    rolling_share: float = 1.0  # of the interval, in which the wheels ran and so had their bias
    expected_pose: Pose | None = None  # the odometry's last valid pose, carried on by the twist
    pose_rate: Twist2D | None = None  # how fast the pose changed along the axes of `odom`
    frozen: Frozen = Frozen()


def next_interval(
    last: Interval | None, message: Velocity, time: float, settings: LocalizerSettings
) -> Interval:
    """Work out the motion that an odometry message adds to the one before it."""
    twist = Twist2D.of(message)
    pose = message.pose
    if last is None:
        return Interval(message, time, time, twist, twist, expected_pose=pose)

    duration = time - last.time
    follows = duration <= settings.velocity_timeout
    begins = last.time if follows else time
    before = last.expected_pose
    frozen = _frozen(last, message)
    # Some drivers never fill in the twist. The best guess is then that it goes on as before.
    guess = last.final if twist.is_zero else twist

    if pose and before and pose != last.message.pose and _is_reset(pose, before, twist):
        return Interval(message, begins, time, guess, guess, expected_pose=pose, frozen=frozen)
    if pose is None or frozen.position or frozen.heading or not duration:
        # A pose that is only late catches up, and the twist's part must not count twice.
        carried = None if before is None else before.compose(twist.step(duration))
        final = twist if duration else guess
        return Interval(message, begins, time, twist, final, expected_pose=carried, frozen=frozen)
    if before is None:
        return Interval(message, begins, time, twist, twist, expected_pose=pose)

    step = before.step_to(pose)
    pose_rate = Twist2D(
        (pose.x - before.x) / duration, (pose.y - before.y) / duration, step.yaw / duration
    )
    if _jumps(pose_rate, duration, twist, last, settings):
        return Interval(
            message, begins, time, guess, guess, expected_pose=pose, pose_rate=pose_rate
        )
    mean = Twist2D.along(step, duration)
    if follows:
        # Jitter in the stamps would make a short interval seem fast, so it counts for less.
        final = last.final.blended(mean, min(duration / STAMP_JITTER, 1.0))
        rolling_share = 1.0
    else:
        # This is an outage, or a step of the clock in which hardly any time really passed.
        final = guess
        rolling_share = min(mean.speed / guess.speed, 1.0) if guess.speed else 0.0
    return Interval(message, last.time, time, mean, final, rolling_share, pose, pose_rate)


def _frozen(last: Interval, message: Velocity) -> Frozen:
    before = last.message.pose
    pose = message.pose
    if before is None or pose is None:
        return last.frozen
    should_have_moved = bool(message.forward or message.sideways or last.frozen.position)
    should_have_turned = bool(message.turn or last.frozen.heading)
    return Frozen(
        position=should_have_moved and pose.x == before.x and pose.y == before.y,
        heading=should_have_turned and pose.yaw == before.yaw,
    )


def _is_reset(pose: Pose, before: Pose, twist: Twist2D) -> bool:
    """Return whether a pose has come from zero rather than from the pose before."""
    from_zero = math.hypot(pose.x, pose.y, wrap(pose.yaw))
    first_step = math.hypot(*twist) * FIRST_INTERVAL
    if from_zero > first_step + AT_ORIGIN:
        return False
    return from_zero < math.hypot(*before.step_to(pose)) / 2


def _jumps(
    pose_rate: Twist2D, duration: float, twist: Twist2D, last: Interval, settings: LocalizerSettings
) -> bool:
    """Return whether the pose moved faster than the twist, or its own past, can explain."""
    longest = duration + STAMP_JITTER
    speed_gain = MAX_ACCELERATION * longest
    turn_gain = MAX_TURN_ACCELERATION * longest
    if last.pose_rate is None:
        moves_steadily = twist.is_zero
        turns_steadily = twist.is_zero
    else:
        change = pose_rate.minus(last.pose_rate)
        moves_steadily = change.speed <= speed_gain
        turns_steadily = abs(change.turn) <= turn_gain

    max_speed = settings.max_speed
    if not moves_steadily:
        max_speed = min(max_speed, max(twist.speed, last.final.speed) + speed_gain)
    max_turn_rate = settings.max_turn_rate
    if not turns_steadily:
        max_turn_rate = min(max_turn_rate, max(abs(twist.turn), abs(last.final.turn)) + turn_gain)
    return (
        pose_rate.speed * duration > max_speed * longest
        or abs(pose_rate.turn) * duration > max_turn_rate * longest
    )
