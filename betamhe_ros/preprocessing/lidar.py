"""All that is learnt about one lidar: its sectors, the body in its view, and its timing."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from betamhe_ros.preprocessing.assembled_scan import AssembledScan, detection_lags
from betamhe_ros.preprocessing.deskew import Deskewer
from betamhe_ros.preprocessing.deskewed_scan import Coverage
from betamhe_ros.preprocessing.inputs import Detections, Mounting
from betamhe_ros.preprocessing.odometer import Odometer
from betamhe_ros.preprocessing.sectors import ScanAssembler
from betamhe_ros.preprocessing.self_filter import SelfFilter
from betamhe_ros.preprocessing.time_offset import TimeOffsetEstimator
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.preprocessing.twist import Twist2D
from betamhe_ros.registration.geometry import Floats, Pose, wrap


class FilteredScan(NamedTuple):
    raw: AssembledScan
    clean: AssembledScan  # without the vehicle's body, and as if it were all acquired at `time`
    time: float
    mounting: Mounting
    twist: Twist2D | None  # the vehicle's, by which it was deskewed; None if it has no lags


class Lidar:
    def __init__(self, odometer: Odometer) -> None:
        self._time_offset = TimeOffsetEstimator(odometer)
        self.deskewer = Deskewer(odometer, self._time_offset)
        self._assembler = ScanAssembler()
        self._self_filter = SelfFilter()
        # Without returns, all that is known of the field of view is where it has detected.
        self._rightmost_bearing = math.inf
        self._leftmost_bearing = -math.inf
        self._longest_range = 0.0

    @property
    def time_error(self) -> float:
        """The seconds by which the odometry proves the scans to be newer than they are dated.

        It is negative for scans that are stamped late, and 0 until an error is proved.
        """
        return self._time_offset.error_of(self.deskewer.timing.offset)

    def continues(self, detections: Detections) -> bool:
        """Return whether this is another sector under the stamp of the message before."""
        return self._assembler.continues(detections)

    def assemble(self, message: AssembledScan) -> AssembledScan | None:
        """Return the whole sweep, or None while sectors of it are still to come."""
        sweep = self._assembler.add(message)
        if sweep is not None:
            self.deskewer.read_lags(sweep)
        return sweep

    def filter(self, sweep: AssembledScan, time: float, mounting: Mounting) -> FilteredScan:
        """Remove the vehicle's body from a sweep whose middle is at `time`, and deskew it."""
        clean = self._self_filter.apply(sweep)
        twist = self.deskewer.twist(time)
        if twist is not None:
            clean = self.deskewer.deskew(clean, twist, mounting)
        return FilteredScan(sweep, clean, time, mounting, twist)

    def learn(
        self,
        scan: FilteredScan,
        pose: Pose,
        observed: bool,
        misfits: Callable[[Floats], Misfits | None],
    ) -> None:
        """Learn from a scan that has been localized.

        `pose` is the vehicle's in a frame that does not jump, and `observed` says whether the
        lidar showed the way there. `misfits` takes the lags of the scan's detections.
        """
        observed_pose = pose if observed else None
        self._self_filter.learn(scan.raw, pose, scan.mounting)
        self._time_offset.add(scan.time - self.deskewer.timing.offset, observed_pose)
        if scan.twist is not None:
            lags = detection_lags(scan.clean.detections)
            self.deskewer.learn_direction(scan.time, scan.twist, lambda: misfits(lags))
            self.deskewer.learn_velocity(scan.raw.time, scan.time, observed_pose)

    def coverage(self, scan: Detections) -> Coverage:
        """Return the field of view, in the lidar's own frame."""
        if returns := scan.returns:
            return Coverage(returns.first, returns.span, returns.reach)
        if len(scan):
            bearings = wrap(scan.bearings).tolist()
            self._rightmost_bearing = min(self._rightmost_bearing, *bearings)
            self._leftmost_bearing = max(self._leftmost_bearing, *bearings)
            self._longest_range = max(self._longest_range, *scan.ranges.tolist())
        if not self._longest_range:
            return Coverage(first=0.0, span=0.0, reach=0.0)
        span = self._leftmost_bearing - self._rightmost_bearing
        return Coverage(self._rightmost_bearing, span, self._longest_range)
