"""Warehouses of pallet racks, drawn from the seed. The rows run along x, from x = 0."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.registration.geometry import Floats, Points
from betamhe_ros.simulation.casting import sides_of
from betamhe_ros.simulation.routes import Tour
from betamhe_ros.simulation.scenario import Scenario
from betamhe_ros.simulation.shapes import (
    no_sides,
    rectangle,
    rectangles,
    stacked_boxes,
    walls_around,
)
from betamhe_ros.simulation.sites.site import (
    REFLECTOR_RADIUS,
    Drawing,
    Premises,
    Site,
    numbered,
    without_share,
)

# A pair is the least and the most that a seed can draw.
_ROWS = (4, 6)
_BAYS = (8, 12)
_BAY_LENGTH = (2.7, 3.0)  # m from one upright to the next
_AISLE_WIDTH = (2.7, 3.5)  # m
_CROSS_AISLE_WIDTH = (4.0, 5.0)  # m between the racks and the wall at their low end
_STAGING_WIDTH = (7.0, 12.0)  # m of open floor at their high end, if there is such a floor
_WALL_GAP = (0.2, 0.5)  # m behind the outermost racks
_FULL_SHARE = (0.55, 0.9)
_OFFICE_SIDE = (2.5, 3.5)  # m
_COLUMN_COUNT = (2, 4)
_START_ALONG_AISLE = (0.35, 0.6)  # as a share of its length

_STAGING_CHANCE = 0.75  # without that floor, the shell fits itself when it is turned half round
_OFFICE_CHANCE = 0.6
_COLUMNS_CHANCE = 0.6
_NEAT_CHANCE = 0.5

_ROW_DEPTH = 2.4  # m through two racks that stand back to back
_UPRIGHT_SIZE = 0.1 + 0.08j  # m
_PLACES_IN_BAY = 3
_PALLET_INSET = 0.6  # m from the face of a rack to the middle of a pallet place
_COLUMN_SIZE = 0.35 + 0.35j  # m
_COLUMN_DISTANCE = 5.0  # m beyond the racks, which is clear of the route
_SHELL_THICKNESS = 0.25  # m, in a drawing
_TURN_DISTANCE = 2.0  # m beyond the racks at which the vehicle changes aisles
_KEEP_RIGHT = 0.3  # m from the middle of an aisle
_MESH_GAP = 0.02  # m between a rack and the mesh that guards it
_CONE_GAP = 0.3  # m between a rack and a cone, so that the cone is seen to stand free
_CONE_SLOT = 1.0  # m of rack that holds at most one cone


@dataclass(frozen=True)
class _Stacking:
    """How pallets are put into their places. Sizes and deviations are x + iy, in metres."""

    smallest: complex
    largest: complex
    deviation: complex = 0j
    turn_deviation: float = 0.0  # rad


_EURO_PALLET = 0.8 + 1.1j
_EXACT = _Stacking(smallest=_EURO_PALLET, largest=_EURO_PALLET)
_NEAT = _Stacking(smallest=_EURO_PALLET, largest=_EURO_PALLET, deviation=0.01 + 0.02j)
_UNTIDY = _Stacking(
    smallest=0.45 + 0.7j, largest=_EURO_PALLET, deviation=0.03 + 0.06j, turn_deviation=0.03
)


@dataclass(frozen=True)
class _Racks:
    rows: int
    bays: int
    bay_length: float
    aisle_width: float

    @property
    def length(self) -> float:
        return self.bays * self.bay_length

    @property
    def lower_faces(self) -> Floats:
        """The y of each row's lower face."""
        return (_ROW_DEPTH + self.aisle_width) * np.arange(self.rows, dtype=float)

    @property
    def upper_faces(self) -> Floats:
        """The y of each row's upper face."""
        return self.lower_faces + _ROW_DEPTH

    @property
    def aisles(self) -> Floats:
        """The y of the middle of each aisle."""
        return self.upper_faces[:-1] + self.aisle_width / 2

    def outlines(self) -> Points:
        middles = self.length / 2 + 1j * (self.lower_faces + _ROW_DEPTH / 2)
        return rectangles(middles, complex(self.length, _ROW_DEPTH))

    def uprights(self) -> Points:
        along = self.bay_length * np.arange(self.bays + 1, dtype=float)
        return rectangles(self._inside_faces(along, _UPRIGHT_SIZE.imag / 2), _UPRIGHT_SIZE)

    def pallet_places(self) -> Points:
        width = (self.bay_length - _UPRIGHT_SIZE.real) / _PLACES_IN_BAY
        in_bay = _UPRIGHT_SIZE.real / 2 + width * (np.arange(_PLACES_IN_BAY) + 0.5)
        along = np.add.outer(self.bay_length * np.arange(self.bays), in_bay).ravel()
        return self._inside_faces(along, _PALLET_INSET)

    def mesh_guards(self) -> Points:
        """Return a fence along one side of each aisle."""
        heights = 1j * (self.lower_faces[1:] - _MESH_GAP)
        return np.column_stack([heights, heights + self.length])

    def _inside_faces(self, along: Floats, inset: float) -> Points:
        across = np.concatenate([self.lower_faces + inset, self.upper_faces - inset])
        return np.add.outer(1j * across, along).ravel()


@dataclass(frozen=True)
class _Shell:
    """The outer walls, by two corners, and the office and columns that are built into them."""

    low: complex
    high: complex
    built_in: Points

    def walls(self) -> Points:
        return sides_of(stacked_boxes([rectangle(self.low, self.high), self.built_in]))

    def drawn(self) -> Points:
        return stacked_boxes([walls_around(self.low, self.high, _SHELL_THICKNESS), self.built_in])


def build_racking(scenario: Scenario) -> Premises:
    """Build the site `pallet_racks` or `like_aisles`."""
    rng = scenario.random("site")
    racks = _Racks(
        rows=int(rng.integers(*_ROWS, endpoint=True)),
        bays=int(rng.integers(*_BAYS, endpoint=True)),
        bay_length=rng.uniform(*_BAY_LENGTH),
        aisle_width=rng.uniform(*_AISLE_WIDTH),
    )
    route = _route(racks, rng)
    places = racks.pallet_places()
    if scenario.site == "like_aisles":
        # Something must tell one end from the other, or no drive could ever find its pose.
        shell = _shell(racks, has_staging=True, rng=rng)
        mapped_pallets = _pallets(places, _EXACT, rng)
        todays_pallets = mapped_pallets
    else:
        shell = _shell(racks, has_staging=rng.random() < _STAGING_CHANCE, rng=rng)
        mapped_pallets, todays_pallets = _stock(places, scenario.changed_share, rng)

    landmarks = _landmarks(racks, scenario)
    standing = without_share(landmarks, scenario.missing_landmarks, scenario.random("missing"))
    screens = racks.mesh_guards() if scenario.see_through_share else no_sides()
    empty = Site(shell.walls(), screens=screens).with_landmarks(standing, scenario.landmark_kind)
    filled = stacked_boxes([shell.drawn(), racks.outlines()])
    return Premises(
        mapped=replace(empty, boxes=stacked_boxes([racks.uprights(), mapped_pallets])),
        today=replace(empty, boxes=stacked_boxes([racks.uprights(), todays_pallets])),
        drawing=Drawing(lines=empty.screens, filled=filled),
        landmarks=numbered(landmarks),
        route=route,
        mapping_ways=_mapping_ways(racks),
    )


def _shell(racks: _Racks, has_staging: bool, rng: np.random.Generator) -> _Shell:
    gap = rng.uniform(*_WALL_GAP)
    cross_aisle = rng.uniform(*_CROSS_AISLE_WIDTH)
    far_floor = rng.uniform(*_STAGING_WIDTH) if has_staging else cross_aisle
    low = complex(-cross_aisle, -gap)
    high = complex(racks.length + far_floor, racks.upper_faces[-1] + gap)
    built_in = []
    if has_staging and rng.random() < _OFFICE_CHANCE:
        size = complex(*rng.uniform(*_OFFICE_SIDE, size=2))
        built_in.append(rectangle(high - size, high))
    if has_staging and rng.random() < _COLUMNS_CHANCE:
        count = rng.integers(*_COLUMN_COUNT, endpoint=True)
        heights = rng.uniform(1.0, high.imag - max(_OFFICE_SIDE) - 1.0, count)
        built_in.append(rectangles(racks.length + _COLUMN_DISTANCE + 1j * heights, _COLUMN_SIZE))
    return _Shell(low, high, stacked_boxes(built_in))


def _stock(places: Points, changed_share: float, rng: np.random.Generator) -> tuple[Points, Points]:
    """Return the pallets of the mapping day, and those of today.

    A changed place is drawn afresh, so it may be as full or as empty as it was.
    """
    stacking = _NEAT if rng.random() < _NEAT_CHANCE else _UNTIDY
    full_share = rng.uniform(*_FULL_SHARE)
    old_pallets = _pallets(places, stacking, rng)
    new_pallets = _pallets(places, stacking, rng)
    was_full = rng.random(len(places)) < full_share
    is_refilled = rng.random(len(places)) < full_share
    changed = rng.permutation(len(places)) < round(changed_share * len(places))
    today = stacked_boxes([old_pallets[was_full & ~changed], new_pallets[is_refilled & changed]])
    return old_pallets[was_full], today


def _pallets(places: Points, stacking: _Stacking, rng: np.random.Generator) -> Points:
    """Return a pallet for every place."""
    count = len(places)
    widths = rng.uniform(stacking.smallest.real, stacking.largest.real, count)
    depths = rng.uniform(stacking.smallest.imag, stacking.largest.imag, count)
    along = rng.normal(0.0, stacking.deviation.real, count)
    across = rng.normal(0.0, stacking.deviation.imag, count)
    turns = np.exp(1j * rng.normal(0.0, stacking.turn_deviation, count))
    corners = rectangles(np.zeros(count, complex), widths + 1j * depths)
    return (places + along + 1j * across)[:, None] + turns[:, None] * corners


def _landmarks(racks: _Racks, scenario: Scenario) -> Points:
    """Put cones or reflectors at irregular places along both sides of the aisles."""
    rng = scenario.random("cones")
    count = scenario.landmarks
    gap = _CONE_GAP if scenario.landmark_kind == "cones" else _MESH_GAP + REFLECTOR_RADIUS
    along = np.arange(0.0, racks.length - _CONE_SLOT, _CONE_SLOT)
    across = np.concatenate([racks.upper_faces[:-1] + gap, racks.lower_faces[1:] - gap])
    slots = np.add.outer(1j * across, along).ravel()
    if count > len(slots):
        raise InputError(f"these racks have room for {len(slots)} landmarks, not {count}")
    return rng.permutation(slots)[:count] + rng.uniform(0.0, _CONE_SLOT / 2, count)


def _route(racks: _Racks, rng: np.random.Generator) -> Tour:
    """Begin deep in an aisle, drive out of it, and come back down the next one."""
    first = rng.integers(len(racks.aisles) - 1)
    outward = racks.aisles[first] - _KEEP_RIGHT
    homeward = racks.aisles[first + 1] + _KEEP_RIGHT
    start = complex(rng.uniform(*_START_ALONG_AISLE) * racks.length, outward)
    turns = rectangle(
        complex(-_TURN_DISTANCE, outward), complex(racks.length + _TURN_DISTANCE, homeward)
    )
    return Tour((start, *np.roll(turns, -1)))


def _mapping_ways(racks: _Racks) -> tuple[Points, ...]:
    """Go along every aisle, and across both ends of the racks."""
    ends = np.array([-_TURN_DISTANCE, racks.length + _TURN_DISTANCE])
    sides = np.array([_ROW_DEPTH / 2, racks.upper_faces[-1] - _ROW_DEPTH / 2])
    aisles = [ends + 1j * aisle for aisle in racks.aisles]
    cross_aisles = [end + 1j * sides for end in ends]
    return (*aisles, *cross_aisles)
