"""Paths and landmarks for a plot, thinned so that a long run costs no more than a short one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.reports.page import INK, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PATH_POINTS = 8000
# A path is not drawn across a step that is longer than both of these.
_JUMP = 0.5  # m
_JUMP_STEPS = 3  # usual steps


def thinned(rows: NDArray, most: int) -> NDArray:
    return rows[:: max(1, -(-len(rows) // most))]


def thinned_path(positions: Floats) -> Floats:
    """At most a few thousand of the rows x, y, with NaN where the line must break."""
    steps = np.hypot(*np.diff(positions, axis=0, prepend=positions[:1]).T)
    if not np.isfinite(steps).any():
        return positions[:0]
    jump = max(_JUMP, _JUMP_STEPS * np.nanpercentile(steps, 75))
    stretch = np.cumsum(~(steps < jump))
    kept = thinned(np.arange(len(positions)), _PATH_POINTS)
    return np.insert(positions[kept], np.flatnonzero(np.diff(stretch[kept])) + 1, np.nan, axis=0)


def draw_landmarks(axes: Axes, site: LandmarkMap) -> None:
    axes.plot(*site.positions.T, "^", color=INK, label="landmark")
    for name, (x, y) in zip(site.ids, site.positions, strict=True):
        axes.annotate(plain(name), (x, y), (6, 3), textcoords="offset points")
