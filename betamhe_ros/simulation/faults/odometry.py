"""The pose that odometry sums up, kept in step with faults so that it does not give them away."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from betamhe_ros.formats.events import stamp_of
from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.simulation.drive import advanced


class _Reading(NamedTuple):
    """The pose that odometry had summed up at one time."""

    time: float
    pose: Pose


class Slipping:
    """This adds slip to velocities. The wheels' excess stays in every later pose."""

    def __init__(self) -> None:
        self._drift: Pose | None = None  # the old `odom` frame in the new one
        self._time: float | None = None

    def apply(self, velocity: Velocity, forward: float, turn: float) -> Velocity:
        time = stamp_of(velocity)
        pose = velocity.pose
        if pose is not None:
            interval = max(time - (self._time or time), 0.0)
            self._time = time
            if forward or turn:
                drifted = (self._drift or Pose()).compose(pose)
                self._drift = advanced(drifted, forward, turn, interval).compose(pose.inverse())
            pose = self._drift.compose(pose) if self._drift else pose
        return replace(
            velocity, forward=velocity.forward + forward, turn=velocity.turn + turn, pose=pose
        )


class Splice:
    """This joins the poses on the two sides of a cut, as if the vehicle had driven straight on."""

    def __init__(self) -> None:
        self._shift: Pose | None = None  # the old `odom` frame in the new one
        self._given: _Reading | None = None  # the last to be let out, at its new stamp
        self._dropped: _Reading | None = None  # the last since then, at its old stamp

    def drop(self, velocity: Velocity) -> None:
        if velocity.pose is not None:
            self._dropped = _Reading(stamp_of(velocity), velocity.pose)

    def apply(self, velocity: Velocity, time: float) -> Velocity:
        """Return `velocity` with its pose joined on. Its stamp will be `time`."""
        if (pose := velocity.pose) is None:
            return velocity
        if self._given and self._dropped:
            # Odometry need not be in step with the scans, so the interval has another length now.
            old_interval = stamp_of(velocity) - self._dropped.time
            share = (time - self._given.time) / old_interval if old_interval > 0 else 0.0
            step = Pose(*(share * part for part in self._dropped.pose.step_to(pose)))
            self._shift = self._given.pose.compose(step).compose(pose.inverse())
        pose = self._shift.compose(pose) if self._shift else pose
        self._given = _Reading(time, pose)
        self._dropped = None
        return replace(velocity, pose=pose)
