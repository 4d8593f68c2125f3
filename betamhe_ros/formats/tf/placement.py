"""Which transform puts the vehicle on the map without giving any frame a second parent."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.messages import stamp_to_seconds
from betamhe_ros.formats.tf.buffer import Link, Sample, frames_of, from_above
from betamhe_ros.formats.tf.vehicle import VehicleFrames
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import FrameSettings


class Placed(NamedTuple):
    """`child` in the map's frame."""

    child: str
    pose: Pose
    lead: float  # s by which it is post-dated


class Placement:
    """`problem` says why there is no transform."""

    def __init__(self, frames: VehicleFrames, settings: FrameSettings) -> None:
        self._frames, self._settings = frames, settings
        self._reported: Link | None = None  # by the odometry's messages, for a /tf that lacks it
        self.problem = ""

    def add_odometry(self, message: Any) -> None:
        parent, child = frames_of(message)
        parent, child = parent or self._frames.odom, child or self._frames.base
        with suppress(InputError):
            sample = Sample.read(message.pose.pose.position, message.pose.pose.orientation)
            link = self._reported
            if link is None or (link.parent, link.child) != (parent, child):
                link = self._reported = Link(parent, child)
            link.add(stamp_to_seconds(message.header.stamp), sample)

    def place(self, time: float, pose: Pose, odometry_expected: bool) -> Placed | None:
        """The transform that puts the base at `pose`."""
        mode, odometry = self._settings.publish_tf, self._frames.odometry_link() or self._reported
        self.problem = ""
        if mode == "none":
            return None
        if mode == "base" or (mode == "auto" and not (odometry or odometry_expected)):
            top = self._frames.body_top()
            return self._checked(Placed(top, pose.compose(self._in_base(top, time)), 0.0))
        if odometry is None or not odometry.covers(time):
            self.problem = "no odometry has a stamp near the scan's"
            return None
        origin = pose.compose(self._base_in(odometry, time).inverse())
        return self._checked(Placed(odometry.parent, origin, self._settings.transform_tolerance))

    def _in_base(self, frame: str, time: float) -> Pose:
        transform = self._frames.in_base(frame, time)
        return Pose() if transform is None else from_above(transform)

    def _base_in(self, odometry: Link, time: float) -> Pose:
        chain = self._frames.buffer.chain(odometry.child, self._frames.base)
        return from_above(odometry.at(time) @ chain.at(time) if chain else odometry.at(time))

    def _checked(self, placed: Placed) -> Placed | None:
        frames = self._frames
        if placed.child == frames.map:
            self.problem = f"{frames.base} already hangs from {frames.map}"
        elif above := frames.buffer.above(placed.child):
            self.problem = f"{placed.child} already has the parent {above[0].parent}"
        return None if self.problem else placed
