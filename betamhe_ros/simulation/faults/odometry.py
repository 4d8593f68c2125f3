"""The pose that odometry sums up, kept in step with faults so that it does not give them away."""

from __future__ import annotations

from dataclasses import replace

from betamhe_ros.formats.events import stamp_of
from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.simulation.drive import advanced


class Slipping:
    """Adds to velocities. What the wheels have counted too much stays in every later pose."""

    def __init__(self) -> None:
        self._drift: Pose | None = None  # the old `odom` frame in the new one
        self._time: float | None = None

    def apply(self, velocity: Velocity, forward: float, turn: float) -> Velocity:
        time, pose = stamp_of(velocity), velocity.pose
        if pose is not None:
            interval, self._time = max(time - (self._time or time), 0.0), time
            if forward or turn:
                drifted = (self._drift or Pose()).compose(pose)
                self._drift = advanced(drifted, forward, turn, interval).compose(pose.inverse())
            pose = self._drift.compose(pose) if self._drift else pose
        return replace(
            velocity, forward=velocity.forward + forward, turn=velocity.turn + turn, pose=pose
        )


class Splice:
    """Joins the poses on the two sides of a cut, as if the vehicle had driven straight on."""

    def __init__(self) -> None:
        self._shift: Pose | None = None  # the old `odom` frame in the new one
        self._given: tuple[float, Pose] | None = None  # the last to be let out, at its new stamp
        self._dropped: tuple[float, Pose] | None = None  # the last since then, at its old stamp

    def drop(self, velocity: Velocity) -> None:
        if velocity.pose is not None:
            self._dropped = (stamp_of(velocity), velocity.pose)

    def apply(self, velocity: Velocity, time: float) -> Velocity:
        """`velocity`, whose stamp will be `time`."""
        if (pose := velocity.pose) is None:
            return velocity
        if self._given and self._dropped:
            (given_at, given), (dropped_at, dropped) = self._given, self._dropped
            # Odometry need not be in step with the scans, so the interval has another length now.
            was = stamp_of(velocity) - dropped_at
            share = (time - given_at) / was if was > 0 else 0.0
            step = Pose(*(share * part for part in dropped.step_to(pose)))
            self._shift = given.compose(step).compose(pose.inverse())
        pose = self._shift.compose(pose) if self._shift else pose
        self._given, self._dropped = (time, pose), None
        return replace(velocity, pose=pose)
