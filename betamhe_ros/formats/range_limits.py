"""AMCL's `laser_min_range` and `laser_max_range`, for a node and a replay alike."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.preprocessing.inputs import Cloud, Detections, Scan
from betamhe_ros.settings import LocalizerSettings

_Sweep = TypeVar("_Sweep", bound=Scan | Cloud | Detections)


def limited(sweep: _Sweep, settings: LocalizerSettings) -> _Sweep:
    """What a lidar with the limits of `settings` would have given."""
    nearest = settings.laser_min_range
    furthest = settings.laser_max_range if settings.laser_max_range > 0 else math.inf
    if nearest <= 0 and furthest == math.inf:
        return sweep
    if isinstance(sweep, Scan):
        # A return that is too near still blocks its beam, which REP 117 says by −inf.
        near = (sweep.ranges > 0) & (sweep.ranges <= nearest)
        ranges = np.where(near, -np.inf, sweep.ranges) if near.any() else sweep.ranges
        return replace(sweep, ranges=ranges, range_max=min(sweep.range_max, furthest))

    def cut(whole: Any, ranges: NDArray[np.floating], *names: str, **changes: Any) -> Any:
        kept = (ranges > nearest) & (ranges < furthest)
        arrays = {name: getattr(whole, name) for name in names}
        return replace(whole, **changes, **{n: v[kept] for n, v in arrays.items() if v is not None})

    if isinstance(sweep, Cloud):
        return cut(sweep, np.hypot(sweep.x, sweep.y), "x", "y", "z", "intensities", "lags")
    assert isinstance(sweep, Detections)
    if returns := sweep.returns:
        reach = min(returns.reach, furthest)
        returns = cut(returns, np.abs(returns.points), "points", "lags", reach=reach)
    return cut(sweep, sweep.ranges, "ranges", "bearings", "ids", "lags", returns=returns)
