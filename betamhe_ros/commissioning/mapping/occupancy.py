"""The occupancy grid that the scans draw from their poses."""

from __future__ import annotations

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.mapping.plane import placed, places, rows, travelled
from betamhe_ros.commissioning.mapping.sweeps import Advance, Sweeps, counting
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.registration.geometry import Floats, Points, Pose, wrap

_RESOLUTION = 0.05  # m, as Nav2's own maps have
_MOST_CELLS = 40_000_000  # 300 × 300 m; a larger site gets larger cells
_FURTHEST = 25.0  # m; beyond, a small error of heading smears a wall
_STEADY, _FEWEST_HITS = 0.25, 2  # of the scans that reach a cell, to make it occupied
_SHORT = 2.0  # cells by which a beam stops short, so that noise does not wear a wall away
_NEW_VIEW = 0.2, 0.2, 2.0  # m, rad and s; a vehicle that stands would outvote the rest of its drive
_BORDER = 10  # cells
_SAME_VIEW = 0.19  # s within which the scans of all lidars and sectors come round


def draw_grid(sweeps: Sweeps, poses: Floats, advance: Advance) -> Grid | None:
    """None if the scans hit nothing steady."""
    route = places(poses[np.isfinite(poses[:, 0])])
    low, high = rows(route).min(axis=0), rows(route).max(axis=0)
    margin = _FURTHEST + np.abs(sweeps.lidars).max() + 1.0
    size = high - low + 2 * margin
    resolution = _RESOLUTION * math.ceil(math.sqrt(size.prod() / _MOST_CELLS) / _RESOLUTION)
    corner = complex(*np.floor((low - margin) / resolution)) * resolution
    canvas = _Canvas(corner, resolution, *np.ceil(size / resolution).astype(int) + 1)
    drawn = _new_views(sweeps.timeline.times, poses)
    for scan in counting(range(len(sweeps)), advance):
        if drawn[scan] and sweeps.timeline.scans[scan].returns is not None:
            canvas.add(*_beams(sweeps, scan, poses[scan]))
    return canvas.grid()


def _new_views(times: Floats, poses: Floats) -> NDArray[np.bool_]:
    posed = np.flatnonzero(np.isfinite(poses[:, 0]))
    turned = np.cumsum(np.abs(wrap(np.diff(poses[posed, 2], prepend=poses[posed[0], 2]))))
    change = np.array([travelled(poses[posed]), turned, times[posed]]).T @ np.reciprocal(_NEW_VIEW)
    firsts = times[posed[np.diff(change // 1, prepend=-1) > 0]]
    since = (
        times
        - firsts[np.maximum(np.maximum.accumulate(firsts).searchsorted(times, "right") - 1, 0)]
    )
    return (since < _SAME_VIEW) & np.isfinite(poses[:, 0])


def _beams(sweeps: Sweeps, scan: int, pose: Floats) -> tuple[complex, Points, Floats]:
    """The lidar on the map, each beam's direction, and its range or inf."""
    sweep, (middle, half) = sweeps.timeline.scans[scan].returns, sweeps.field_of_view(scan)
    assert sweep is not None
    bearings = np.linspace(-half, half, round(2 * half / sweep.step) + 1)
    rays = sweeps.rays(scan) * cmath.rect(1.0, -middle)
    beams = np.round((np.angle(rays) + half) / sweep.step).astype(int).clip(0, len(bearings) - 1)
    ranges = np.full(len(bearings), np.inf)
    ranges[beams], bearings[beams] = np.abs(rays), np.angle(rays)
    directions = np.exp(1j * (bearings + middle + pose[2]))
    return complex(placed(pose, sweeps.lidars[scan])), directions, ranges


class _Canvas:
    """For each cell, how many scans hit it, how many went through it, and whether any saw it."""

    def __init__(self, corner: complex, resolution: float, width: int, height: int) -> None:
        self._corner, self._resolution = corner, resolution
        self._hits, self._passes = np.zeros((2, height, width), dtype=np.uint16)
        self._open = np.zeros((height, width), dtype=bool)

    def add(self, lidar: complex, directions: Points, ranges: Floats) -> None:
        """A beam with no return clears nothing, because it may have met glass."""
        origin, answered = (lidar - self._corner) / self._resolution, np.isfinite(ranges)
        lengths = np.minimum(ranges, _FURTHEST) / self._resolution
        ends = (origin + directions * lengths)[ranges < _FURTHEST]
        self._hits[ends.imag.astype(int), ends.real.astype(int)] += 1
        crossed = np.where(answered, np.maximum(lengths - _SHORT, 0.0), 0.0)
        window, inside = _filled(np.r_[origin, origin + directions * crossed])
        self._passes[window] += inside
        seen = np.where(answered, lengths, 0.0)
        window, inside = _filled(np.r_[origin, origin + directions * seen])
        self._open[window] |= inside

    def grid(self) -> Grid | None:
        occupied = (self._hits >= _FEWEST_HITS) & (
            self._hits >= self._passes * np.float32(_STEADY / (1 - _STEADY))
        )
        if not occupied.any():
            return None
        cells = np.full(occupied.shape, UNKNOWN, dtype=np.int8)
        cells[self._open], cells[occupied] = FREE, OCCUPIED
        (bottom, top), (left, right) = (
            np.flatnonzero((cells != UNKNOWN).any(axis=axis))[[0, -1]] for axis in (1, 0)
        )
        bottom, left = max(bottom - _BORDER, 0), max(left - _BORDER, 0)
        corner = self._corner + complex(left, bottom) * self._resolution
        cells = cells[bottom : top + _BORDER + 1, left : right + _BORDER + 1].copy()
        return Grid(cells, self._resolution, Pose(round(corner.real, 6), round(corner.imag, 6)))


def _filled(outline: Points) -> tuple[tuple[slice, slice], NDArray[np.bool_]]:
    """The cells within a polygon, as a window of the grid and a mask of that window."""
    from PIL import Image, ImageDraw

    corners = rows(outline).astype(int)
    (left, bottom), (right, top) = corners.min(axis=0), corners.max(axis=0) + 1
    image = Image.new("1", (int(right - left), int(top - bottom)))
    ImageDraw.Draw(image).polygon((corners - (left, bottom)).ravel().tolist(), fill=1)
    inside = np.asarray(image.convert("L")) > 0
    return (slice(bottom, top), slice(left, right)), inside
