"""Correlative search of a whole grid, from coarse to fine over a pyramid of score images."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.correlative import OCTANTS, PROBES, Progress, evenly_chosen
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose, suppress_duplicates
from betamhe_ros.registration.rasters import dilate, flat_indices, max_pool

FINEST_CELL = 0.1  # m
COARSEST_CELL = 0.4  # m
REACH = 25.0  # m; further returns would ask for too many headings
SAME_PLACE_DISTANCE = 0.4  # m; closer results are one place, if they are also within
SAME_PLACE_ANGLE = 0.15  # rad

# What a probe scores. On the coarsest level the sum over all probes must fit in a byte.
ON_WALL = 4
BESIDE_WALL = 3
BEFORE_WALL = 2  # two cells away, where goods may stand by now
CROSSED_FREE_FLOOR = 3  # for a probe partway along a beam

# The beam search keeps this many poses of the coarsest level, and a third at each finer level.
LEAST_KEPT = 1500
KEPT_PER_SQUARE_METRE = 0.5
POINTS_PER_FINE_PROBE = 3  # on the finer levels, a larger view gets more probes

# What each operation takes on a typical computer, in seconds
CALL_COST = 1.5e-6
CELL_SUM_COST = 8e-11
LOOKUP_COST = 1.2e-8
POSES_PER_SLICE = 2000  # that are scored between two yields

_RETURN_IMAGE = 0
_CROSSED_IMAGE = 1


class _Level(NamedTuple):
    cell: float  # m
    scores: NDArray[np.uint8]  # the two images, each with a rim of zeros


class _Probes(NamedTuple):
    """The places by which a pose is scored: returns, and places that beams crossed."""

    points: NDArray[np.complex64]
    images: Indices  # in which each one is looked up

    @classmethod
    def of(cls, ends: Points, lidars: Points, count: int) -> _Probes:
        ends = evenly_chosen(ends, count)
        lidars = evenly_chosen(lidars, count)
        long_beams = np.flatnonzero(np.abs(ends - lidars) > 1.0)[::2]
        shares = np.resize([0.75, 0.5], len(long_beams))
        crossed = lidars[long_beams] + shares * (ends - lidars)[long_beams]
        images = np.repeat([_RETURN_IMAGE, _CROSSED_IMAGE], [len(ends), len(crossed)])
        return cls(np.append(ends, crossed).astype(np.complex64), images)


class GridSearch:
    """The coarsest level is scored in full. Each finer one branches only the best poses so far."""

    def __init__(self, cells: NDArray[np.int8], resolution: float, origin: Pose) -> None:
        """`cells` is above 0 on walls and 0 on free floor. `origin` is the corner of the first."""
        pooled = max(round(FINEST_CELL / resolution), 1)
        cells = max_pool(cells, pooled)
        cell = resolution * pooled
        floor = cells == 0
        # No beam ends deep inside a wall or a rack that is drawn as a filled box.
        cells = np.where(dilate(cells <= 0, 1), cells, -1).astype(np.int8)
        self._origin = origin
        self.area = max(np.count_nonzero(floor) * cell**2, 1.0)  # m² of free floor
        self._levels: list[_Level] = []  # the coarsest first
        while not self._levels or cell < math.sqrt(2) * COARSEST_CELL:
            self._levels.insert(0, _Level(cell, _score_images(cells)))
            self._coarse_floor = np.pad(floor, 1)
            cells = max_pool(cells, 2)
            floor = max_pool(floor, 2)
            cell *= 2

    def search(
        self, points: Points, lidars: complex | Points, count: int
    ) -> Generator[Progress, None, Floats]:
        """Return the `count` best distinct poses of the vehicle, as rows of x, y and yaw.

        `points` are returns in the vehicle's frame, and `lidars` is where each was seen from.
        """
        viewpoints = np.broadcast_to(np.asarray(lidars, dtype=complex), points.shape)
        # The search places one viewpoint on each cell of free floor, and turns the rest about it.
        pivot = complex(viewpoints[len(points) // 2]) if len(points) else 0j
        near = np.abs(points - pivot) < REACH
        ends = points[near] - pivot
        viewpoints = viewpoints[near] - pivot
        if len(ends) < 3:
            return np.empty((0, 3))

        kept = round(LEAST_KEPT + KEPT_PER_SQUARE_METRE * self.area)
        lever = max(float(np.quantile(np.abs(ends), 0.8)), 2.0)
        heading_step = 1.5 * self._levels[0].cell / lever
        poses = yield from self._exhaustive(
            _Probes.of(ends, viewpoints, PROBES), heading_step, kept
        )

        probes = _Probes.of(ends, viewpoints, max(PROBES, len(ends) // POINTS_PER_FINE_PROBE))
        for level in self._levels[1:]:
            parent_cell = np.array([2 * level.cell, 2 * level.cell, heading_step])
            children = (poses[:, None] + OCTANTS * parent_cell).reshape(-1, 3)
            scores = []
            for part in np.array_split(children, len(children) // POSES_PER_SLICE + 1):
                scores.append(_scores(part, probes, level))
                yield Progress(LOOKUP_COST * len(part) * len(probes.points), share=0.9)
            heading_step /= 2
            kept //= 3
            ranking = np.argsort(-np.concatenate(scores), kind="stable")
            poses = children[ranking[: kept if level is not self._levels[-1] else LEAST_KEPT]]

        order = range(min(len(poses), LEAST_KEPT))
        poses = poses[
            suppress_duplicates(poses, order, SAME_PLACE_DISTANCE, SAME_PLACE_ANGLE, count)
        ]
        yaws = poses[:, 2] + self._origin.yaw
        pivots = self._origin.transform(poses[:, 0] + 1j * poses[:, 1])
        positions = pivots - pivot * np.exp(1j * yaws)
        return np.column_stack([positions.real, positions.imag, yaws])

    def _exhaustive(
        self, probes: _Probes, heading_step: float, most: int
    ) -> Generator[Progress, None, Floats]:
        """Return the best poses on the coarsest level, in the grid's frame, the best first."""
        cell, scores = self._levels[0]
        # The images are padded and flattened, so that trying a probe at every cell is one addition.
        margin = math.ceil(float(np.abs(probes.points).max()) / cell) + 2
        padded = np.pad(scores, ((0, 0), (margin + 1, margin + 1), (0, margin)))
        flat_scores = padded.ravel()
        row_length = padded.shape[2]
        is_floor = np.pad(self._coarse_floor, ((0, 0), (0, margin))).ravel().astype(np.uint8)
        cell_count = len(is_floor)

        yaws = np.linspace(-math.pi, math.pi, math.ceil(math.tau / heading_step), endpoint=False)
        turned = np.exp(1j * yaws)[:, None] * probes.points / cell
        shifts = (np.rint(turned.imag) * row_length + np.rint(turned.real)).astype(np.intp)
        shifts += (margin + 1) * row_length + probes.images * padded[0].size

        best = _BestPoses(most)
        for heading, probe_shifts in enumerate(shifts.tolist()):
            totals = np.zeros(cell_count, np.uint8)
            for shift in probe_shifts:
                totals += flat_scores[shift : shift + cell_count]
            best.offer(totals * is_floor, heading)
            cost = (len(probe_shifts) + 20) * (CALL_COST + CELL_SUM_COST * cell_count)
            yield Progress(cost, share=0.9 * heading / len(yaws))
        best.prune()
        rows, columns = np.divmod(best.cells, row_length)
        return np.column_stack([(columns - 0.5) * cell, (rows - 0.5) * cell, yaws[best.headings]])


class _BestPoses:
    """The best cells and headings so far. After `prune` they are in order, the best first."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._score_to_beat = 0
        self._scores = np.empty(0, np.uint8)
        self.cells = np.empty(0, np.intp)
        self.headings = np.empty(0, np.intp)

    def offer(self, scores: NDArray[np.uint8], heading: int) -> None:
        cells = np.flatnonzero(scores > self._score_to_beat)
        self._scores = np.concatenate([self._scores, scores[cells]])
        self.cells = np.concatenate([self.cells, cells])
        self.headings = np.concatenate([self.headings, np.full(len(cells), heading)])
        if len(self.cells) > 2 * self._most:
            self.prune()

    def prune(self) -> None:
        order = np.argsort(255 - self._scores, kind="stable")[: self._most]
        self._scores = self._scores[order]
        self.cells = self.cells[order]
        self.headings = self.headings[order]
        if len(order) == self._most:
            self._score_to_beat = self._scores.item(-1)


def _score_images(cells: NDArray[np.int8]) -> NDArray[np.uint8]:
    """Return what a return scores in each cell, and what a beam scores that crosses it."""
    walls = cells > 0
    free = cells == 0
    returns = BEFORE_WALL * (dilate(walls, 2) & free).astype(np.uint8)
    returns[dilate(walls, 1)] = BESIDE_WALL
    returns[walls] = ON_WALL
    crossed = CROSSED_FREE_FLOOR * free.astype(np.uint8)
    return np.pad(np.stack([returns, crossed]), ((0, 0), (1, 1), (1, 1)))


def _scores(poses: Floats, probes: _Probes, level: _Level) -> NDArray[np.int16]:
    rotations = (np.exp(1j * poses[:, 2:]) / level.cell).astype(np.complex64)
    positions = (poses[:, :1] + 1j * poses[:, 1:2]) / level.cell + (1 + 1j)  # past the rim
    points = rotations * probes.points + positions.astype(np.complex64)
    cells = flat_indices(points, level.scores.shape[1:]) + probes.images * level.scores[0].size
    return level.scores.take(cells).sum(axis=1, dtype=np.int16)
