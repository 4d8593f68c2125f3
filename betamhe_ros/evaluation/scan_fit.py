"""The scan fit: the share of a scan's returns that lie on the grid's walls, seen from a pose.

It needs no ground truth, and it uses none of the localizer's own matching. So it can judge the
poses of any localizer alike.
"""

from __future__ import annotations

import math
from array import array

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.formats.ros.scan_results import Seen
from betamhe_ros.localization.grid import OCCUPIED, Grid
from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.registration.rasters import flat_indices
from betamhe_ros.settings import LocalizerSettings

WALL_DISTANCE = 0.1  # m from an occupied cell, within which a return lies on a wall
GOOD_FIT = 0.8  # a right pose on a recent map gives more
POOR_FIT = 0.5  # below this, most of what the lidar sees is not on the map
_COARSEST_CELL = 0.05  # m; larger cells are split, so that `WALL_DISTANCE` can be measured
_ROUNDING = 1e-3  # cells; a resolution that was stored in 32 bits is a little off


class WallMask:
    """The places that are within `WALL_DISTANCE` of a wall."""

    def __init__(self, grid: Grid) -> None:
        parts = math.ceil(grid.resolution / _COARSEST_CELL - _ROUNDING)
        self._cell = grid.resolution / parts
        self._from_map = grid.origin.inverse()
        walls = grid.cells == OCCUPIED
        if parts > 1:
            walls = walls.repeat(parts, axis=0).repeat(parts, axis=1)
        radius = WALL_DISTANCE / self._cell + _ROUNDING
        self._rim = int(radius) + 1  # its outer cells stay false, and stand for all that is outside
        self._near = _widened(np.pad(walls, self._rim), radius)

    def count(self, points: Points, pose: Pose) -> int:
        """Count the points that lie on a wall. They are given in the frame `pose`."""
        cells = self._from_map.compose(pose).transform(points) / self._cell
        cells += complex(self._rim, self._rim)
        return int(np.count_nonzero(self._near.take(flat_indices(cells, self._near.shape))))


class ScanFits:
    """For each scan of a run, how many returns it had and how many of them lay on a wall."""

    def __init__(self, walls: WallMask | None) -> None:
        self._walls = walls
        self._returns = array("I")
        self._on_walls = array("I")

    def add(self, points: Points, pose: Pose | None) -> float:
        """Add the next scan, and give its fit. That is NaN with no pose, grid or return."""
        if pose is None or self._walls is None or not len(points):
            self._returns.append(0)
            self._on_walls.append(0)
            return math.nan
        self._returns.append(len(points))
        self._on_walls.append(self._walls.count(points, pose))
        return self._on_walls[-1] / len(points)

    @property
    def shares(self) -> Floats:
        """The fit of each scan, or NaN."""
        returns = np.array(self._returns)
        return np.where(returns > 0, np.array(self._on_walls) / np.maximum(returns, 1), np.nan)

    def over(self, scans: slice = slice(None)) -> float | None:
        """Give the fit of all returns of these scans together, or None if there are none."""
        returns = sum(self._returns[scans])
        return sum(self._on_walls[scans]) / returns if returns else None

    def smoothed(self, times: Floats, window: float) -> Floats:
        """Give for each scan the fit of the `window` seconds around it, or NaN if it has none.

        `times` must not decrease.
        """
        firsts = np.searchsorted(times, times - window / 2, side="left")
        ends = np.searchsorted(times, times + window / 2, side="right")

        def summed(counts: array[int]) -> NDArray[np.int64]:
            totals = np.cumsum([0, *counts], dtype=np.int64)
            return totals[ends] - totals[firsts]

        shares = summed(self._on_walls) / np.maximum(summed(self._returns), 1)
        return np.where(np.array(self._returns) > 0, shares, np.nan)


def returns_in_base(seen: Seen, settings: LocalizerSettings) -> Points:
    """Give a scan's returns in the vehicle's frame at the scan's stamp, which a pose refers to."""
    returns = seen.detections.returns
    if returns is None:
        return np.empty(0, dtype=complex)
    points = returns.points.conj() if seen.mounting.upside_down else returns.points
    if settings.range_scale != 1 or settings.range_offset:
        points = (
            points * settings.range_scale + np.exp(1j * np.angle(points)) * settings.range_offset
        )
    points = seen.mounting.pose.transform(points)
    if seen.delays is not None and seen.delays.any():
        velocity = seen.velocity
        half_turns = np.exp(0.5j * velocity.turn * seen.delays)
        shifts = complex(velocity.forward, velocity.sideways) * seen.delays
        points = (points * half_turns + shifts) * half_turns
    return points[np.isfinite(points)]


def _widened(mask: NDArray[np.bool_], radius: float) -> NDArray[np.bool_]:
    """Set every cell within `radius` of a true one. None of those may be that near the rim."""
    reach = int(radius)
    rows, columns = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    steps = (rows * mask.shape[1] + columns)[np.hypot(rows, columns) <= radius]
    true_cells = np.flatnonzero(mask)
    widened = np.zeros(mask.size, dtype=bool)
    for step in steps:
        widened[true_cells + step] = True
    return widened.reshape(mask.shape)
