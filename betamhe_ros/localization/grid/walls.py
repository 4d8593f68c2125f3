"""The grid's walls as surfels, finer than a cell.

A block of the grid is prepared when a return first lands in it. So a large site loads at once,
and costs memory only where the vehicle has looked.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.grid.map import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.registration.correlative import Progress, finish
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose
from betamhe_ros.registration.rasters import dilate, flat_indices, max_pool, write_nearest
from betamhe_ros.registration.surfaces import MAX_CORRESPONDENCE, NO_SURFEL, Surfaces, Surfels

FINEST = 0.04  # m; finer cells share a surfel, since the lidar's noise is what limits
BLOCK = 64  # cells along a side
PREPARING = 1.5e-3  # s that a typical computer takes for one block
AROUND = 3  # cells to each side from which a surfel is made
SPREAD = 1.5  # cells; the standard deviation of their weights
MIN_COHERENCE = 0.3  # of the structure tensor; with less, the cells are a post or a corner
THICKEST = 0.7  # m; a wall is followed no deeper than this from its face
HOLLOW = 0.35  # m; the furthest apart that the two sides of one wall are drawn


class Walls(Surfaces):
    """`occupancy` is the grid at the raster's cells, with a rim of unknown ones."""

    def __init__(self, grid: Grid) -> None:
        self._drawn = np.ascontiguousarray(grid.cells)  # or `take` would copy it at every call
        self._pooled = max(math.ceil(FINEST / grid.resolution - 1e-6), 1)
        cell = grid.resolution * self._pooled
        self._radius = max(round(MAX_CORRESPONDENCE / cell), 1)
        rim = self._radius + 1
        self._rim = rim
        self.occupancy = np.pad(max_pool(grid.cells, self._pooled), rim, constant_values=UNKNOWN)
        corner = grid.origin.compose(Pose(-rim * cell, -rim * cell))
        super().__init__(corner, cell, self.occupancy.shape)
        self._count = len(self.surfels.centres)

    def nearest(self, points: Points) -> NDArray[np.int32]:
        cells = self.cells(points)
        found = self.index.take(cells)
        if np.count_nonzero(found) == found.size:
            return found
        finish(self.prepare(points))
        return self.index.take(cells)

    def prepare(self, points: Points) -> Generator[Progress, None, None]:
        """The blocks that these points are the first to land in, one at a time."""
        cells = self.cells(points)
        rows, columns = np.divmod(cells[self.index.take(cells) == 0], self.index.shape[1])
        blocks = zip((rows // BLOCK).tolist(), (columns // BLOCK).tolist(), strict=True)
        for row, column in sorted(set(blocks)):
            self._prepare(row * BLOCK, column * BLOCK)
            yield Progress(PREPARING, 1.0)

    def _prepare(self, row: int, column: int) -> None:
        block = self.index[row : row + BLOCK, column : column + BLOCK]
        margin = 2 * self._rim + 5
        top = row - margin
        left = column - margin
        occupied = np.zeros((BLOCK + 2 * margin,) * 2, dtype=bool)
        part = self.occupancy[
            max(top, 0) : top + len(occupied), max(left, 0) : left + len(occupied)
        ]
        occupied[max(-top, 0) :, max(-left, 0) :][: len(part), : part.shape[1]] = part == OCCUPIED
        faces = occupied & dilate(~occupied, 1)
        near = slice(margin - self._radius, self._radius - margin)
        rows, columns = np.nonzero(faces[near, near])
        cells = (rows + near.start) * len(occupied) + columns + near.start
        raster = np.full(occupied.shape, NO_SURFEL, dtype=np.int32)
        if len(cells):
            surfels = self._surfels(occupied, faces, cells, complex(left, top))
            write_nearest(raster, cells, self._append(surfels), self._radius)
        block[:] = raster[margin:, margin:][: block.shape[0], : block.shape[1]]

    def _surfels(
        self, occupied: NDArray[np.bool_], faces: NDArray[np.bool_], cells: Indices, corner: complex
    ) -> Surfels:
        """One for each of `cells` of a patch. Its normal is that of the structure tensor."""
        around = cells[:, None] + (_ROWS * len(occupied) + _COLUMNS)
        gradients = _gradients(occupied).take(around)
        tensor = gradients**2 @ _WEIGHTS
        energy = np.abs(gradients) ** 2 @ _WEIGHTS
        normals = np.exp(0.5j * np.angle(tensor))
        posts = np.abs(tensor) <= MIN_COHERENCE * energy
        rows, columns = np.divmod(cells, len(occupied))
        middles = corner + columns + 1j * rows + (0.5 + 0.5j)
        offsets, half_widths, gaps = self._cross_sections(middles, normals)
        weights = faces.take(around) * _WEIGHTS**2
        centroids = weights @ (_COLUMNS + 1j * _ROWS) / weights.sum(axis=1)
        centres = middles + np.where(posts, centroids, (offsets + gaps / 2) * normals)
        return Surfels(
            self.frame.transform(centres * self.cell),
            Pose(yaw=self.frame.yaw).transform(normals) * ~posts,
            np.full(len(cells), 1.5 * self.cell),
            half_widths * self.cell * ~posts,
            np.abs(gaps) / 2 * self.cell * ~posts,
        )

    def _cross_sections(self, middles: Points, normals: Points) -> tuple[Floats, Floats, Floats]:
        """In cells along each normal: the middle of the wall's line, half of its thickness, and
        how far from there the wall's other side is drawn, with nothing known between.

        They come from the share of the grid's own cells that are occupied at each depth.
        """
        step = max(0.5 / self._pooled, 0.125)
        half = math.ceil(THICKEST / self.cell / step)
        depths = (np.arange(-half, half) + 0.5) * step
        places = (middles - self._rim * (1 + 1j))[:, None] + normals[:, None] * depths
        profile, free = np.zeros((2, *places.shape))
        shape = self._drawn.shape
        for along, weight in _ALONG:
            at = (places + (1j * along) * normals[:, None]) * self._pooled
            inside = (at.real >= 0) & (at.imag >= 0) & (at.real < shape[1]) & (at.imag < shape[0])
            cells = self._drawn.take(flat_indices(at, shape))
            profile += weight * (inside & (cells == OCCUPIED))
            free += weight * (cells == FREE)
        own = np.abs(depths) < 0.75
        solid = own | (profile >= 0.5 * profile[:, own].max(axis=1, keepdims=True).clip(0.1))
        run = _from_the_middle(solid)
        for _ in range(round(0.5 / step)):  # its blurred edges belong to it
            run[:, 1:] |= run[:, :-1].copy()
            run[:, :-1] |= run[:, 1:].copy()
        mass = (profile * run).sum(axis=1) + 1e-9
        middle = (profile * run) @ depths / mass
        # A lidar on the far side sees the other line, and must not be drawn through it to this one.
        behind = _from_the_middle(own | (free < 0.7)) & (np.abs(depths) * self.cell < HOLLOW)
        other = profile * (behind & ~run)
        other_mass = other.sum(axis=1) + 1e-9
        gaps = (other @ depths / other_mass - middle) * (other_mass * step > 0.4)
        return middle, mass * step / 2, gaps

    def _append(self, surfels: Surfels) -> Indices:
        first = self._count
        self._count = self._count + len(surfels.centres)
        if self._count > len(self.surfels.centres):
            self.surfels = Surfels._make(np.resize(each, 2 * self._count) for each in self.surfels)
        for column, values in zip(self.surfels, surfels, strict=True):
            column[first : self._count] = values
        return np.arange(first, self._count)


def _from_the_middle(rows: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The unbroken run of true values around the middle of each row."""
    half = rows.shape[1] // 2
    reach = np.logical_and.accumulate
    return np.hstack([reach(rows[:, half - 1 :: -1], 1)[:, ::-1], reach(rows[:, half:], 1)])


def _gradients(occupied: NDArray[np.bool_]) -> Points:
    """Sobel's, as x + iy, of the image smoothed once."""
    image = occupied.astype(float)
    for axis in (0, 1):
        image = np.roll(image, 1, axis) + 2 * image + np.roll(image, -1, axis)
    along_y, along_x = np.gradient(image)
    return along_x + 1j * along_y


_ROWS, _COLUMNS = np.mgrid[-AROUND : AROUND + 1, -AROUND : AROUND + 1].reshape(2, -1)
_WEIGHTS = np.exp(-0.5 * (_ROWS**2 + _COLUMNS**2) / SPREAD**2)
_ALONG = ((-1.8, 0.12), (-0.9, 0.23), (0.0, 0.3), (0.9, 0.23), (1.8, 0.12))  # cells, and weights
