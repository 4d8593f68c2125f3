"""What stands where on a site. Points are x + iy in the map, in metres."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import Floats, Points
from betamhe_ros.settings import DetectorSettings
from betamhe_ros.simulation.casting import as_rows, sides_of
from betamhe_ros.simulation.routes import Route
from betamhe_ros.simulation.shapes import divided, no_boxes, no_sides

CONE_RADIUS = DetectorSettings().cone_radius
REFLECTOR_RADIUS = 0.04  # m, of a post that is wrapped in reflective tape

_PANEL_LENGTH = 3.0  # m of wall that is taken away at once


@dataclass(frozen=True)
class Site:
    """Everything that a lidar can hit at one time, apart from people."""

    walls: Points  # a row of two ends for each
    boxes: Points = field(default_factory=no_boxes)  # small things, a row of four corners for each
    centres: Points = field(default_factory=lambda: np.empty(0, complex))  # of cones and posts
    radii: Floats = field(default_factory=lambda: np.empty(0))
    screens: Points = field(default_factory=no_sides)  # walls of mesh or glass
    reflectors: Points = field(default_factory=lambda: np.empty(0, complex))  # among the centres

    def with_landmarks(self, points: Points, kind: str) -> Site:
        """Return the site with a cone or a reflector at each of the points."""
        are_reflectors = kind == "reflectors"
        radius = REFLECTOR_RADIUS if are_reflectors else CONE_RADIUS
        return replace(
            self,
            centres=np.concatenate([points, self.centres]),
            radii=np.concatenate([np.full(len(points), radius), self.radii]),
            reflectors=points if are_reflectors else self.reflectors,
        )

    def sides(self) -> Points:
        """Return every straight face as a row of its two ends."""
        return np.concatenate([self.walls, sides_of(self.boxes), self.screens])

    def cleared(self, share: float, rng: np.random.Generator) -> Site:
        """Return the site with `share` of its walls and of its boxes taken away."""
        panels = np.concatenate([divided(wall, _PANEL_LENGTH) for wall in self.walls])
        walls = without_share(panels, share, rng)
        boxes = without_share(self.boxes, share, rng)
        return replace(self, walls=walls, boxes=boxes)


@dataclass(frozen=True)
class Drawing:
    """What an architect's plan shows of a site. It has no goods and no furniture."""

    lines: Points  # a row of two ends for each
    filled: Points  # rectangles along the axes, a row of four corners for each


@dataclass(frozen=True)
class Premises:
    """A site on the day of its mapping and on the day of the drive."""

    mapped: Site
    today: Site
    drawing: Drawing
    landmarks: LandmarkMap
    route: Route
    mapping_ways: tuple[Points, ...]  # the lines along which a mapping drive goes


def without_share(things: Points, share: float, rng: np.random.Generator) -> Points:
    """Return the rows that are left when `share` of them are taken away at random."""
    return rng.permutation(things)[round(share * len(things)) :]


def numbered(points: Points) -> LandmarkMap:
    """Make a map of landmarks whose ids count from 1."""
    ids = [str(index + 1) for index in range(len(points))]
    return LandmarkMap(ids, as_rows(points))
