"""Correlative search: score a lattice of poses, to find starts for the scan matcher."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Points, Pose, placed, suppress_duplicates
from betamhe_ros.registration.icp import Source
from betamhe_ros.registration.rasters import dilate, flat_indices, max_pool
from betamhe_ros.registration.surfaces import Surfaces

PROBES = 42  # points of a scan by which poses are scored
MAX_POSES = 1000  # around a guess

CELLS = (0.4, 0.2, 0.1)  # m, of the levels of the pyramid
REACH = 16.0  # m; further returns would ask for too many headings
# What a return scores on a wall, beside one, and a cell further, where goods may stand by now.
# A place that its beam crossed scores CLEAR on free floor. The sum must fit in a byte.
ON, BESIDE, BEFORE, CLEAR = 4, 3, 2, 3
BEAM_WIDTH = (1500, 0.5)  # poses kept at each level: so many, and so many more for each m² of floor
# The cost of one step, in seconds of a typical computer: a call, a cell summed, a point looked up
CALL, SUM, LOOKUP = 1.5e-6, 8e-11, 1.2e-8

_Result = TypeVar("_Result")


class Progress(NamedTuple):
    """What a search yields now and then, so that its caller can spread it over several scans.

    The cost is counted and not timed, so that a result does not depend on the machine.
    """

    seconds: float  # since the last
    share: float  # of the whole that is done


def finish(search: Generator[Progress, None, _Result]) -> _Result:
    """Run a search to its end."""
    try:
        while True:
            next(search)
    except StopIteration as finished:
        return finished.value


def search_near(
    source: Source, target: Surfaces, guess: Belief, spacing: tuple[float, float], count: int,
    depth: float = 0.0, most: int = MAX_POSES,
) -> Floats:  # fmt: skip
    """The best `count` distinct rows of x, y and yaw, of a lattice that covers a guess.

    `spacing` is in m and rad. It is wider where the guess would take more than `most` poses.
    """
    poses, spacing = _lattice(guess, spacing, most)
    points = placed(poses, np.append(source.lidar, _evenly(source.points, PROBES)))
    misses = target.correspond(points[:, 1:], points[:, :1], depth).squared_distances
    scores = np.exp(-0.5 / spacing[0] ** 2 * misses).sum(axis=1)
    order = np.argsort(-scores, kind="stable")[: 10 * count].tolist()
    return poses[suppress_duplicates(poses, order, 1.5 * spacing[0], 1.5 * spacing[1], count)]


class GridSearch:
    """Every place and heading on a grid, from coarse to fine over a pyramid.

    The coarsest level is scored in full. Each finer one branches only the best poses so far.
    """

    def __init__(self, cells: NDArray[np.int8], resolution: float, origin: Pose) -> None:
        """`cells` is above 0 on walls and 0 on free floor. `origin` is its corner."""
        size = max(round(CELLS[-1] / resolution), 1)
        cells, cell = max_pool(cells, size), resolution * size
        self._origin, self._levels = origin, list[tuple[float, NDArray[np.uint8]]]()
        self.area = max(np.count_nonzero(cells == 0) * cell**2, 1.0)  # m² of free floor
        floor = cells == 0
        while not self._levels or cell < 1.4 * CELLS[0]:
            self._levels.insert(0, (cell, _score_images(cells)))
            self._floor = np.pad(floor, 1)
            cells, floor, cell = max_pool(cells, 2), max_pool(floor, 2), 2 * cell

    def search(self, rays: Points, lidar: complex, count: int) -> Generator[Progress, None, Floats]:
        """The best `count` distinct rows of the vehicle's x, y and yaw. `rays` run from the
        `lidar` to its returns, in the vehicle's frame."""
        ends = _evenly(rays[np.abs(rays) < REACH], PROBES)
        if len(ends) < 3:
            return np.empty((0, 3))
        long = ends[np.abs(ends) > 1.0][::2]
        probes = np.append(ends, long * np.resize([0.75, 0.5], len(long))).astype(np.complex64)
        images = np.repeat([0, 1], [len(ends), len(long)])  # by which each probe is scored
        width, cell = round(BEAM_WIDTH[0] + BEAM_WIDTH[1] * self.area), self._levels[0][0]
        step = 1.5 * cell / max(np.sort(np.abs(ends)).item(len(ends) * 4 // 5), 2.0)
        poses = yield from self._exhaustive(probes, images, step, width)
        for cell, scores in self._levels[1:]:
            step, width = step / 2, width // 3
            children = (poses[:, None] + _CORNERS * (cell, cell, step)).reshape(-1, 3)
            totals = []
            for part in np.array_split(children, len(children) // 2000 + 1):
                totals.append(_scores(part, probes, images, scores, cell))
                yield Progress(LOOKUP * len(part) * len(probes), 0.9)
            poses = children[np.argsort(~np.concatenate(totals), kind="stable")[:width]]
        poses = poses[suppress_duplicates(poses, range(min(len(poses), 1000)), 0.4, 0.15, count)]
        yaws = poses[:, 2] + self._origin.yaw
        places = self._origin.transform(poses[:, 0] + 1j * poses[:, 1]) - lidar * np.exp(1j * yaws)
        return np.column_stack([places.real, places.imag, yaws])

    def _exhaustive(
        self, probes: NDArray[np.complex64], images: NDArray[np.intp], step: float, width: int
    ) -> Generator[Progress, None, Floats]:
        """The lidar's best poses on the coarsest level, in the grid's frame, the best first."""
        cell, scores = self._levels[0]
        # In one flat array, to try a probe at every place is one addition.
        margin = math.ceil(float(np.abs(probes).max()) / cell) + 2
        padded = np.pad(scores, ((0, 0), (margin + 1, margin + 1), (0, margin)))
        floor = np.pad(self._floor, ((0, 0), (0, margin))).ravel().astype(np.uint8)
        columns, flat, size = padded.shape[2], padded.ravel(), len(floor)
        yaws = np.linspace(-math.pi, math.pi, math.ceil(math.tau / step), endpoint=False)
        turned = np.exp(1j * yaws)[:, None] * probes / cell
        shifts = (np.rint(turned.imag) * columns + np.rint(turned.real)).astype(np.intp)
        shifts += (margin + 1) * columns + images * padded[0].size
        kept, least = np.empty((3, 0), np.intp), 0  # rows of score, place and heading
        for heading, row in enumerate(shifts.tolist()):
            total = np.zeros(size, np.uint8)
            for shift in row:
                total += flat[shift : shift + size]
            total *= floor
            places = (total > least).nonzero()[0]
            kept = np.hstack([kept, [total[places], places, np.full(len(places), heading)]])
            if kept.shape[1] > 2 * width or heading == len(yaws) - 1:
                kept = kept[:, np.argsort(~kept[0].astype(np.uint8), kind="stable")[:width]]
                least = kept.item(0, -1) if kept.shape[1] == width else 0
            yield Progress((len(row) + 20) * (CALL + SUM * size), 0.9 * heading / len(yaws))
        rows, across = np.divmod(kept[1], columns)
        return np.column_stack([(across - 0.5) * cell, (rows - 0.5) * cell, yaws[kept[2]]])


_CORNERS = np.mgrid[:2, :2, :2].reshape(3, -1).T - 0.5


def _score_images(cells: NDArray[np.int8]) -> NDArray[np.uint8]:
    """What a return scores in each cell, and what a beam that crosses it. The rim scores 0."""
    walls, free = cells > 0, cells == 0
    scores = BEFORE * (dilate(walls, 2) & free).astype(np.uint8)
    scores[dilate(walls, 1)] = BESIDE
    scores[walls] = ON
    return np.pad(np.stack([scores, CLEAR * free.astype(np.uint8)]), ((0, 0), (1, 1), (1, 1)))


def _scores(
    poses: Floats,
    probes: NDArray[np.complex64],
    images: NDArray[np.intp],
    scores: NDArray[np.uint8],
    cell: float,
) -> NDArray[np.uint8]:
    points = (np.exp(1j * poses[:, 2:]) / cell).astype(np.complex64) * probes
    points += ((poses[:, :1] + 1j * poses[:, 1:2]) / cell + (1 + 1j)).astype(np.complex64)
    cells = flat_indices(points, scores.shape[1:]) + images * scores[0].size
    return scores.take(cells).sum(axis=1, dtype=np.uint8)


def _evenly(points: Points, most: int) -> Points:
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).astype(np.intp)]


def _lattice(
    guess: Belief, spacing: tuple[float, float], most: int
) -> tuple[Floats, tuple[float, float]]:
    """Poses that cover 2.5 standard deviations of a guess, and how far apart they are."""
    variances, directions = np.linalg.eigh(guess.covariance[:2, :2])
    reaches = 2.5 * np.sqrt(np.append(variances, guess.covariance[2, 2]))
    reaches[2], steps = min(reaches[2], np.pi), np.array([spacing[0], *spacing])
    while (2 * (counts := np.floor(reaches / steps + 0.3)) + 1).prod() > most:
        steps *= 1.1
    axes = [step * np.arange(-n, n + 1) for step, n in zip(steps, counts, strict=True)]
    poses = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    poses[:, :2] = poses[:, :2] @ directions.T
    return poses + guess.pose, (steps.item(0), steps.item(2))
