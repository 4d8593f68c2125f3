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
        """Return the sweep with only these of its detections."""
        scan = self.detections
        scan = replace(
            scan,
            ranges=scan.ranges[kept],
            bearings=scan.bearings[kept],
            ids=None if scan.ids is None else scan.ids[kept],
            lags=None if scan.lags is None else scan.lags[kept],
        )
        return self._replace(detections=scan, indices=self.indices[kept])

    def blocked_at(self, points: Points) -> AssembledScan:
        """Return the sweep with more beams that tell of nothing beyond their ends."""
        before = self.blocked
        return self._replace(blocked=points if before is None else np.append(before, points))


def points_of(scan: Detections) -> Points:
    """Return the centres of the detections, in the lidar's frame."""
    return scan.ranges * np.exp(1j * scan.bearings)


def some_returns(returns: Returns, kept: NDArray[np.bool_]) -> Returns:
    lags = None if returns.lags is None else returns.lags[kept]
    return replace(returns, points=returns.points[kept], lags=lags)


def detection_lags(scan: Detections) -> Floats:
    """Return each detection's lag. Where none is given, that of the returns beside it serves."""
    returns = scan.returns
    if scan.lags is not None:
        return scan.lags
    if returns is None or returns.lags is None or not len(returns.lags):
        return np.zeros(len(scan))
    lags: Floats = np.interp(
        scan.bearings, np.angle(returns.points), returns.lags, period=2 * np.pi
    )
    return lags
