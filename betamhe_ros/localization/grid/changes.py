"""Where the grid is out of date: walls that beams keep passing through, and new ones."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.grid.beam_model import Beams, Outcome
from betamhe_ros.localization.grid.map import OCCUPIED, middles
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.outputs import WallChanges
from betamhe_ros.registration.geometry import Indices, Points
from betamhe_ros.registration.rasters import flat_indices

PATCH = 0.2  # m
LOOK_PERIOD = 1.0  # s between looks, at the least
LASTING_LOOKS = 3  # that must show a change; people move on sooner
PLACES_ALONG_BEAM = 64  # at which it is looked at
GOLDEN_RATIO = 0.618034  # its multiples fill the gaps between those places most evenly
MIN_INCIDENCE = 0.5  # the cosine between a beam and the normal of a wall that it passes through
CLEARANCE = 0.3  # m by which beams must pass a new wall to show that it has gone again


class Changes:
    """For each patch of the grid, how many more looks have shown it changed than refuted that."""

    def __init__(self, walls: Walls) -> None:
        self._walls = walls
        self._looked_at = -np.inf
        self._phase = 0.0
        self._shape = tuple(int(side * walls.cell / PATCH) + 1 for side in walls.index.shape)
        self._gone = np.zeros(self._shape, dtype=np.int8)
        self._appeared = np.zeros(self._shape, dtype=np.int8)

    def is_due(self, time: float) -> bool:
        return abs(time - self._looked_at) >= LOOK_PERIOD

    def note(self, time: float, beams: Beams) -> None:
        """Take a look: the beams of one scan, at one pose."""
        self._looked_at = time
        lidars = beams.lidars[0]
        rays = beams.ends[0] - lidars
        crossed = lidars[:, None] + self._along(rays)
        passed = self._walls_passed(crossed, rays)

        outcomes = beams.outcomes[:, 0]
        hits = outcomes[Outcome.HIT]
        stopped = outcomes[[Outcome.BEFORE, Outcome.BEHIND, Outcome.SHORT]].any(axis=0)
        ends = self._patches(beams.ends[0])
        standing = ends[hits > 0.5]
        new = ends[stopped & (hits < 0.02)]
        gone = np.setdiff1d(self._patches(passed), standing)
        _revise(self._gone.ravel(), shown=gone, refuted=standing)
        _revise(self._appeared.ravel(), shown=new, refuted=self._patches(crossed))

    def found(self) -> WallChanges:
        return WallChanges(self._lasting(self._gone), self._lasting(self._appeared), PATCH)

    def _along(self, rays: Points) -> Points:
        """Return a row of places along each ray, which are other ones at each look."""
        self._phase = (self._phase + GOLDEN_RATIO) % 1
        shares = (np.arange(PLACES_ALONG_BEAM) + self._phase) / PLACES_ALONG_BEAM
        cleared = 1 - CLEARANCE / np.maximum(np.abs(rays), CLEARANCE)
        return np.outer(rays * cleared, shares)

    def _walls_passed(self, crossed: Points, rays: Points) -> Points:
        """Leave out grazing beams, which may cut a standing wall or a post that is too wide."""
        walls = self._walls
        is_walled = walls.occupancy.take(walls.cells(crossed)) == OCCUPIED
        passed = crossed[is_walled]
        directions = np.exp(1j * np.angle(rays[is_walled.nonzero()[0]]))
        nearest = walls.nearest(passed)
        incidences = np.abs((walls.surfels.normals[nearest] * directions.conj()).real)
        return passed[incidences > MIN_INCIDENCE]

    def _lasting(self, record: NDArray[np.int8]) -> Points:
        rows, columns = np.nonzero(record >= LASTING_LOOKS)
        return self._walls.frame.transform(middles(rows, columns, PATCH))

    def _patches(self, points: Points) -> Indices:
        return flat_indices(self._walls.frame.inverse().transform(points) / PATCH, self._shape)


def _revise(record: NDArray[np.int8], shown: Indices, refuted: Indices) -> None:
    """The count is bounded, so that a change which is undone is soon withdrawn."""
    counts_of_shown = record[shown]
    refuted = refuted[record.take(refuted) > 0]
    record[refuted] = np.maximum(record[refuted] - 2, 0)
    record[shown] = np.minimum(counts_of_shown + 1, 2 * LASTING_LOOKS)
