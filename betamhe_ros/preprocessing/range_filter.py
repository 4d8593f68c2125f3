"""The first filter: it drops values that no lidar can have measured, such as NaN."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from betamhe_ros.preprocessing.assembled_scan import AssembledScan
from betamhe_ros.preprocessing.inputs import Detections, Returns

# Outside these limits a detection is nonsense, and not just an outlier.
MIN_RANGE = 0.01  # m
MAX_RANGE = 1e4  # m
MAX_BEARING = 100.0  # rad


def drop_invalid(scan: Detections, time: float, dropped: Counter[str]) -> AssembledScan:
    """Return the valid part of a message acquired at `time`, and count the rest in `dropped`."""
    ranges = scan.ranges
    bearings = scan.bearings
    if scan.lags is not None and not (len(scan.lags) == len(scan) and np.isfinite(scan.lags).all()):
        scan = replace(scan, lags=None)
    if scan.returns is not None and not _is_valid(scan.returns):
        dropped["returns that are not numbers"] += 1
        scan = replace(scan, returns=None)
    whole = AssembledScan(scan, np.arange(len(ranges)), time)
    # Nearly every scan is valid, and these sums show that quicker than a look at each value.
    listed = ranges.tolist()
    bounded = sum(listed) < MAX_RANGE and math.hypot(*bearings.tolist()) < MAX_BEARING
    if not listed or (bounded and min(listed) > MIN_RANGE):
        return whole
    valid = (ranges > MIN_RANGE) & (ranges < MAX_RANGE) & (np.abs(bearings) < MAX_BEARING)
    if valid.all():
        return whole
    dropped["detection that is not a number"] += int(np.sum(~valid))
    return whole.only(valid.nonzero()[0])


def _is_valid(returns: Returns) -> bool:
    sum_of_squares = np.vdot(returns.points, returns.points).real  # It is NaN if any point is.
    return bool(
        sum_of_squares < MAX_RANGE**4
        and 0 < returns.step < math.tau
        and 0 <= returns.span < 2 * math.tau
        and abs(returns.first) < MAX_BEARING
        and returns.reach >= 0
    )
