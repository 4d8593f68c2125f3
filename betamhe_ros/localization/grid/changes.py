"""Where the grid is out of date: walls that beams keep passing through, and new ones."""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.grid.evidence import Beams
from betamhe_ros.localization.grid.map import OCCUPIED, middles
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.outputs import WallChanges
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Indices, Points

PATCH = 0.2  # m
LASTING = 3.0  # s for which a change is seen before it is shown; people move on sooner
MAX_TIME = 2 * LASTING  # so that a change which is undone is soon withdrawn
GLANCE = 1.1  # s; the most that one view counts for
PLACES = 64  # along a beam, at which it is looked at
CLEARED = 0.3  # m by which beams must pass a new wall to show that it has gone again


class Changes:
    """For each patch of the grid, the seconds for which it has looked different."""

    def __init__(self, walls: Walls) -> None:
        self._walls, self._noted = walls, 0.0
        self._random = np.random.default_rng(0)
        self._shape = tuple(int(side * walls.cell / PATCH) + 1 for side in walls.index.shape)
        self._gone, self._appeared = np.zeros((2, *self._shape), dtype=np.float32)

    def note(self, view: DeskewedScan, beams: Beams) -> None:
        seconds, self._noted = min(abs(view.time - self._noted), GLANCE), view.time
        walls, ends = self._walls, self._patches(beams.ends)
        # Places along each beam, and other ones each time
        lengths = np.maximum(1 - CLEARED / np.maximum(view.outline.ranges, CLEARED), 0.0)
        shares = (np.arange(PLACES) + self._random.random()) / PLACES
        crossed = np.outer((beams.ends - beams.lidar) * lengths, shares).ravel() + beams.lidar
        passed = crossed[walls.occupancy.take(walls.cells(crossed)) == OCCUPIED]
        # A post is drawn wider than it is, so beams pass through its cells.
        passed = passed[walls.roundness.take(walls.nearest(passed)) == 0]
        hit, short = ends[beams.hits > 0.5], ends[beams.short > 0.98]
        self._revise(self._gone.ravel(), np.setdiff1d(self._patches(passed), hit), hit, seconds)
        self._revise(self._appeared.ravel(), short, self._patches(crossed), seconds)

    @staticmethod
    def _revise(record: np.ndarray, shown: Indices, refuted: Indices, seconds: float) -> None:
        kept = record[shown]
        record[refuted] = np.maximum(record[refuted] - 2 * seconds, 0.0)
        record[shown] = np.minimum(kept + seconds, MAX_TIME)

    def found(self) -> WallChanges:
        places = []
        for record in (self._gone, self._appeared):
            rows, columns = np.nonzero(record >= LASTING)
            places.append(self._walls.frame.transform(middles(rows, columns, PATCH)))
        return WallChanges(places[0], places[1], PATCH)

    def _patches(self, points: Points) -> Indices:
        cells = (points.imag / PATCH).astype(np.intp), (points.real / PATCH).astype(np.intp)
        return np.ravel_multi_index(cells, self._shape, "clip")
