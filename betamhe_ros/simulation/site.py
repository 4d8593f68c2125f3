"""What stands where: walls, pallets, cones, and posts that look like cones. Points are x + iy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from betamhe_ros.localization.geometry import Floats, Points
from betamhe_ros.localization.references.landmarks import LandmarkMap, warehouse_map
from betamhe_ros.localization.settings import DetectorSettings
from betamhe_ros.simulation.routes import Circuit, Route, Shuttle
from betamhe_ros.simulation.scenario import Scenario

CONE_RADIUS = DetectorSettings().cone_radius

_WAREHOUSE = (-3.0 - 10.0j, 10.0 + 1.5j)  # opposite corners
_DEFAULT_LANDMARKS = 100
_PITCH = 4.0  # m between the cones of a hall, on average; a scan then shows about ten
_SPACING = 1.0  # m that objects keep from each other and from the route
_POSTS, _PALLETS = 0.08, 0.02  # a square metre; the real warehouse shows about ten posts a scan
_POST_RADII = (0.03, 0.08)  # m; legs of racks and of people
_PALLET = np.array([-0.6 - 0.4j, 0.6 - 0.4j, 0.6 + 0.4j, -0.6 + 0.4j])
_MAX_CLUTTER = 200_000  # of each kind, which bounds the work on a map that spans a country


@dataclass(frozen=True)
class Site:
    landmarks: LandmarkMap  # where the cones truly stand
    route: Route
    centres: Points  # of the cones that are there, and of the posts
    radii: Floats
    pallets: Points  # a row of four corners for each
    walls: Points  # four corners


def build_site(scenario: Scenario, landmarks: LandmarkMap | None, rng: np.random.Generator) -> Site:
    """The scenario's site, or a hall around `landmarks` if they are given."""
    route: Route
    if landmarks is None and scenario.site == "warehouse":
        landmarks, (low, high), route = warehouse_map(), _WAREHOUSE, Shuttle()
    else:
        count = scenario.landmarks or _DEFAULT_LANDMARKS
        low, high = _hall(landmarks.points if landmarks else _grid(count))
        route = Circuit((low + high) / 2, min((high - low).real, (high - low).imag) / 4)
        if landmarks is None:
            cones = _grid(count)
            if scenario.site == "irregular":
                cones = _scatter(count, low, high, route.is_clear, np.empty(0, complex), rng)
            landmarks = LandmarkMap([str(i + 1) for i in range(count)], _rows(cones))

    def clutter(density: float, size: float, taken: Points) -> Points:
        count = min(round(scenario.clutter * density * _area(low, high)), _MAX_CLUTTER)
        return _scatter(count, low, high, lambda p: route.is_clear(p, size), taken, rng, size)

    posts = clutter(_POSTS, 0.0, landmarks.points)
    pallets = clutter(_PALLETS, abs(_PALLET[0]), np.concatenate([landmarks.points, posts]))
    turns = np.exp(1j * rng.uniform(0, math.pi, len(pallets)))
    missing = round(scenario.missing_landmarks * len(landmarks))
    cones = rng.permutation(landmarks.points)[missing:]
    return Site(
        landmarks,
        route,
        centres=np.concatenate([cones, posts]),
        radii=np.r_[np.full(len(cones), CONE_RADIUS), rng.uniform(*_POST_RADII, len(posts))],
        pallets=pallets[:, None] + turns[:, None] * _PALLET,
        walls=np.array([low, complex(high.real, low.imag), high, complex(low.real, high.imag)]),
    )


def _grid(count: int) -> Points:
    rows, columns = np.divmod(np.arange(count), math.ceil(math.sqrt(count)))
    return _PITCH * (columns + 1j * rows)


def _hall(cones: Points) -> tuple[complex, complex]:
    margin = _PITCH * (1 + 1j)
    low, high = (complex(end(cones.real), end(cones.imag)) for end in (np.min, np.max))
    return low - margin, high + margin


def _area(low: complex, high: complex) -> float:
    return (high - low).real * (high - low).imag


def _scatter(
    count: int,
    low: complex,
    high: complex,
    allowed: Callable[[Points], NDArray[np.bool_]],
    taken: Points,
    rng: np.random.Generator,
    size: float = 0.0,
) -> Points:
    """Up to `count` random places that keep their distance from the walls and all else."""
    placed, gap = np.empty(0, complex), _SPACING + size
    for _ in range(100):  # a crowded floor takes a few rounds, and a full one never ends
        if len(placed) == count:
            break
        x = rng.uniform(low.real + gap, high.real - gap, count - len(placed))
        new = x + 1j * rng.uniform(low.imag + gap, high.imag - gap, len(x))
        crowd = np.concatenate([taken, placed, new])
        alone = cKDTree(_rows(crowd)).query_ball_point(_rows(new), gap, return_length=True) == 1
        placed = np.concatenate([placed, new[alone & allowed(new)]])
    return placed


def _rows(points: Points) -> Floats:
    return np.column_stack([points.real, points.imag])
