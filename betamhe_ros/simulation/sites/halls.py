"""Sites of one room: their walls, their cones and clutter, and the way through them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from betamhe_ros.localization.landmarks import LandmarkMap, no_landmarks, warehouse_map
from betamhe_ros.registration.geometry import Points
from betamhe_ros.simulation.casting import as_rows, sides_of
from betamhe_ros.simulation.routes import Circuit, HallRoute, Shuttle, Tour
from betamhe_ros.simulation.scenario import Scenario
from betamhe_ros.simulation.shapes import bounds, rectangle, stacked_boxes
from betamhe_ros.simulation.sites.site import (
    Drawing,
    Premises,
    Site,
    numbered,
    without_share,
)

_WAREHOUSE = (-3.0 - 10.0j, 10.0 + 1.5j)  # opposite corners
_HALL_CONES = 100
_LOOP_CONES = 200
_PITCH = 4.0  # m between the cones of a hall, on average; a scan then shows about ten
_SPACING = 1.0  # m that objects keep from each other and from the walls
_ROUNDS = 100  # of scattering: a crowded floor takes a few, and a full one never ends
_CUT_CORNER = 2.0  # m, which is no more than scattered objects leave free
_RECESS_DEPTH = 1.5  # m

_LOOP_PER_CONE = 1.6  # m
_SHORTEST_LOOP = 120.0  # m
_LOOP_AISLE = 12.0  # m wide, which leaves the cones as dense as in a hall

_RACKS = 5
_BAYS = 10  # in a rack
_BAY = 2.7  # m from one leg to the next
_RACK_DEPTH = 2.2  # m from leg to leg
_AISLE = 3.0  # m
_CROSS_AISLE = 5.0  # m
_SET_BACK = 0.3  # m from the legs to the load between them, so that a leg stands free

_CORRIDOR = 120.0 + 2.5j  # from its middle, a lidar reaches neither end

_POST_DENSITY = 0.08  # in a square metre; the real warehouse shows about ten posts a scan
_PALLET_DENSITY = 0.02  # in a square metre
_POST_RADII = (0.03, 0.08)  # m; legs of racks and of people
_PALLET = np.array([-0.6 - 0.4j, 0.6 - 0.4j, 0.6 + 0.4j, -0.6 + 0.4j])
_MAX_CLUTTER = 200_000  # of each kind, which bounds the work on a map that spans a country


@dataclass(frozen=True)
class Floor:
    """A rectangle between two corners, less the solid blocks in it, and the route across it."""

    low: complex
    high: complex
    route: HallRoute
    blocks: tuple[tuple[complex, complex], ...] = ()  # each by two corners
    plain: bool = False  # whether it is kept free of clutter, so that its places look alike

    @property
    def area(self) -> float:
        sizes = [high - low for low, high in ((self.low, self.high), *self.blocks)]
        whole, *blocks = (size.real * size.imag for size in sizes)
        return whole - sum(blocks)

    def scatter(
        self, count: int, taken: Points, rng: np.random.Generator, size: float = 0.0
    ) -> Points:
        """Return up to `count` random places that are clear of the route and of all else."""
        placed = np.empty(0, complex)
        gap = _SPACING + size
        low = self.low
        high = self.high
        for _ in range(_ROUNDS):
            if len(placed) == count:
                break
            x = rng.uniform(low.real + gap, high.real - gap, count - len(placed))
            new = x + 1j * rng.uniform(low.imag + gap, high.imag - gap, len(x))
            new = new[self._outside_blocks(new, gap)]
            crowd = cKDTree(as_rows(np.concatenate([taken, placed, new])))
            alone = crowd.query_ball_point(as_rows(new), gap, return_length=True) == 1
            placed = np.concatenate([placed, new[alone & self.route.is_clear(new, size)]])
        return placed

    def _outside_blocks(self, points: Points, gap: float) -> NDArray[np.bool_]:
        outside = np.ones(len(points), bool)
        for low, high in self.blocks:
            beyond = np.abs(as_rows(points - (low + high) / 2)) - as_rows(np.array(high - low)) / 2
            outside &= beyond.max(axis=1) > gap
        return outside


@dataclass(frozen=True)
class HallLayout:
    floor: Floor
    landmarks: LandmarkMap = field(default_factory=no_landmarks)
    symmetric: bool = False

    def walls(self) -> Points:
        """Return each straight wall as a row of its two ends."""
        floor = self.floor
        outline = (rectangle if self.symmetric else _lopsided)(floor.low, floor.high)
        blocks = (rectangle(*block) for block in floor.blocks)
        return np.concatenate([sides_of(corners) for corners in (outline, *blocks)])


def build_hall(scenario: Scenario, landmarks: LandmarkMap | None) -> Premises:
    """Build the scenario's hall, or one around `landmarks` if they are given."""
    rng = scenario.random("site")
    layout = _lay_out(scenario, landmarks, rng)
    site = _furnish(layout, scenario, rng)
    floor = layout.floor
    blocks = stacked_boxes(rectangle(*block) for block in floor.blocks)
    return Premises(
        mapped=site,
        today=site,
        drawing=Drawing(lines=site.walls, filled=blocks),
        landmarks=layout.landmarks,
        route=floor.route,
        mapping_ways=(floor.route.line(),),
    )


def _furnish(layout: HallLayout, scenario: Scenario, rng: np.random.Generator) -> Site:
    """Put the cones and the clutter into the building."""
    floor = layout.floor
    landmarks = layout.landmarks.points

    def clutter(density: float, size: float, taken: Points) -> Points:
        count = min(round(scenario.clutter * density * floor.area), _MAX_CLUTTER)
        return floor.scatter(0 if floor.plain else count, taken, rng, size)

    posts = clutter(_POST_DENSITY, size=0.0, taken=landmarks)
    pallets = clutter(
        _PALLET_DENSITY, size=abs(_PALLET[0]), taken=np.concatenate([landmarks, posts])
    )
    turns = np.exp(1j * rng.uniform(0, math.pi, len(pallets)))
    cones = without_share(landmarks, scenario.missing_landmarks, rng)
    site = Site(
        centres=posts,
        radii=rng.uniform(*_POST_RADII, len(posts)),
        boxes=pallets[:, None] + turns[:, None] * _PALLET,
        walls=layout.walls(),
    )
    return site.with_landmarks(cones, scenario.landmark_kind)


def _lay_out(
    scenario: Scenario, landmarks: LandmarkMap | None, rng: np.random.Generator
) -> HallLayout:
    """Lay out the scenario's building, or a hall around `landmarks` if they are given."""
    if landmarks is not None:
        return HallLayout(_hall(landmarks.points), landmarks)
    if scenario.site == "warehouse":
        return HallLayout(Floor(*_WAREHOUSE, Shuttle()), warehouse_map())
    if scenario.site == "racks":
        return _racks()
    if scenario.site == "corridor":
        return _corridor()
    count = scenario.landmarks or (_LOOP_CONES if scenario.site == "loop" else _HALL_CONES)
    rows, columns = np.divmod(np.arange(count), math.ceil(math.sqrt(count)))
    cones = _PITCH * (columns + 1j * rows)
    floor = _loop(count) if scenario.site == "loop" else _hall(cones)
    if scenario.site != "grid":
        cones = floor.scatter(count, np.empty(0, complex), rng)
    return HallLayout(floor, numbered(cones))


def _hall(cones: Points) -> Floor:
    margin = _PITCH * (1 + 1j)
    low, high = bounds(cones)
    low -= margin
    high += margin
    radius = min((high - low).real, (high - low).imag) / 4
    return Floor(low, high, Circuit((low + high) / 2, radius))


def _loop(cones: int) -> Floor:
    """Lay a wide aisle round a block, so that the start is not seen again before the end."""
    half = max(cones * _LOOP_PER_CONE, _SHORTEST_LOOP) / 2
    corner = complex(round(0.625 * half), round(0.375 * half))
    side = _LOOP_AISLE / 2 * (1 + 1j)
    route = Tour((corner.real / 2, *rectangle(0, corner)[[1, 2, 3, 0]]))
    return Floor(-side, corner + side, route, ((side, corner - side),))


def _racks() -> HallLayout:
    """Lay out aisles along x. The route begins in the second and comes back through the third."""
    length = _BAYS * _BAY
    pitch = _RACK_DEPTH + _AISLE
    fronts = 1j * (pitch * np.arange(_RACKS) - pitch - _RACK_DEPTH - _AISLE / 2)
    faces = np.concatenate([fronts, fronts + 1j * _RACK_DEPTH])
    legs = (faces[:, None] + _BAY * np.arange(_BAYS + 1)).ravel()
    inset = _SET_BACK * 1j
    loads = tuple((at + inset, at + length + 1j * _RACK_DEPTH - inset) for at in fronts.tolist())
    turns = rectangle(-_CROSS_AISLE / 2, length + _CROSS_AISLE / 2 + 1j * pitch)
    margin = _CROSS_AISLE + 1j * _AISLE
    route = Tour((length / 3, *turns[[1, 2, 3, 0]]))
    floor = Floor(legs[0] - margin, legs[-1] + margin, route, loads, plain=True)
    return HallLayout(floor, numbered(legs))


def _corridor() -> HallLayout:
    """Lay out a corridor along x, with the start at the origin."""
    low = -_CORRIDOR.real / 4 - 0.5j * _CORRIDOR.imag
    far_end = low.real + _CORRIDOR.real - _CORRIDOR.imag
    near_end = low.real + _CORRIDOR.imag
    floor = Floor(low, low + _CORRIDOR, Tour((0, far_end, near_end)), plain=True)
    return HallLayout(floor, symmetric=True)


def _lopsided(low: complex, high: complex) -> Points:
    """Cut a corner off a rectangle and recess one wall, so that it fits itself only one way."""
    *lower, _, top_left = rectangle(low, high)
    recess = top_left + (high - low).real * np.array([0.45, 0.4, 0.2, 0.15])
    recess[1:3] += 1j * _RECESS_DEPTH
    return np.array([*lower, high - 1j * _CUT_CORNER, high - _CUT_CORNER, *recess, top_left])
