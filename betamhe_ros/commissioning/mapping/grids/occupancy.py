"""Which cells a drive proves occupied or free. A new grid is an unknown one, refreshed.

It takes much more evidence to change a cell than to keep it. So walls that still stand stay cell
for cell, however often the grid is refreshed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from betamhe_ros.commissioning.mapping.grids.patches import Patch, patches_of
from betamhe_ros.commissioning.mapping.grids.ray_casting import FURTHEST, CellCounts, RayCaster
from betamhe_ros.commissioning.mapping.plane import places, rows
from betamhe_ros.commissioning.mapping.sweeps import Advance, Sweeps
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.registration.geometry import Floats, Indices, Pose

_RESOLUTION = 0.05  # m, as Nav2's own maps have
_MOST_CELLS = 40_000_000  # 300 × 300 m; a larger site gets larger cells
_BORDER = 10  # cells
_FEWEST_VIEWS = 5  # to add or to remove a wall
# Views with a return near a cell, for each view in which beams crossed it:
_STEADY = 4.0  # with more it is no passer-by
_STEADY_IF_DARK = 0.5  # likewise for beams with no return, which a dark wall also gives
_GONE = 0.1  # with fewer it is empty; a thin post is missed often, but not that often
_RIDGE = 0.4  # of the hits of the best cell beside it; with fewer, a cell holds only noise

Cells = tuple[Indices, ...]  # rows and columns


@dataclass(frozen=True, eq=False)
class Refresh:
    old: Grid
    new: Grid
    gone: list[Patch]  # of cells that were occupied, and are not
    appeared: list[Patch]
    outside: float  # the share of the drive's returns that lie beyond the grid's edges


def refresh_grid(sweeps: Sweeps, poses: Floats, old: Grid, advance: Advance) -> Refresh:
    new, counts = _redrawn(sweeps, poses, old, advance)
    was = old.cells == OCCUPIED
    now = new.cells == OCCUPIED
    gone, appeared = (patches_of(old.centres(*np.nonzero(each))) for each in (was > now, now > was))
    return Refresh(old, new, gone, appeared, counts.outside)


def _redrawn(sweeps: Sweeps, poses: Floats, old: Grid, advance: Advance) -> tuple[Grid, CellCounts]:
    caster = RayCaster(sweeps, poses, old)
    counts = caster.counts(advance)
    cells = old.cells.copy()
    crossed = ndimage.maximum_filter(
        np.maximum(counts.passes, counts.misses) > 1, 2 * counts.margin - 1
    )
    cells[crossed & (cells == UNKNOWN)] = FREE
    gone = _gone(counts, np.nonzero(cells == OCCUPIED))
    cells[gone] = FREE
    surfaces = _surfaces(counts, caster)
    explained = _largest_within(cells, surfaces, counts.tolerance) == OCCUPIED
    appeared = _only(surfaces, ~explained)
    cells[appeared] = OCCUPIED
    return replace(old, cells=cells), counts


def draw_grid(sweeps: Sweeps, poses: Floats, advance: Advance) -> Grid | None:
    """None if the scans hit nothing steady."""
    route = rows(places(poses[np.isfinite(poses[:, 0])]))
    margin = FURTHEST + np.abs(sweeps.lidars).max() + 1.0
    low = route.min(axis=0) - margin
    size = np.ptp(route, axis=0) + 2 * margin
    resolution = _RESOLUTION * math.ceil(math.sqrt(size.prod() / _MOST_CELLS) / _RESOLUTION)
    unknown = np.full(np.ceil(size[::-1] / resolution).astype(int) + 1, UNKNOWN, np.int8)
    origin = Pose(*(np.floor(low / resolution) * resolution).tolist())
    drawn = _redrawn(sweeps, poses, Grid(unknown, resolution, origin), advance)[0]
    return _cropped(drawn) if drawn.cells.max() == OCCUPIED else None


def _gone(counts: CellCounts, walls: Cells) -> Cells:
    crossings = np.maximum(counts.passes[walls], counts.misses[walls])
    return _only(walls, (crossings >= _FEWEST_VIEWS) & (counts.near[walls] < _GONE * crossings))


def _surfaces(counts: CellCounts, caster: RayCaster) -> Cells:
    """The cells along the middle of each band of steady returns."""
    cells = np.nonzero(counts.hits)
    cells = _only(
        cells, counts.near[cells] >= np.maximum(_FEWEST_VIEWS, _STEADY * counts.passes[cells])
    )
    absences = np.maximum(caster.absences(cells, counts.furthest[cells]), counts.misses[cells])
    cells = _only(cells, counts.near[cells] >= _STEADY_IF_DARK * absences)
    best = _largest_within(counts.hits, cells, counts.tolerance)
    return _only(cells, counts.hits[cells] >= _RIDGE * best)


def _largest_within(values: NDArray[np.integer], cells: Cells, radius: float) -> NDArray:
    """A maximum filter at a few cells only, since a grid may have a hundred million."""
    largest = values[cells]
    height, width = values.shape
    reach = int(radius)
    for up, right in np.ndindex(2 * reach + 1, 2 * reach + 1):
        if math.hypot(up - reach, right - reach) <= radius:
            lines = cells[0] + up - reach
            columns = cells[1] + right - reach
            beside = values[lines.clip(0, height - 1), columns.clip(0, width - 1)]
            largest = np.maximum(largest, beside)
    return largest


def _only(cells: Cells, kept: NDArray[np.bool_]) -> Cells:
    return tuple(each[kept] for each in cells)


def _cropped(grid: Grid) -> Grid:
    (bottom, top), (left, right) = (
        np.flatnonzero((grid.cells != UNKNOWN).any(axis=axis))[[0, -1]] for axis in (1, 0)
    )
    bottom = max(bottom - _BORDER, 0)
    left = max(left - _BORDER, 0)
    corner = grid.origin.position + complex(left, bottom) * grid.resolution
    cells = grid.cells[bottom : top + _BORDER + 1, left : right + _BORDER + 1].copy()
    return Grid(cells, grid.resolution, Pose(round(corner.real, 6), round(corner.imag, 6)))
