"""Odometry with a pose, and the ways in which drivers spoil it."""

import cmath
import math
from dataclasses import replace

from support.drives import changed

from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.registration.geometry import Pose, wrap

ELSEWHERE = Pose(3.0, -2.0, 2.5)


def with_poses(events, start=ELSEWHERE):
    """Each velocity with the pose that its twists sum up to, in many small straight steps."""
    pose = start
    last = None

    def summed(velocity):
        nonlocal pose, last
        part = (velocity.time - (last or velocity.time)) / 20
        last = velocity.time
        position = pose.position
        yaw = pose.yaw
        for _ in range(20):
            heading = cmath.rect(1.0, yaw + velocity.turn * part / 2)
            position += complex(velocity.forward, velocity.sideways) * part * heading
            yaw += velocity.turn * part
        pose = Pose(position.real, position.imag, wrap(yaw))
        return replace(velocity, pose=pose)

    return changed(events, Velocity, summed)


def spoilt(events, fault):
    """`events` with a fault in their odometry. Those of the pose begin halfway."""
    velocities = [event for event in events if isinstance(event, Velocity)]
    halfway = velocities[len(velocities) // 2]
    return changed(events, Velocity, lambda velocity: FAULTS[fault](velocity, halfway))


def _pose(wrong):
    return lambda v, at: replace(v, pose=wrong(v.pose, at.pose)) if v.time >= at.time else v


def _along_odom(velocity, _):
    speed = complex(velocity.forward, velocity.sideways) * cmath.rect(1.0, velocity.pose.yaw)
    return replace(velocity, forward=speed.real, sideways=speed.imag)


FAULTS = {
    "pose starts again at zero": _pose(lambda pose, at: at.inverse().compose(pose)),
    "pose stays at zero": _pose(lambda *_: Pose()),
    "pose leaps": _pose(lambda pose, _: pose._replace(x=pose.x + 0.6)),
    "heading leaps": _pose(
        lambda pose, at: at.compose(Pose(yaw=1.5)).compose(at.inverse()).compose(pose)
    ),
    "pose turns NaN": _pose(lambda *_: Pose(math.nan, math.nan, math.nan)),
    "pose goes missing": _pose(lambda *_: None),
    "pose is zero once": lambda v, at: replace(v, pose=Pose()) if v is at else v,
    "pose never filled": lambda v, _: replace(v, pose=Pose()),
    "heading never filled": lambda v, _: replace(v, pose=v.pose._replace(yaw=0.0)),
    "position never filled": lambda v, _: replace(v, pose=Pose(yaw=v.pose.yaw)),
    "twist zero": lambda v, _: replace(v, forward=0.0, sideways=0.0, turn=0.0),
    "twist NaN": lambda v, _: replace(v, forward=math.nan),
    "twist unsigned": lambda v, _: replace(v, forward=abs(v.forward), turn=abs(v.turn)),
    "twist x copied to y": lambda v, _: replace(v, sideways=v.forward),
    "twist along odom's axes": _along_odom,
}
