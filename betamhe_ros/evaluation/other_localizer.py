"""The recorded poses of another localizer, such as AMCL, at the stamps of our scans."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Sequence

import numpy as np

from betamhe_ros.evaluation.scan_fit import ScanFits, WallMask
from betamhe_ros.formats.bags import Bag
from betamhe_ros.formats.events import SAME_TIME, TruePose
from betamhe_ros.formats.time_span import BagClock
from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.preprocessing.odometer import Odometer
from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.settings import LocalizerSettings

_STEP = 1.0  # s of odometry that are summed at a time
_READ_AHEAD = 1.5  # s; velocities may arrive late, and `odometry_delay` may be a second
_SAME_SCAN = 0.02  # s for which a pose holds if no motion can carry it
_CLOCK_RESET = 2.0  # s; a scan that is this much older than the last one is not just late
_NO_POSE = Pose(math.nan, math.nan, math.nan)


class CarriedPoses:
    """AMCL publishes a pose only after some driving. In between, the odometry carries it on.

    That is also what Nav2 sees, through `map → odom` and `odom → base`.
    """

    def __init__(
        self,
        poses: Sequence[TruePose],
        velocities: Iterable[Velocity],
        clock: BagClock,
        settings: LocalizerSettings,
    ) -> None:
        self._published = sorted((clock.stamp(p.time, p.received), p.pose) for p in poses)
        self._stamps = [stamp for stamp, _ in self._published]
        self._velocities = iter(velocities)
        self._clock = clock
        self._odometer = Odometer(settings)
        self._read_until = -math.inf  # the stamp of the last velocity that the odometer has
        self._index = -1  # of the published pose that is being carried
        self._pose = Pose()
        self._time = -math.inf
        self._newest_scan = -math.inf
        self.longest_carry = 0.0  # m from a published pose to where the odometry took it
        self.clock_went_back = False  # from then on, a stamp does not say which pose is meant

    @classmethod
    def of_bag(cls, bag: Bag, settings: LocalizerSettings, carry: bool) -> CarriedPoses:
        """The bag must stay open, because its velocities are read as they are needed.

        Without `carry`, a pose holds only at its own stamp.
        """
        poses = bag.against_poses()
        velocities = bag.velocities(poses[0].received or 0.0) if poses and carry else ()
        return cls(poses, velocities, bag.clock, settings)

    def __len__(self) -> int:
        return len(self._published)

    def at(self, stamp: float) -> Pose | None:
        """Give the pose at a scan's stamp. Ask for the scans in their order."""
        self.clock_went_back |= stamp < self._newest_scan - _CLOCK_RESET
        self._newest_scan = max(stamp, self._newest_scan)
        index = bisect_right(self._stamps, stamp + SAME_TIME) - 1
        if index < 0 or self.clock_went_back:
            return None
        published_at, published = self._published[index]
        if index != self._index:
            self._index = index
            self._time = published_at
            self._pose = published
        while self._time + _STEP < stamp:
            self._carry_to(self._time + _STEP)
        self._carry_to(stamp)
        if self._odometer.source(stamp) == "none" and stamp - published_at > _SAME_SCAN:
            return None
        self.longest_carry = max(self.longest_carry, abs(self._pose.position - published.position))
        return self._pose

    def _carry_to(self, time: float) -> None:
        while self._read_until < time + _READ_AHEAD:
            velocity = next(self._velocities, None)
            if velocity is None:
                break
            self._read_until = self._clock.stamp(velocity.time, velocity.received)
            self._odometer.add(velocity, self._read_until)
        self._pose = self._pose.compose(self._odometer.between(self._time, time).step)
        self._odometer.forget(min(self._time, time))
        self._time = time


class OtherRun:
    """Where another localizer put the vehicle at each scan, and how the scans fit there."""

    def __init__(self, topic: str, source: CarriedPoses, walls: WallMask | None) -> None:
        self.topic = topic
        self.source = source
        self.fits = ScanFits(walls)
        self._poses = array("d")

    def add(self, stamp: float, points: Points) -> Pose | None:
        """Add the next scan, and give the other localizer's pose at it."""
        pose = self.source.at(stamp)
        self.fits.add(points, pose)
        self._poses.extend(pose or _NO_POSE)
        return pose

    @property
    def poses(self) -> Floats:
        """Rows of x, y and yaw, one for each scan. They are NaN where it had no pose."""
        return np.array(self._poses).reshape(-1, 3)

    def distances(self, poses: Floats) -> Floats:
        """Give the metres from each of our poses to theirs, or NaN where either has none."""
        return np.hypot(*(poses - self.poses)[:, :2].T)
