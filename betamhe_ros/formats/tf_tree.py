"""Which transform puts the vehicle on the map without giving any frame a second parent."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from contextlib import suppress
from operator import itemgetter
from typing import Any, NamedTuple

from betamhe_ros.errors import InputError
from betamhe_ros.formats.messages import frame_name, planar_pose, read_pose, stamp_to_seconds
from betamhe_ros.formats.transforms import StaticTree
from betamhe_ros.localization.geometry import Pose, wrap
from betamhe_ros.localization.settings import FrameSettings

_HISTORY = 400  # poses; two seconds of the fastest odometry
_MAX_EXTRAPOLATION = 0.2  # s past the newest odometry
_STALE = 1.0  # s; odometry further than this from a scan says nothing about it


class Link(NamedTuple):
    """`child` in the map's frame."""

    child: str
    pose: Pose
    lead: float  # s by which it is post-dated


class _History:
    """The recent poses of one frame in its parent."""

    def __init__(self, parent: str, child: str) -> None:
        self.parent, self.child = parent, child
        self._poses: deque[tuple[float, Pose]] = deque(maxlen=_HISTORY)

    def add(self, time: float, pose: Pose) -> None:
        if self._poses and time < self._poses[-1][0] - _STALE:  # the clock jumped back
            self._poses.clear()
        if not self._poses or time > self._poses[-1][0]:
            self._poses.append((time, pose))

    def at(self, time: float) -> Pose | None:
        if not self._poses[0][0] - _STALE < time < self._poses[-1][0] + _STALE:
            return None
        index = min(bisect_left(self._poses, time, key=itemgetter(0)), len(self._poses) - 1)
        if not index:
            return self._poses[0][1]
        (start, first), (end, second) = self._poses[index - 1], self._poses[index]
        share = (min(time, end + _MAX_EXTRAPOLATION) - start) / (end - start)
        position = first.position + share * (second.position - first.position)
        return Pose(position.real, position.imag, first.yaw + share * wrap(second.yaw - first.yaw))


class TfTree:
    """What is known of the vehicle's TF tree (REP 105). `problem` says why there is no link."""

    def __init__(self, settings: FrameSettings) -> None:
        self._settings = settings
        self._map, self._base = frame_name(settings.map_frame), frame_name(settings.base_frame)
        self.static = StaticTree()
        self.problem = ""
        self._broadcast: _History | None = None  # the base's moving parent, as /tf gives it
        self._reported: _History | None = None  # the same, as the odometry's messages give it
        self._parents: dict[str, str] = {}  # of each frame on /tf

    def add_odometry(self, message: Any) -> None:
        parent = frame_name(message.header.frame_id) or frame_name(self._settings.odom_frame)
        child = frame_name(message.child_frame_id) or self._base
        self._reported = _extended(self._reported, parent, child, message, read_pose(message))

    def add_moving(self, message: Any) -> None:
        """Take a `TFMessage` from /tf."""
        top = self.static.root(self._base)
        for link in message.transforms:
            parent, child = frame_name(link.header.frame_id), frame_name(link.child_frame_id)
            if parent == self._map:  # ours, or at least no second parent
                continue
            self._parents[child] = parent
            if child == top:
                pose = planar_pose(link.transform.translation, link.transform.rotation)
                self._broadcast = _extended(self._broadcast, parent, child, link, pose)

    def link(self, time: float, pose: Pose, odometry_expected: bool) -> Link | None:
        """The transform that puts the base at `pose`."""
        mode, odometry = self._settings.publish_tf, self._broadcast or self._reported
        self.problem = ""
        if mode == "none":
            return None
        if mode == "base" or (mode == "auto" and not (odometry or odometry_expected)):
            top = self.static.root(self._base)
            return self._checked(Link(top, pose.compose(self._in_base(top)), 0.0))
        moved = odometry.at(time) if odometry else None
        if odometry is None or moved is None:
            self.problem = "no odometry has a stamp near the scan's"
            return None
        origin = pose.compose(self._in_base(odometry.child)).compose(moved.inverse())
        return self._checked(Link(odometry.parent, origin, self._settings.transform_tolerance))

    def _in_base(self, frame: str) -> Pose:
        with suppress(InputError):  # a frame that is far from level has no pose in the plane
            if found := self.static.mounting(self._base, frame):
                return found.pose
        return Pose()

    def _checked(self, link: Link) -> Link | None:
        parent = self.static.parent(link.child) or self._parents.get(link.child)
        if link.child == self._map:
            self.problem = f"{self._base} already hangs from {self._map}"
        elif parent:
            self.problem = f"{link.child} already has the parent {parent}"
        return None if self.problem else link


def _extended(
    history: _History | None, parent: str, child: str, stamped: Any, pose: Pose
) -> _History:
    if history is None or (history.parent, history.child) != (parent, child):
        history = _History(parent, child)
    history.add(stamp_to_seconds(stamped.header.stamp), pose)
    return history
