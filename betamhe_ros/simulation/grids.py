"""The three kinds of occupancy grid that a user may have of a simulated site."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.formats.grid_images import MAX_CELLS
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose
from betamhe_ros.simulation.lidar import Scene
from betamhe_ros.simulation.scenario import Scenario
from betamhe_ros.simulation.shapes import bounds, divided, points_along
from betamhe_ros.simulation.sites import Premises

_RESOLUTION = 0.05  # m
_BORDER = 10  # cells around the walls
_CIRCLE = np.exp(2j * math.pi * np.arange(32) / 32)  # several points in each cell of a post

_MAPPING_SPACING = 1.0  # m between the scans of a mapping drive
_MAPPING_BEAMS = np.exp(2j * math.pi * np.arange(720) / 720)
_MAPPING_REACH = 12.0  # m
_MAPPING_RANGE_DEVIATION = 0.01  # m
_MAPPING_POSE_DEVIATION = (0.01, 0.01, 0.0015)  # m, m and rad that a good SLAM pose is off by
_OCCUPIED_HIT_SHARE = 0.25  # of the beams that reach a cell


def draw_grid(premises: Premises, scenario: Scenario) -> Grid | None:
    """Draw the scenario's kind of grid, or return None if the site is too large for one."""
    rng = scenario.random("grid")
    is_slam = scenario.map_kind == "slam"
    # SLAM begins wherever the vehicle happens to point, so its cells are not square with the walls.
    yaw = round(rng.uniform(-math.pi, math.pi), 3) if is_slam else 0.0
    grid = _unknown_grid(premises.mapped.walls, yaw)
    if grid is None:
        return None
    if is_slam:
        _draw_by_slam(grid, premises, rng)
    elif scenario.map_kind == "drawing":
        _draw_plan(grid, premises)
    else:
        _draw_outlines(grid, premises)
    return grid


def _unknown_grid(walls: Points, yaw: float) -> Grid | None:
    turn = Pose(yaw=yaw)
    low, high = bounds(turn.inverse().transform(walls))
    width = round((high - low).real / _RESOLUTION) + 2 * _BORDER
    height = round((high - low).imag / _RESOLUTION) + 2 * _BORDER
    if width * height > MAX_CELLS:
        return None
    corner = turn.transform(complex(_edge_below(low.real), _edge_below(low.imag)))
    origin = Pose(round(corner.real, 3), round(corner.imag, 3), yaw)
    return Grid(np.full((height, width), UNKNOWN, np.int8), _RESOLUTION, origin)


def _edge_below(lowest: float) -> float:
    """Place the grid's edge so that a wall at a round coordinate runs through cell middles."""
    return (round(lowest / _RESOLUTION) - _BORDER - 0.5) * _RESOLUTION


def _draw_outlines(grid: Grid, premises: Premises) -> None:
    """Draw every face exactly, and free all the floor that the vehicle could reach."""
    from scipy import ndimage

    site = premises.mapped
    _draw_lines(grid, site.sides())
    rims = site.centres[:, None] + site.radii[:, None] * _CIRCLE
    grid.cells[_cells_at(grid, rims.ravel())] = OCCUPIED
    regions, _ = ndimage.label(grid.cells == UNKNOWN)
    on_the_floor = _cells_at(grid, premises.mapping_ways[0][:1])
    grid.cells[regions == regions[on_the_floor]] = FREE


def _draw_plan(grid: Grid, premises: Premises) -> None:
    """Draw black boxes and lines on white. A box takes the cells whose middles it covers."""
    grid.cells[:] = FREE
    _draw_lines(grid, premises.drawing.lines)
    for box in premises.drawing.filled:
        low, high = bounds(_in_cells(grid, box))
        rows = slice(round(low.imag), round(high.imag))
        columns = slice(round(low.real), round(high.real))
        grid.cells[rows, columns] = OCCUPIED


def _draw_by_slam(grid: Grid, premises: Premises, rng: np.random.Generator) -> None:
    """Count the beams of a mapping drive that end in each cell, and those that pass through."""
    scene = Scene(premises.mapped, _MAPPING_REACH)
    hits = np.zeros(grid.cells.size, np.int32)
    passes = np.zeros(grid.cells.size, np.int32)
    places = [points_along(way, _MAPPING_SPACING) for way in premises.mapping_ways]
    for place in np.concatenate(places):
        pose = Pose(place.real, place.imag, rng.uniform(-math.pi, math.pi))
        ranges = scene.cast(pose, _MAPPING_BEAMS).nearest()
        ranges += rng.normal(0.0, _MAPPING_RANGE_DEVIATION, len(ranges))
        believed = pose.compose(Pose(*rng.normal(0.0, _MAPPING_POSE_DEVIATION)))
        returned = ranges < _MAPPING_REACH
        ends = believed.transform(np.asarray(_MAPPING_BEAMS[returned] * ranges[returned], complex))
        _count(hits, _flat_indices(grid, *_cells_at(grid, ends)))
        _count(passes, _cells_passed(grid, believed, np.minimum(ranges, _MAPPING_REACH)))
    occupied = hits > _OCCUPIED_HIT_SHARE * (hits + passes)
    grid.cells[passes.reshape(grid.cells.shape) > 0] = FREE
    grid.cells[occupied.reshape(grid.cells.shape)] = OCCUPIED


def _cells_passed(grid: Grid, pose: Pose, ranges: Floats) -> Indices:
    """Return the flat index of a cell for each cell's length that a mapping beam goes freely."""
    start = _in_cells(grid, np.array([pose.position]))
    directions = _MAPPING_BEAMS * np.exp(1j * (pose.yaw - grid.origin.yaw))
    counts = np.maximum(ranges / grid.resolution, 0).astype(np.intp)
    steps = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    columns = (start.real + steps * np.repeat(directions.real, counts)).astype(np.intp)
    rows = (start.imag + steps * np.repeat(directions.imag, counts)).astype(np.intp)
    return _flat_indices(grid, rows, columns)


def _flat_indices(grid: Grid, rows: Indices, columns: Indices) -> Indices:
    return np.clip(rows * grid.cells.shape[1] + columns, 0, grid.cells.size - 1)


def _count(counts: NDArray[np.int32], cells: Indices) -> None:
    """Add one for each time that a cell is named. `np.add.at` is slow in NumPy 1."""
    if len(cells):
        first = cells.min()
        added = np.bincount(cells - first)
        counts[first : first + len(added)] += added


def _draw_lines(grid: Grid, sides: Points) -> None:
    for side in sides:
        grid.cells[_cells_at(grid, divided(side, _RESOLUTION / 4)[:, 0])] = OCCUPIED


def _in_cells(grid: Grid, points: Points) -> Points:
    """Express points of the map as column + i times row."""
    return (points - grid.origin.position) * np.exp(-1j * grid.origin.yaw) / grid.resolution


def _cells_at(grid: Grid, points: Points) -> tuple[Indices, Indices]:
    places = _in_cells(grid, points)
    return places.imag.astype(np.intp), places.real.astype(np.intp)
