"""Goods that have been stacked along a grid's walls since it was drawn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from betamhe_ros.localization.grid import FREE, OCCUPIED, Grid
from betamhe_ros.registration.geometry import Floats, Indices, Points
from betamhe_ros.simulation.casting import as_rows

GANGWAY = 0.35  # m that goods keep from a landmark and from where the vehicle drives

_DEPTHS = (0.1, 0.5)  # m
_LOAD = 1.2  # m of wall that gets goods of one depth, or none: a pallet's length
_BOX = _LOAD / 2  # m over which a wall is taken to be straight
_SHORTEST_WALL = 0.28  # m; anything shorter is a post or a cone, as a mapping run blurs it
_NEIGHBOURS = ((1, 0), (0, 1), (-1, 0), (0, -1))


class _Stretches(NamedTuple):
    """The straight pieces of a grid's walls, in the grid's frame."""

    middles: Points
    halves: Points  # from the middle to one end
    outwards: Points  # the unit vector towards the free floor
    loads: Indices  # pieces with the same number get goods of one depth


def stacked(grid: Grid, share: float, rng: np.random.Generator) -> Points:
    """Return boxes along `share` of the walls, each a row of four corners in the map.

    With the same seed, a larger share adds boxes and moves none.
    """
    middles, halves, outwards, loads = _stretches(grid)
    count = loads.max(initial=-1) + 1
    depths = rng.uniform(*_DEPTHS, count)
    ranks = rng.permutation(count)
    fronts = middles + depths[loads] * outwards
    boxes = np.column_stack([middles - halves, middles + halves, fronts + halves, fronts - halves])
    return grid.origin.transform(boxes[ranks[loads] < round(share * count)])


def in_the_way(boxes: Points, points: Points) -> NDArray[np.bool_]:
    """Tell which boxes are within `GANGWAY` of any of the points."""
    if not len(points):
        return np.zeros(len(boxes), bool)
    outline = np.hstack([boxes, (boxes + np.roll(boxes, 1, axis=1)) / 2])
    distances, _ = cKDTree(as_rows(points)).query(as_rows(outline), distance_upper_bound=GANGWAY)
    return np.isfinite(distances).any(axis=1)


def _stretches(grid: Grid) -> _Stretches:
    points, facing = _faces(grid)
    box = max(_BOX, 4 * grid.resolution)  # it takes a few cells to show a direction
    stretch = _groups(_tiles(points, box), facing)
    middles = _means(points, stretch)
    offsets = points - middles[stretch]
    along = np.exp(0.5j * np.angle(_means(offsets**2, stretch)))  # the principal axis
    variances = _means((offsets / along[stretch]).real ** 2, stretch).real
    lengths = np.sqrt(12 * variances + grid.resolution**2)  # of an evenly filled line
    across = (_means(facing, stretch) / along).imag
    # A stretch that runs the way its cells face is the rough edge of another.
    walls = (lengths > _SHORTEST_WALL) & (np.abs(across) > 0.5)
    outwards = 1j * along * np.sign(across)
    loads = _groups(_tiles(middles[walls], 2 * box))
    return _Stretches(middles[walls], (along * lengths / 2)[walls], outwards[walls], loads)


def _faces(grid: Grid) -> tuple[Points, Points]:
    """Return the middle of each occupied cell beside a free one, and the direction to that one."""
    rows, columns = np.nonzero(grid.cells == OCCUPIED)
    free = np.pad(grid.cells == FREE, 1)
    beside = [free[rows + 1 + up, columns + 1 + right] for right, up in _NEIGHBOURS]
    neighbour, cell = np.nonzero(beside)
    middles = (columns + 0.5 + 1j * (rows + 0.5)) * grid.resolution
    return middles[cell], (np.array(_NEIGHBOURS) @ [1, 1j])[neighbour]


def _tiles(points: Points, side: float) -> Points:
    return np.floor(points.real / side) + 1j * np.floor(points.imag / side)


def _groups(*keys: Points) -> Indices:
    """Give each place a number, which is the same wherever all the keys are."""
    groups = np.zeros(len(keys[0]), np.intp)
    for key in keys:
        kinds, kind = np.unique(key, return_inverse=True)
        groups = np.unique(groups * len(kinds) + kind, return_inverse=True)[1]
    return groups


def _means(values: Points | Floats, groups: Indices) -> Points:
    sums = np.bincount(groups, values.real) + 1j * np.bincount(groups, values.imag)
    return np.asarray(sums / np.bincount(groups), complex)
