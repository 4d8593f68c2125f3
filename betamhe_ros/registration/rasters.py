"""Operations on rasters.

`scipy.ndimage` has their like, but importing it costs a live node 30 MB, a quarter of its memory.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.geometry import Indices, Points


def flat_indices(points: Points, shape: tuple[int, ...]) -> Indices:
    """Return the cell of each point, which is given in cells. One outside gets a rim cell."""
    coordinates = points.view(points.real.dtype).astype(np.intp)  # x and y, in turns
    columns = coordinates[..., ::2]
    rows = coordinates[..., 1::2]
    return np.ravel_multi_index((rows, columns), shape, "clip")


def max_pool(raster: np.ndarray, size: int) -> np.ndarray:
    """Return the largest value in each square of `size` by `size` cells."""
    if size == 1:
        return np.ascontiguousarray(raster)
    for _ in range(2):  # The rows are pooled first, and then the columns.
        pooled = raster[::size].copy()
        for offset in range(1, size):
            part = pooled[: len(raster[offset::size])]
            np.maximum(part, raster[offset::size], out=part)
        raster = pooled.T
    return np.ascontiguousarray(raster)


def dilate(mask: NDArray[np.bool_], cells: int) -> NDArray[np.bool_]:
    """Return a mask that is true within so many cells of a true one, along each axis."""
    for _ in range(2):  # The rows are widened first, and then the columns.
        wider = mask.copy()
        for shift in range(1, cells + 1):
            wider[shift:] |= mask[:-shift]
            wider[:-shift] |= mask[shift:]
        mask = wider.T
    return np.ascontiguousarray(mask)


def write_nearest(raster: NDArray[np.int32], cells: Indices, values: Indices, radius: int) -> None:
    """Give each cell within `radius` of one of `cells` the value of the nearest of them.

    This is a feature transform. None of `cells` may lie within `radius` of the rim.
    """
    rows, columns = _disc(radius)
    raster.ravel()[(rows * raster.shape[1] + columns)[:, None] + cells] = values


@cache
def _disc(radius: int) -> tuple[Indices, Indices]:
    """Return the offsets of a disc from the outside in, so that the nearest is written last."""
    rows, columns = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    distances = np.hypot(rows, columns)
    order = np.argsort(-distances, kind="stable")
    order = order[distances[order] <= radius + 0.3]
    return rows[order], columns[order]
