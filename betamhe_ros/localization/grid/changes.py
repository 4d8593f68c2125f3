"""Where the grid is out of date: walls that beams keep passing through, and new ones."""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.grid.beam_model import Beams
from betamhe_ros.localization.grid.map import OCCUPIED, middles
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.outputs import WallChanges
from betamhe_ros.registration.geometry import Indices, Points
from betamhe_ros.registration.rasters import flat_indices

PATCH = 0.2  # m
PERIOD = 1.0  # s between looks
LASTING = 3  # looks that must show a change; people move on sooner
PLACES = 64  # along a beam, at which it is looked at
GOLDEN = 0.618034  # its multiples fill the gaps between those places most evenly
STEEP = 0.5  # the least cosine between a beam and the normal of a wall that it passes through
CLEARED = 0.3  # m by which beams must pass a new wall to show that it has gone again


class Changes:
    """For each patch of the grid, how many more looks have shown it changed than refuted that."""

    def __init__(self, walls: Walls) -> None:
        self._walls, self._noted = walls, -np.inf
        self._phase = 0.0
        self._shape = tuple(int(side * walls.cell / PATCH) + 1 for side in walls.index.shape)
        self._gone, self._appeared = np.zeros((2, *self._shape), dtype=np.int8)

    def is_due(self, time: float) -> bool:
        return abs(time - self._noted) >= PERIOD

    def note(self, time: float, beams: Beams) -> None:
        self._noted, walls, rays = time, self._walls, beams.ends - beams.lidar
        # Places along each beam, and other ones each time
        lengths = 1 - CLEARED / np.maximum(np.abs(rays), CLEARED)
        self._phase = (self._phase + GOLDEN) % 1
        shares = (np.arange(PLACES) + self._phase) / PLACES
        crossed = np.outer(rays * lengths, shares) + beams.lidar
        walled = walls.occupancy.take(walls.cells(crossed)) == OCCUPIED
        passed, directions = crossed[walled], np.exp(1j * np.angle(rays[walled.nonzero()[0]]))
        # A beam may graze a wall that stands, or a post that is drawn too wide.
        nearest = walls.nearest(passed)
        passed = passed[np.abs((walls.surfels.normals[nearest] * directions.conj()).real) > STEEP]
        hits, before, short, _ = beams.classes
        ends = self._patches(beams.ends)
        hit, new = ends[hits > 0.5], ends[(before + short > 0) & (hits < 0.02)]
        gone = set(self._patches(passed).tolist()).difference(hit.tolist())
        _revise(self._gone.ravel(), np.fromiter(gone, np.intp), hit)
        _revise(self._appeared.ravel(), new, self._patches(crossed))

    def found(self) -> WallChanges:
        gone, appeared = (
            self._walls.frame.transform(middles(rows, columns, PATCH))
            for rows, columns in map(np.nonzero, (self._gone >= LASTING, self._appeared >= LASTING))
        )
        return WallChanges(gone, appeared, PATCH)

    def _patches(self, points: Points) -> Indices:
        return flat_indices(self._walls.frame.inverse().transform(points) / PATCH, self._shape)


def _revise(record: np.ndarray, shown: Indices, refuted: Indices) -> None:
    """The count is bounded, so that a change which is undone is soon withdrawn."""
    before, refuted = record[shown], refuted[record.take(refuted) > 0]
    record[refuted] = np.maximum(record[refuted] - 2, 0)
    record[shown] = np.minimum(before + 1, 2 * LASTING)
