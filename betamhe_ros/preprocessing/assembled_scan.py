"""One sweep of one lidar, in its own frame, as the filters pass it on."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.preprocessing.inputs import Detections, Returns
from betamhe_ros.registration.geometry import Floats, Indices, Points

LONGEST_SWEEP = 0.3  # s; the slowest lidars make four sweeps a second


class AssembledScan(NamedTuple):
    detections: Detections
    indices: Indices  # of each detection in the newest message, or -1 if it is from another
    time: float  # from which the lags count, on the clock of the stamps
    blocked: Points | None = None  # where beams ended that tell of nothing beyond
    last_sector: Detections | None = None  # if it was joined from sectors with their own stamps

    def only(self, kept: Indices) -> AssembledScan:
        """With some of its detections."""
        scan = self.detections
        ids, lags = (None if each is None else each[kept] for each in (scan.ids, scan.lags))
        ranges, bearings = scan.ranges[kept], scan.bearings[kept]
        scan = replace(scan, ranges=ranges, bearings=bearings, ids=ids, lags=lags)
        return self._replace(detections=scan, indices=self.indices[kept])

    def blocked_at(self, points: Points) -> AssembledScan:
        before = self.blocked
        return self._replace(blocked=points if before is None else np.append(before, points))


def points_of(scan: Detections) -> Points:
    return scan.ranges * np.exp(1j * scan.bearings)


def some_returns(returns: Returns, kept: NDArray[np.bool_]) -> Returns:
    lags = None if returns.lags is None else returns.lags[kept]
    return replace(returns, points=returns.points[kept], lags=lags)


def detection_lags(scan: Detections) -> Floats:
    """Where a detector gives none, those of the returns in the same directions."""
    returns = scan.returns
    if scan.lags is not None:
        return scan.lags
    if returns is None or returns.lags is None or not len(returns.lags):
        return np.zeros(len(scan))
    lags: Floats = np.interp(
        scan.bearings, np.angle(returns.points), returns.lags, period=2 * np.pi
    )
    return lags
