"""Where on the whole grid a view may have been taken: every place and heading, coarsely."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.localization.grid.map import FREE, OCCUPIED, middles
from betamhe_ros.localization.grid.walls import Walls, grown
from betamhe_ros.localization.references.surfaces import placed
from betamhe_ros.localization.references.sweep import Work
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Floats, Points

REACH = 16.0  # m; further returns would ask for too many headings
PROBES = 42  # returns that are tried, and half as many places that their beams crossed
# What a return scores on a wall, beside one, and before one, where goods may stand by now.
# A place that a beam crossed scores CLEAR on open floor. The sum must fit in a byte.
ON, BESIDE, BEFORE, CLEAR = 4, 3, 2, 3
SLICE = 100_000_000  # cells that are summed in one scan
CALL = 20_000  # cells that could be summed in the time that it takes to begin
LARGE = 300_000  # cells, among which to find the best is a scan's work
SHORTLIST = 80


class Search:
    def __init__(self, walls: Walls) -> None:
        self._done = 0  # cells summed in this scan
        self._walls, self._cell = walls, walls.coarse_cell
        occupied, self._free = walls.coarse == OCCUPIED, walls.coarse == FREE
        self.area = max(np.count_nonzero(self._free) * self._cell**2, 1.0)
        self._scores = np.zeros(occupied.shape, dtype=np.uint8)
        self._scores[walls.near_walls & self._free] = BEFORE
        self._scores[grown(occupied, 1)] = BESIDE
        self._scores[occupied] = ON
        # Side by side in one flat array, so that trying a probe everywhere is one addition.
        margin = math.ceil(REACH / self._cell) + 1
        images = np.stack([self._scores, CLEAR * self._free.astype(np.uint8)])
        padded = np.pad(images, ((0, 0), (margin + 1, margin + 1), (0, margin)))
        self._width, self._flat = padded.shape[2], padded.ravel()
        self._starts = (margin + 1) * self._width + np.array([0, padded[0].size])
        self._floor = np.pad(self._free, ((0, 0), (0, margin))).ravel().astype(np.uint8)

    def sweep(self, view: DeskewedScan) -> Work:
        """Rows of x, y and yaw in the frame of the walls."""
        (ends, crossed), self._done = _probes(view), 0
        if len(ends) < 3:
            return np.empty((0, 3))
        step = 1.5 * self._cell / max(np.sort(np.abs(ends)).item(len(ends) * 4 // 5), 2.0)
        yaws = np.linspace(-math.pi, math.pi, math.ceil(math.tau / step), endpoint=False)
        # A place keeps only its best heading, and an aisle looks the same both ways.
        forward = yield from self._best_places(yaws[: len(yaws) // 2], ends, crossed)
        backward = yield from self._best_places(yaws[len(yaws) // 2 :], ends, crossed)
        found = np.vstack([forward, backward])
        x, y, yaws, _ = found[np.argsort(-found[:, 3], kind="stable")[:SHORTLIST]].T
        bases = x + 1j * y - view.origin * np.exp(1j * yaws)
        return np.column_stack([bases.real, bases.imag, yaws])

    def _best_places(self, yaws: Floats, ends: Points, crossed: Points) -> Work:
        """Rows of the lidar's x and y, the vehicle's yaw, and the score."""
        cells = np.exp(1j * yaws)[:, None] * np.append(ends, crossed) / self._cell
        shifts = (np.rint(cells.imag) * self._width + np.rint(cells.real)).astype(np.intp)
        shifts += np.repeat(self._starts, [len(ends), len(crossed)])
        size, flat = len(self._floor), self._flat
        best, headings = np.zeros(size, np.uint8), np.zeros(size, np.int16)
        for heading, row in enumerate(shifts.tolist()):
            total = np.zeros(size, np.uint8)
            for shift in row:
                total += flat[shift : shift + size]
                self._done += size + CALL
                if self._done > SLICE:
                    self._done = 0
                    yield
            better = (total > best).nonzero()[0]
            best[better], headings[better] = total[better], heading
        if size > LARGE:
            yield
        places = self._peaks(best * self._floor)
        if size > LARGE:
            yield
        lidars = middles(*np.divmod(places, self._width), self._cell)
        return np.column_stack([lidars.real, lidars.imag, yaws[headings[places]], best[places]])

    def scores(self, poses: Floats, view: DeskewedScan) -> Floats:
        """The same sum for any poses."""
        ends, crossed = _probes(view)
        flat = self._walls.coarse_cells(placed(poses, np.append(ends, crossed) + view.origin))
        on_walls = self._scores.take(flat[:, : len(ends)]).sum(axis=1, dtype=float)
        return on_walls + CLEAR * self._free.take(flat[:, len(ends) :]).sum(axis=1)

    def _peaks(self, scores: np.ndarray) -> np.ndarray:
        """The best places, of which none is beside a better one."""
        counts = np.bincount(scores, minlength=256)[::-1].cumsum()
        least = max(255 - int(counts.searchsorted(20 * SHORTLIST)), 1)
        places = (scores >= least).nonzero()[0]
        around = (np.arange(-1, 2)[:, None] * self._width + np.arange(-1, 2)).ravel()
        places = places[
            scores[places] >= scores.take(places[:, None] + around, mode="clip").max(axis=1)
        ]
        return places[np.argsort(~scores[places], kind="stable")[:SHORTLIST]]


def _probes(view: DeskewedScan) -> tuple[Points, Points]:
    rays = view.outline.points[view.outline.ranges < REACH] - view.origin
    ends = (
        rays[np.unique(np.linspace(0, len(rays) - 1, PROBES).astype(np.intp))]
        if len(rays)
        else rays
    )
    long = ends[np.abs(ends) > 1.0][::2]
    return ends, long * np.resize([0.75, 0.5], len(long))
