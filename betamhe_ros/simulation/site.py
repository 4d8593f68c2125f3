"""What stands where: walls, pallets, cones, and posts that look like cones. Points are x + iy."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from betamhe_ros.formats.grid_images import MAX_CELLS
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.settings import DetectorSettings
from betamhe_ros.simulation.casting import sides_of
from betamhe_ros.simulation.layouts import Layout
from betamhe_ros.simulation.scenario import Scenario

CONE_RADIUS = DetectorSettings().cone_radius

_POSTS, _PALLETS = 0.08, 0.02  # a square metre; the real warehouse shows about ten posts a scan
_POST_RADII = (0.03, 0.08)  # m; legs of racks and of people
_PALLET = np.array([-0.6 - 0.4j, 0.6 - 0.4j, 0.6 + 0.4j, -0.6 + 0.4j])
_MAX_CLUTTER = 200_000  # of each kind, which bounds the work on a map that spans a country
_PANEL = 3.0  # m of wall that is taken away at once
_CELL, _BORDER = 0.05, 10  # m, and cells around the walls
_CIRCLE = np.exp(2j * math.pi * np.arange(32) / 32)  # several points in each cell of a post


@dataclass(frozen=True)
class Site:
    centres: Points  # of the cones that are there, and of the posts
    radii: Floats
    boxes: Points  # pallets and goods, a row of four corners for each
    walls: Points  # a row of two ends for each

    def cleared(self, share: float, rng: np.random.Generator) -> Site:
        """The site with `share` of its walls and of its boxes taken away."""
        panels = np.concatenate([_divided(wall, _PANEL) for wall in self.walls])
        walls, boxes = (
            rng.permutation(each)[round(share * len(each)) :] for each in (panels, self.boxes)
        )
        return replace(self, walls=walls, boxes=boxes)

    def drawn(self, inside: complex) -> Grid | None:
        """The grid that a perfect mapping run from `inside` would give, unless it is too large."""
        from scipy import ndimage

        low, high = (
            complex(end(self.walls.real), end(self.walls.imag)) for end in (np.min, np.max)
        )
        width, height = (round(size / _CELL) + 2 * _BORDER for size in _parts(high - low))
        if width * height > MAX_CELLS:
            return None
        # A wall at a round coordinate runs through the middles of its cells.
        origin = Pose(
            *(round((round(at / _CELL) - _BORDER - 0.5) * _CELL, 3) for at in _parts(low))
        )

        def cell(points: Points) -> tuple[np.ndarray, np.ndarray]:
            columns, rows = _parts((points - origin.position) / _CELL)
            return rows.astype(int), columns.astype(int)

        sides = np.concatenate([self.walls, sides_of(self.boxes)])
        outlines = [_divided(side, _CELL / 4)[:, 0] for side in sides]
        outlines.append((self.centres[:, None] + self.radii[:, None] * _CIRCLE).ravel())
        cells = np.full((height, width), UNKNOWN, np.int8)
        cells[cell(np.concatenate(outlines))] = OCCUPIED
        rooms, _ = ndimage.label(cells == UNKNOWN)
        cells[rooms == rooms[cell(np.array(inside))]] = FREE
        return Grid(cells, _CELL, origin)


def furnish(layout: Layout, scenario: Scenario, rng: np.random.Generator) -> Site:
    """The building with its cones and its clutter."""
    floor, landmarks = layout.floor, layout.landmarks

    def clutter(density: float, size: float, taken: Points) -> Points:
        count = min(round(scenario.clutter * density * floor.area), _MAX_CLUTTER)
        return floor.scatter(0 if floor.plain else count, taken, rng, size)

    posts = clutter(_POSTS, 0.0, landmarks.points)
    pallets = clutter(_PALLETS, abs(_PALLET[0]), np.concatenate([landmarks.points, posts]))
    turns = np.exp(1j * rng.uniform(0, math.pi, len(pallets)))
    missing = round(scenario.missing_landmarks * len(landmarks))
    cones = rng.permutation(landmarks.points)[missing:]
    return Site(
        centres=np.concatenate([cones, posts]),
        radii=np.r_[np.full(len(cones), CONE_RADIUS), rng.uniform(*_POST_RADII, len(posts))],
        boxes=pallets[:, None] + turns[:, None] * _PALLET,
        walls=layout.walls(),
    )


def _divided(side: Points, longest: float) -> Points:
    """A side in equal parts, each a row of its two ends."""
    first, last = side
    ends = np.linspace(first, last, math.ceil(abs(last - first) / longest) + 1)
    return np.column_stack([ends[:-1], ends[1:]])


def _parts(point: Any) -> tuple[Any, Any]:
    return point.real, point.imag
