"""The filters that learn something about one lidar: assembler, self filter and deskewer."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from betamhe_ros.preprocessing.assembled_scan import AssembledScan, detection_lags
from betamhe_ros.preprocessing.deskew import Deskewer
from betamhe_ros.preprocessing.deskewed_scan import Coverage
from betamhe_ros.preprocessing.inputs import Detections, Mounting
from betamhe_ros.preprocessing.odometer import Odometer
from betamhe_ros.preprocessing.odometry import Twist2D
from betamhe_ros.preprocessing.sectors import ScanAssembler
from betamhe_ros.preprocessing.self_filter import SelfFilter
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.geometry import Floats, Pose, wrap


class FilteredScan(NamedTuple):
    raw: AssembledScan
    clean: AssembledScan  # without the vehicle's body, and as if it were all acquired at `time`
    time: float
    mounting: Mounting
    rates: Twist2D | None  # the vehicle's, by which it was deskewed; None if it has no lags


class Lidar:
    def __init__(self, odometer: Odometer) -> None:
        self.deskewer = Deskewer(odometer)
        self._assembler, self._self_filter = ScanAssembler(), SelfFilter()
        # Without returns, all that is known of the field of view is where it has detected.
        self._right, self._left, self._reach = math.inf, -math.inf, 0.0

    def continues(self, detections: Detections) -> bool:
        """Whether this is another sector under the stamp of the message before."""
        return self._assembler.continues(detections)

    def assemble(self, message: AssembledScan) -> AssembledScan | None:
        """The whole sweep, or None while sectors of it are still to come."""
        sweep = self._assembler.add(message)
        if sweep is not None:
            self.deskewer.read_lags(sweep)
        return sweep

    def filter(self, sweep: AssembledScan, time: float, mounting: Mounting) -> FilteredScan:
        clean, rates = self._self_filter.apply(sweep), self.deskewer.rates(time)
        if rates is not None:
            clean = self.deskewer.deskew(clean, rates, mounting)
        return FilteredScan(sweep, clean, time, mounting, rates)

    def learn(
        self, scan: FilteredScan, pose: Pose, observed: bool,
        misfits: Callable[[Floats], Misfits | None],
    ) -> None:  # fmt: skip
        """`pose` is the vehicle's in a frame that does not jump, and `observed` says whether the
        lidar showed the way there. `misfits` takes the detections' lags."""
        self._self_filter.learn(scan.raw, pose, scan.mounting)
        if scan.rates is not None:
            lags = detection_lags(scan.clean.detections)
            self.deskewer.learn_direction(scan.time, scan.rates, lambda: misfits(lags))
            self.deskewer.learn_velocity(scan.raw.time, scan.time, pose if observed else None)

    def coverage(self, scan: Detections) -> Coverage:
        """The field of view, in the lidar's own frame."""
        if returns := scan.returns:
            return Coverage(returns.first, returns.span, returns.reach)
        if len(scan):
            wrapped = wrap(scan.bearings).tolist()
            self._right, self._left = min(self._right, *wrapped), max(self._left, *wrapped)
            self._reach = max(self._reach, *scan.ranges.tolist())
        if not self._reach:
            return Coverage(0.0, 0.0, 0.0)
        return Coverage(self._right, self._left - self._right, self._reach)
