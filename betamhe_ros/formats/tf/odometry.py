"""Odometry as the motion of the base, whichever frame it describes and wherever it comes from."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.formats.events import SAME_TIME
from betamhe_ros.formats.ros.messages import frame_name, read_velocity
from betamhe_ros.formats.tf.buffer import Link, Sample, from_above
from betamhe_ros.formats.tf.vehicle import VehicleFrames
from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.registration.geometry import Pose

_FLAT = np.eye(4)[:2]  # the rows x and y of a frame straight above the base
_BASELINE = 0.05  # s; a velocity over less would show the jitter of the stamps, not the motion


def read_odometry(message: Any, received: float | None, frames: VehicleFrames) -> Velocity:
    """An `Odometry`. Its child frame is taken for the base unless TF tells them apart."""
    velocity = read_velocity(message, received)
    child = frames.in_base(frame_name(message.child_frame_id), velocity.time)
    if child is None or (child[:2] == _FLAT).all():
        return velocity
    twist = message.twist.twist
    rotation = child[:3, :3]
    x, y, z = child[:3, 3].tolist()
    # A planar odometry may leave the rates that it does not measure at NaN.
    with np.errstate(all="ignore"):
        rates = np.array([(each.x, each.y, each.z) for each in (twist.linear, twist.angular)])
        turned = np.where(np.abs(rotation) > 1e-9, rotation * rates[:, None], 0.0).sum(axis=2)
    (forward, sideways, _), (roll, pitch, turn) = turned.tolist()
    roll, pitch = np.nan_to_num((roll, pitch)).tolist()
    pose = None
    with suppress(InputError):
        sample = Sample.read(message.pose.pose.position, message.pose.pose.orientation)
        pose = from_above(sample.matrix @ np.linalg.inv(child))
    forward = forward + turn * y - pitch * z
    sideways = sideways - turn * x + roll * z
    return replace(velocity, forward=forward, sideways=sideways, turn=turn, pose=pose)


class TfOdometry:
    """Odometry from `odom → base` on /tf. Where that link is a stand-in, it never `moves`."""

    def __init__(self, frames: VehicleFrames) -> None:
        self._frames = frames
        self._unstamped: tuple[float, Pose] | None = None  # the last, by its receive time
        self.moves = False

    @property
    def link(self) -> Link | None:
        """Only a frame named as odometry counts. Under another, /tf may hold the ground truth."""
        link = self._frames.odometry_link()
        named = link and ("odom" in link.parent.lower() or link.parent.endswith(self._frames.odom))
        return link if named else None

    def follow(self, changed: list[Link], received: float) -> Velocity | None:
        """The motion up to a `TFMessage` that has `changed` these links, if it tells of any."""
        link = self.link
        if link is None or link not in changed:
            return None
        chain = self._frames.buffer.chain(link.parent, self._frames.base)
        assert chain is not None
        time = link.last_heard or received
        pose = from_above(chain.at(link.last_heard))
        if link.last_heard:
            start = link.stamp_before(time - _BASELINE)
            before = from_above(chain.at(start))
        else:
            start, before = self._unstamped or (time, pose)
            self._unstamped = time, pose
        if time - start < SAME_TIME:
            return None
        self.moves |= pose != before
        step = before.step_to(pose)
        duration = time - start
        chord = Pose(yaw=-step.yaw / 2).transform(step.position) / duration
        return Velocity(
            link.last_heard, chord.real, step.yaw / duration, chord.imag, True, received, pose
        )
