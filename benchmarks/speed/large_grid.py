"""A grid of 200 × 200 m at 5 cm: what it costs to track on, to hold and to load."""

from __future__ import annotations

import tempfile
import tracemalloc
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.editing import first_scans, start_pose
from benchmarks.speed.measuring import Ratio, in_turns, seconds, versus
from benchmarks.speed.pipeline import SETTINGS, TIMED_SCANS, ScanToPose
from benchmarks.speed.workload import Workload
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.formats.grids import GRID_FILE, GRID_IMAGE, read_grid, write_grid
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.registration.geometry import Pose

# In cells of 5 cm. Racks 2.2 m deep, between aisles of 3 m, give 0.4 m of wall a square metre.
_SIDE = 4000
_DEPTH = 44
_AISLE = 60
_LENGTHS = (100, 600)  # of the shortest rack and of the longest
_THICKNESS = 2
_STOPS = 25  # along each side, 8 m apart, so that returns land all over the site


def large_grid(hall: Grid) -> Grid:
    """Draw rows of racks of random lengths, around a hall that keeps its place in the map."""
    cells = np.full((_SIDE, _SIDE), FREE, np.int8)
    random = np.random.default_rng(0)
    for row in range(_AISLE, _SIDE - _AISLE, _DEPTH + _AISLE):
        column = _AISLE
        while column < _SIDE:
            length = int(random.integers(*_LENGTHS))
            rack = cells[row : row + _DEPTH, column : column + length]
            rack[:] = OCCUPIED
            rack[_THICKNESS:-_THICKNESS, _THICKNESS:-_THICKNESS] = UNKNOWN
            column += length + _AISLE
    height, width = hall.cells.shape
    middle = _SIDE // 2
    cells[middle : middle + height, middle : middle + width] = hall.cells
    corner = Pose(-middle * hall.resolution, -middle * hall.resolution)
    return Grid(cells, hall.resolution, hall.origin.compose(corner))


def among_buildings(own: Grid, other: Grid) -> Grid:
    """Fill a site with buildings, of which `own` keeps its place in the map.

    The rest are `other` and the mirror image of `own`, in all four orientations.
    """
    side = max(*own.cells.shape, *other.cells.shape)
    cells = np.full((_SIDE, _SIDE), UNKNOWN, np.int8)
    corners = range(0, _SIDE - side + 1, side)
    for number, (row, column) in enumerate(product(corners, corners)):
        building = np.rot90((other.cells, own.cells[::-1])[number % 2], number // 2)
        building = building if number else own.cells
        cells[row:, column:][: len(building), : building.shape[1]] = building
    return Grid(cells, own.resolution, own.origin)


def measure(workload: Workload) -> Iterator[Ratio]:
    grid = large_grid(workload.grid)
    events = list(first_scans(workload.events, workload.size(TIMED_SCANS)))
    large, small = in_turns(
        *(ScanToPose(events, no_landmarks(), each) for each in (grid, workload.grid)),
        rounds=workload.size(9),
    )
    walls = f"{versus(large, small)}; {np.mean(grid.cells == OCCUPIED):.1%} of the cells are wall"
    yield Ratio(
        "Tracking on a grid of 200 × 200 m against the warehouse's", large / small, 1.2, walls
    )

    scans = [e for e in detected(workload.events, SETTINGS.detector) if isinstance(e, Detections)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_grid(folder, grid)
        load = partial(_loaded, folder, start_pose(events), scans[0])
        ours, image = in_turns(
            partial(seconds, load),
            partial(seconds, lambda: np.array(Image.open(folder / GRID_IMAGE))),
        )
        yield Ratio(
            "Loading it, up to the first scan's answer, against reading its image",
            ours / image,
            30,
            versus(ours, image),
        )
        tracemalloc.start()
        localizer = load()
        fresh = tracemalloc.get_traced_memory()[0]
        _visit_all_over(localizer, grid, scans[1:], workload.size(_STOPS))
        held, peak = (size / grid.cells.size for size in tracemalloc.get_traced_memory())
        tracemalloc.stop()
    detail = f"{fresh / grid.cells.size:.1f} at the start, and {peak:.1f} at the peak"
    yield Ratio("Its memory after scans all over it", held, 16, detail, unit=" bytes a cell")


def _loaded(folder: Path, start: Pose, scan: Detections) -> Localizer:
    localizer = Localizer(no_landmarks(), SETTINGS.localizer, read_grid(folder / GRID_FILE))
    localizer.start_at(start)
    localizer.update(scan)
    return localizer


def _visit_all_over(
    localizer: Localizer, grid: Grid, scans: Sequence[Detections], stops: int
) -> None:
    """Walls are prepared where returns land, so memory grows with the ground that is covered."""
    along = ((np.arange(stops) + 0.5) * _SIDE * grid.resolution / stops).tolist()
    for (x, y), scan in zip(product(along, along), scans, strict=False):
        localizer.start_at(grid.origin.compose(Pose(x, y)))
        localizer.update(scan)
