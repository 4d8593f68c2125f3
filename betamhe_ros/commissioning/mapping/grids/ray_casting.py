"""How often the beams of a drive ended in each cell of a grid, and how often they crossed it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from betamhe_ros.commissioning.mapping.plane import moved, rows
from betamhe_ros.commissioning.mapping.sweeps import Advance, Sweeps, counting
from betamhe_ros.localization.grid import Grid
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose, wrap

FURTHEST = 25.0  # m; beyond, a small error of heading smears a wall
_TOLERANCE = 0.075  # m by which noise and the poses' errors scatter the returns of one surface
# A beam with no return may have met a dark wall. It is believed only this far: in metres, and as
# a share of the lidar's reach.
_SILENT_RANGE = 3.0
_SILENT_REACH = 0.7
_DEGREES = 360

Counts = NDArray[np.uint16]


@dataclass(frozen=True, eq=False)
class CellCounts:
    """For each cell of a grid, a number of keyframes."""

    hits: Counts  # with a return in it
    near: Counts  # with a return within `tolerance`
    passes: Counts  # whose beams went on to returns behind it, and behind all cells round it
    misses: Counts  # likewise from close by, where beams with no return count too
    furthest: NDArray[np.uint8]  # not a count: the greatest range of those near it, in whole m
    tolerance: float  # in cells
    outside: float  # the share of the returns that lie beyond the grid's edges

    @property
    def margin(self) -> int:
        """How many cells round a cell must be crossed with it."""
        return math.ceil(self.tolerance)


class _Beams(NamedTuple):
    """Of one scan, in the order of their bearings."""

    bearings: Floats  # from the vehicle's heading
    ranges: Floats  # 0 with no return
    silent: NDArray[np.bool_]  # no return, though neither masked nor covered by the vehicle


class RayCaster:
    """Of `grid`, only the size and the place count. Memory is used only where beams reach."""

    def __init__(self, sweeps: Sweeps, poses: Floats, grid: Grid) -> None:
        self._sweeps = sweeps
        self._grid = grid
        self._keyframes = sweeps.keyframes(poses)
        self._poses = moved(grid.origin.inverse(), poses)
        # For each lidar, the degrees from which a return ever came. The vehicle may cover the rest.
        self._sighted = dict[str, NDArray[np.bool_]]()
        for scan, _ in self._scans():
            sighted = self._sighted.setdefault(scan.frame, np.zeros(_DEGREES, bool))
            sighted[_degrees(np.angle(scan.rays))] = True

    def counts(self, advance: Advance) -> CellCounts:
        shape = self._grid.cells.shape
        resolution = self._grid.resolution
        hits, near, passes, misses = (np.zeros(shape, np.uint16) for _ in range(4))
        furthest = np.zeros(shape, np.uint8)
        tolerance = max(_TOLERANCE / resolution, 1.5)  # at least the cells all round
        margin = math.ceil(tolerance)
        steps = np.arange(-margin, margin + 1)
        disc = (steps + 1j * steps[:, None]).ravel()
        disc = disc[np.abs(disc) <= tolerance]
        returns = 0
        inside = 0
        for scan, pose in self._scans(advance):
            bearings, ranges, silent = self._beams(scan)
            lidar = pose.transform(scan.origin) / resolution
            beams = np.exp(1j * (bearings + pose.yaw)) / resolution
            ends = (lidar + beams * ranges)[(ranges > 0) & (ranges < FURTHEST)]
            hit = _cells(ends, shape)
            around = _cells((ends[:, None] + disc).ravel(), shape)
            returns = returns + len(ends)
            inside = inside + len(hit[0])
            hits[hit] += 1
            near[around] += 1
            distances = np.ceil(np.abs(around[1] + 1j * around[0] - lidar) * resolution)
            furthest[around] = np.maximum(furthest[around], distances)
            _count_polygon(passes, np.r_[lidar, lidar + beams * ranges.clip(0, FURTHEST)], margin)
            close = np.where(silent, _SILENT_REACH * scan.coverage.reach, ranges)
            _count_polygon(
                misses, np.r_[lidar, lidar + beams * close.clip(0, _SILENT_RANGE)], margin
            )
        outside = 1 - inside / max(returns, 1)
        return CellCounts(hits, near, passes, misses, furthest, tolerance, outside)

    def absences(self, cells: tuple[Indices, ...], within: NDArray[np.uint8]) -> Indices:
        """For some cells, how many keyframes had no return from their direction, though they were
        `within` a range from which there had been one."""
        points = (cells[1] + 0.5 + 1j * (cells[0] + 0.5)) * self._grid.resolution
        absences = np.zeros(len(points), np.intp)
        for scan, pose in self._scans():
            ranges = np.abs(points - pose.transform(scan.origin))
            close = np.flatnonzero(ranges < np.minimum(within, scan.coverage.reach))
            rays = pose.inverse().transform(points[close]) - scan.origin
            sighted = self._sighted[scan.frame][_degrees(np.angle(rays))]
            absences[close] += np.isinf(scan.depths_at(rays)) & sighted
        return absences

    def _scans(self, advance: Advance = lambda: None) -> Iterator[tuple[DeskewedScan, Pose]]:
        """The keyframes, with their poses in the grid's frame."""
        for index in counting(range(len(self._sweeps)), advance):
            if self._keyframes[index]:
                yield self._sweeps.scan(index), Pose(*self._poses[index].tolist())

    def _beams(self, scan: DeskewedScan) -> _Beams:
        assert scan.returns is not None
        first = scan.coverage.first
        span = scan.coverage.span
        step = scan.returns.step
        bearings = first + np.linspace(0, span, round(span / step) + 1)

        def beams_at(angles: Floats) -> Indices:
            turns = wrap(angles - first - span / 2) + span / 2
            return np.round(turns / step).astype(np.intp).clip(0, len(bearings) - 1)

        ranges = np.zeros(len(bearings))
        answered = beams_at(np.angle(scan.rays))
        ranges[answered] = np.abs(scan.rays)
        bearings[answered] = np.angle(scan.rays)
        silent = (ranges == 0) & self._sighted[scan.frame][_degrees(bearings)]
        if scan.returns.masked is not None:
            masked = -scan.returns.masked if scan.mounting.upside_down else scan.returns.masked
            silent[beams_at(masked + scan.mounting.yaw)] = False
        if scan.blocked is not None:
            silent[beams_at(np.angle(scan.blocked))] = False
        return _Beams(bearings, ranges, silent)


def _degrees(bearings: Floats) -> Indices:
    return np.floor(np.degrees(bearings)).astype(np.intp) % _DEGREES


def _cells(points: Points, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """The rows and columns of those that lie on the grid."""
    cells = np.floor(rows(points)).astype(np.intp)
    columns, lines = cells[((cells >= 0) & (cells < shape[::-1])).all(axis=1)].T
    return lines, columns


def _count_polygon(counts: Counts, outline: Points, margin: int) -> None:
    """Add one to each cell that lies `margin` cells or more within a polygon."""
    from PIL import Image, ImageDraw

    corners = np.floor(rows(outline)).astype(int)
    low = np.maximum(corners.min(axis=0), 0)
    high = np.minimum(corners.max(axis=0) + 1, counts.shape[::-1])
    if (high > low).all():
        image = Image.new("L", tuple((high - low).tolist()))
        ImageDraw.Draw(image).polygon((corners - low).ravel().tolist(), fill=1)
        inside = ndimage.minimum_filter(np.asarray(image), 2 * margin + 1, mode="constant")
        counts[low[1] : high[1], low[0] : high[0]] += inside
