"""How much a view speaks for a pose on a grid: returns on walls, less beams through walls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.grid.map import FREE, OCCUPIED
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.references.reference import Evidence
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose

TOLERANCE = (0.04, 0.004)  # m, and m for each metre of range, by which a return misses its wall
BEHIND = 0.25  # m by which a return must lie behind a wall to have passed through it
MAX_STEPS = 360  # along one beam
PATCH = 1.5  # m; the side of a square of floor that counts as one feature
# The evidence of about a metre of surface, by where it lies. Goods often stand before a wall,
# and people on open floor, but a beam seldom passes through a wall.
ON_WALL, BEFORE_WALL, OFF_WALLS, THROUGH_WALL = 1.5, 0.15, -2.0, -4.5
MAX_LENGTH = 0.4  # m; a far return stands for no more surface than this


class Beams(NamedTuple):
    """What became of each sample of an outline, in the frame of the walls."""

    lidar: complex
    ends: Points
    hits: Floats  # from 0 to 1
    crossed: Indices  # the first occupied cell that it passed through, or -1
    short: Floats  # 1 where it ended on free floor


def trace(walls: Walls, view: DeskewedScan, pose: Pose) -> Beams:
    outline = view.outline
    ends, lidar = pose.transform(outline.points), pose.transform(view.origin)
    tolerances = TOLERANCE[0] + TOLERANCE[1] * outline.ranges
    hits = np.exp(-0.5 * walls.misses(ends) / tolerances**2)
    # A beam that ends on a wall may graze others on its way, so only the rest are followed.
    rest = (hits < 0.2).nonzero()[0]
    crossed = np.full(len(ends), -1)
    if len(rest):
        ranges = np.maximum(outline.ranges[rest], 1e-3)
        lengths = np.maximum(ranges - BEHIND, 0.0)
        count = min(int(lengths.max() / walls.cell) + 2, MAX_STEPS)
        cells = walls.cells(
            lidar + ((ends[rest] - lidar) * lengths / ranges)[:, None] * np.linspace(0, 1, count)
        )
        blocked = walls.occupancy.take(cells) == OCCUPIED
        first = np.arange(len(rest)), blocked.argmax(axis=1)
        crossed[rest] = np.where(blocked[first], cells[first], -1)
    short = (1 - hits) * (crossed < 0) * (walls.occupancy.take(walls.cells(ends)) == FREE)
    return Beams(lidar, ends, hits, crossed, short)


def evidence_of(walls: Walls, view: DeskewedScan, beams: Beams) -> Evidence:
    """Features have negative numbers, which no landmark has."""
    weights = 2 * np.sqrt(np.minimum(view.outline.lengths, MAX_LENGTH) * view.outline.shares)
    through = beams.crossed >= 0
    rows, columns = np.divmod(beams.crossed, walls.index.shape[1])
    places = np.where(through, (columns + 1j * rows) * walls.cell, beams.ends) / PATCH
    patches, which = np.unique(
        np.floor(places.real).astype(np.intp) + 2**20 * np.floor(places.imag).astype(np.intp),
        return_inverse=True,
    )
    before, passed = beams.short * walls.beside(beams.ends), (1 - beams.hits) * through
    gains = ON_WALL * beams.hits + BEFORE_WALL * before + THROUGH_WALL * passed
    found = np.bincount(which, weights * gains)
    missed = np.bincount(which, weights * OFF_WALLS * (1 - beams.hits - before - passed))
    features = -(2**50) + 2 * patches
    return Evidence(
        dict(zip(features.tolist(), found.tolist(), strict=True)),
        dict(zip((features + 1).tolist(), missed.tolist(), strict=True)),
    )
