"""Which transforms put the vehicle on the map without giving any frame a second parent."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

from betamhe_ros.errors import InputError
from betamhe_ros.formats.events import SAME_TIME
from betamhe_ros.formats.ros.messages import stamp_to_seconds
from betamhe_ros.formats.tf.buffer import STALE, Link, Sample, frames_of, from_above
from betamhe_ros.formats.tf.vehicle import VehicleFrames
from betamhe_ros.registration.geometry import Pose, wrap
from betamhe_ros.settings import FrameSettings

# A larger correction is a new pose, and not the old one refined.
_JUMP_DISTANCE = 0.1  # m
_JUMP_ANGLE = 0.05  # rad
_MOST_WAITING = 1000  # poses; only stamps that stand still would come to so many


class Placed(NamedTuple):
    """`child` in the map's frame. Both times are on the clock of the stamps."""

    child: str
    pose: Pose
    stamp: float
    sent: float
    is_odometry: bool  # whether the child is the odometry's frame, rather than the vehicle's


class Placement:
    """Give it each scan's pose, and ask what is `due` then and whenever odometry has come.

    As in AMCL, `map → odom` waits for the odometry to reach the scan's stamp. Extrapolating would
    magnify every fault of the odometry's stamps. `problem` says why there is no transform.
    """

    def __init__(self, frames: VehicleFrames, settings: FrameSettings) -> None:
        self._frames = frames
        self._settings = settings
        self._reported: Link | None = None  # by the odometry's messages, for a /tf that lacks it
        self._waiting: deque[tuple[float, Pose | None]] = deque(maxlen=_MOST_WAITING)
        self._ready: list[Placed] = []
        self._last: Placed | None = None  # of `map → odom`
        self.problem = ""

    def add_odometry(self, message: Any) -> None:
        parent, child = frames_of(message)
        parent = parent or self._frames.odom
        child = child or self._frames.base
        with suppress(InputError):
            sample = Sample.read(message.pose.pose.position, message.pose.pose.orientation)
            link = self._reported
            if link is None or (link.parent, link.child) != (parent, child):
                link = Link(parent, child)
                self._reported = link
            link.add(stamp_to_seconds(message.header.stamp), sample)

    def add_pose(self, time: float, pose: Pose | None, odometry_expected: bool = False) -> None:
        """Where the base was at a scan's stamp, or None while it is lost."""
        mode = self._settings.publish_tf
        waiting = self._waiting
        if mode == "none" or (pose is None and self._settings.tf_when_lost == "none"):
            return
        if mode == "base" or (mode == "auto" and not (self._odometry or odometry_expected)):
            if pose is not None:
                top = self._frames.body_top()
                self._offer(Placed(top, pose.compose(self._in_base(top, time)), time, time, False))
            return
        waiting.append((time, pose))
        while abs(time - waiting[0][0]) > STALE:
            waiting.popleft()
            self.problem = "no odometry has a stamp near the scan's"

    def due(self) -> list[Placed]:
        """The transforms to send now, each once."""
        odometry = self._odometry if self._waiting else None
        while odometry and self._waiting:
            time, pose = self._waiting[0]
            if pose is not None and time > odometry.newest + SAME_TIME:
                break
            self._waiting.popleft()
            if pose is None:
                self._hold(time)
            elif time > odometry.oldest - SAME_TIME:
                self._correct(odometry, time, pose)
            else:
                self.problem = "no odometry is as old as the scan's stamp"
        ready = self._ready
        self._ready = []
        return ready

    def forget(self) -> None:
        """Send nothing more for the poses so far."""
        self._waiting.clear()

    def driven(self, start: float, end: float | None = None) -> Pose:
        """The odometry's step from `start` to `end` or its newest stamp. None is known of a
        `start` outside its history, and AMCL then takes the vehicle to have stood still."""
        odometry = self._odometry
        if odometry is None or not odometry.oldest <= start <= odometry.newest:
            return Pose()
        end = odometry.newest if end is None else end
        return self._base_in(odometry, start).step_to(self._base_in(odometry, end))

    @property
    def _odometry(self) -> Link | None:
        return self._frames.odometry_link() or self._reported

    def _correct(self, odometry: Link, time: float, pose: Pose) -> None:
        wheels = self._base_in(odometry, time)
        last = self._last
        stamp = time + self._settings.transform_tolerance
        sent = max(time, odometry.newest)
        placed = Placed(odometry.parent, pose.compose(wheels.inverse()), stamp, sent, True)
        # tf2 interpolates, so it would slide from the old pose to the new over any time between.
        if last and last.stamp + SAME_TIME < stamp and _is_jump(last.pose.compose(wheels), pose):
            self._offer(placed._replace(stamp=last.stamp + SAME_TIME))
        self._offer(placed)

    def _hold(self, time: float) -> None:
        if self._last:
            stamp = time + self._settings.transform_tolerance
            self._offer(self._last._replace(stamp=stamp, sent=time))

    def _in_base(self, frame: str, time: float) -> Pose:
        transform = self._frames.in_base(frame, time)
        return Pose() if transform is None else from_above(transform)

    def _base_in(self, odometry: Link, time: float) -> Pose:
        chain = self._frames.buffer.chain(odometry.child, self._frames.base)
        return from_above(odometry.at(time) @ chain.at(time) if chain else odometry.at(time))

    def _offer(self, placed: Placed) -> None:
        frames = self._frames
        self.problem = ""
        if placed.child == frames.map:
            self.problem = f"{frames.base} already hangs from {frames.map}"
        elif above := frames.buffer.above(placed.child):
            self.problem = f"{placed.child} already has the parent {above[0].parent}"
        else:
            self._ready.append(placed)
            self._last = placed if placed.is_odometry else None


def _is_jump(old: Pose, new: Pose) -> bool:
    distance = abs(new.position - old.position)
    angle = abs(wrap(new.yaw - old.yaw))
    return distance > _JUMP_DISTANCE or angle > _JUMP_ANGLE
