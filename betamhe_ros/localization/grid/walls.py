"""The grid's walls as surfaces, finer than a cell.

On a large site a block is prepared when a return first lands in it. So it loads at once, and
costs no more to drive in than a small one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.grid.map import OCCUPIED, UNKNOWN, Grid
from betamhe_ros.localization.references.surfaces import (
    CAPTURE,
    NOTHING,
    UNPREPARED,
    Samples,
    Surfaces,
    cells_of,
    stamp,
)
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief, turned
from betamhe_ros.registration.geometry import Indices, Points, Pose

FINEST = 0.04  # m; finer cells are taken together, since the lidar's noise is what limits
COARSE = 0.2  # m, the cells that a search steps through
GOODS = 0.4  # m from a coarse cell of wall, within which goods are stacked
BLOCK = 96  # cells along a side
BLOCKS_A_SCAN = 8  # that a search may prepare
SMALL = 150  # blocks; so few are all prepared at the start
# The loss is narrow, so that goods 10 cm before a wall get no weight. But a wall as a whole may be
# drawn further off than that, and so counts for less than its returns' noise would say.
NOISE = (0.3, 0.001)  # cells, and m for each metre of range
DRAWN = 0.3
AROUND = 3  # cells to each side, through which a wall's line is drawn
SPREAD = 1.5  # cells; the standard deviation of their weights
SOLID = 2  # cells to each side that are all occupied inside a filled shape, but in no drawn wall
BLOB = 0.25  # the elongation below which a cluster is a post; a line has 1


class Walls(Surfaces):
    """`frame` is the raster's corner in the map. The raster has a rim of unknown cells."""

    def __init__(self, grid: Grid) -> None:
        pooled = max(math.ceil(FINEST / grid.resolution - 1e-6), 1)
        cell = grid.resolution * pooled
        self._radius = max(round(CAPTURE / cell), 1)
        self._rim = rim = self._radius + AROUND + 2 * SOLID
        self.occupancy = np.pad(pool(grid.cells, pooled), rim, constant_values=UNKNOWN)
        self.frame = grid.origin.compose(Pose(-rim * cell, -rim * cell))
        # Room for the usual site, where a wall's cell is entered for about two blocks
        walls = int(np.count_nonzero(self.occupancy == OCCUPIED))
        super().__init__(self.occupancy.shape, cell, min(2 * walls, self.occupancy.size // 16))
        self._size, self._back = 2, self.frame.inverse()
        size = max(round(COARSE / cell), 1)
        self.coarse_cell, self.coarse = (
            size * cell,
            np.ascontiguousarray(pool(self.occupancy, size)),
        )
        self.near_walls = grown(self.coarse == OCCUPIED, round(GOODS / self.coarse_cell))

        corners = list(product(*(range(0, side, BLOCK) for side in self.index.shape)))
        for corner in corners if len(corners) <= SMALL else ():
            self._prepare(*corner)

    def coarse_cells(self, points: Points) -> Indices:
        return cells_of(points, self.coarse_cell, self.coarse.shape)

    def beside(self, points: Points) -> NDArray[np.bool_]:
        """Whether each lies so close to a wall that it may be goods stacked along it."""
        return self.near_walls.take(self.coarse_cells(points))

    def nearest(self, points: Points) -> NDArray[np.int32]:
        cells = self.cells(points)
        found = self.index.take(cells)
        if found.all():
            return found
        for _ in self.prepare(points):
            pass
        return self.index.take(cells)

    def prepare(self, points: Points) -> Iterator[None]:
        """The blocks in which these lie, a scan's share at a time."""
        cells = self.cells(points)
        rows, columns = np.divmod(cells[self.index.take(cells) == UNPREPARED], self.index.shape[1])
        blocks = np.unique(rows // BLOCK + 1j * (columns // BLOCK)).tolist()
        for count, block in enumerate(blocks):
            if count % BLOCKS_A_SCAN == 0:
                yield
            self._prepare(int(block.real) * BLOCK, int(block.imag) * BLOCK)

    def inside(self, belief: Belief) -> Belief:
        """A belief in the map's frame, in the raster's."""
        back = self._back
        covariance = turned(belief.covariance, back.yaw) if back.yaw else belief.covariance
        return Belief(back.compose(belief.pose), covariance)

    def samples(self, view: DeskewedScan) -> Samples:
        outline = view.outline
        variances = (NOISE[0] * self.cell) ** 2 + (NOISE[1] * outline.ranges) ** 2
        return Samples(outline.points, variances, outline.shares * DRAWN)

    def _prepare(self, row: int, column: int) -> None:
        rim, radius = self._rim, self._radius
        low = max(row - rim, 0), max(column - rim, 0)
        patch = self.occupancy[low[0] : row + BLOCK + rim, low[1] : column + BLOCK + rim]
        drawn = np.pad(_drawn(patch), radius + AROUND)
        raster, cells = np.full(drawn.shape, NOTHING, dtype=np.int32), np.flatnonzero(drawn)
        top, left = low[0] - radius - AROUND, low[1] - radius - AROUND
        if len(cells):
            stamp(raster, cells, self._describe(drawn, cells, complex(left, top)), radius)
        block = self.index[row : row + BLOCK, column : column + BLOCK]
        block[:] = raster[row - top :, column - left :][: block.shape[0], : block.shape[1]]

    def _describe(self, drawn: NDArray[np.bool_], cells: np.ndarray, corner: complex) -> np.ndarray:
        """Enter the line through the cells around each of these in the table."""
        width = drawn.shape[1]
        moments = drawn.take(cells[:, None] + (_ROWS * width + _COLUMNS)) @ _MOMENTS
        mean, square, size = (moments[:, 1:] / moments[:, :1]).T
        elongation, size = square - mean * mean, size.real - np.abs(mean) ** 2
        rows, columns = np.divmod(cells, width)
        entries = self._reserve(len(cells))
        self.points[entries] = (corner + columns + 1j * rows + mean + (0.5 + 0.5j)) * self.cell
        self.axes[entries] = 1j * np.exp(-0.5j * np.angle(elongation))
        self.roundness[entries] = np.abs(elongation) <= BLOB * size
        return entries

    def _reserve(self, count: int) -> np.ndarray:
        self._size += count
        if self._size > len(self.points):
            self.points = np.resize(self.points, 2 * self._size)
            self.axes = np.resize(self.axes, 2 * self._size)
            self.roundness = np.resize(self.roundness, 2 * self._size)
        return np.arange(self._size - count, self._size)


_ROWS, _COLUMNS = np.mgrid[-AROUND : AROUND + 1, -AROUND : AROUND + 1].reshape(2, -1)
_SHIFTS = _COLUMNS + 1j * _ROWS
_MOMENTS = np.exp(-0.5 * np.abs(_SHIFTS / SPREAD) ** 2)[:, None] * np.column_stack(
    [_SHIFTS**0, _SHIFTS, _SHIFTS**2, np.abs(_SHIFTS) ** 2]
)


def pool(cells: NDArray[np.int8], size: int) -> NDArray[np.int8]:
    """Squares of cells as one: occupied if any is, else free if any is."""
    for _ in range(2 if size > 1 else 0):
        pooled = cells[::size].copy()
        for offset in range(1, size):
            part = pooled[: len(cells[offset::size])]
            np.maximum(part, cells[offset::size], out=part)
        cells = pooled.T
    return cells


def _drawn(patch: NDArray[np.int8]) -> NDArray[np.bool_]:
    """The cells that stand for a surface. A mapper marks a band around it, whose middle is the
    best guess, but of a shape that is filled in only the face can be seen."""
    occupied = patch == OCCUPIED
    inside = ~grown(~occupied, SOLID)
    if not inside.any():
        return occupied
    return occupied & (~grown(inside, SOLID) | grown(~occupied, 1))


def grown(mask: NDArray[np.bool_], cells: int) -> NDArray[np.bool_]:
    """True within so many cells of a true one, along each axis."""
    for _ in range(2):
        wider = mask.copy()
        for shift in range(1, cells + 1):
            wider[shift:] |= mask[:-shift]
            wider[:-shift] |= mask[shift:]
        mask = wider.T
    return mask
