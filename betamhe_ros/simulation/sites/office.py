"""An office floor, drawn from the seed: a corridor along x, with rooms on both sides."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.registration.geometry import Points
from betamhe_ros.simulation.casting import sides_of
from betamhe_ros.simulation.routes import Errand
from betamhe_ros.simulation.scenario import Scenario
from betamhe_ros.simulation.shapes import (
    bounds,
    distances_to_box,
    points_along,
    rectangle,
    rectangles,
    stacked_boxes,
    walls_around,
)
from betamhe_ros.simulation.sites.site import Drawing, Premises, Site, numbered, without_share

# A pair is the least and the most that a seed can draw.
_CORRIDOR_LENGTH = (20.0, 28.0)  # m
_CORRIDOR_WIDTH = (1.9, 2.5)  # m
_ROOM_DEPTH = (4.5, 6.0)  # m
_ROOMS_ON_A_SIDE = (4, 6)
_ROOM_WIDTH_WEIGHT = (0.8, 1.2)  # a room's width is in proportion to its weight
_PIECES_IN_A_ROOM = (3, 6)
_CUPBOARD_LENGTH = (0.8, 1.8)  # m

_WALL_THICKNESS = 0.12  # m
_DOOR_WIDTH = 1.0  # m
_DOOR_MARGIN = 0.9  # m from the middle of a door to the corner of its room, at least
_INSIDE_DOOR = 0.8  # m that the vehicle drives into a room before it turns
_VISIT_DEPTH = 0.7  # how far it goes in, as a share of the room's depth
_CALLS = 4  # rooms on the route
_GLASS_CHANCE = 0.5  # that the wall between a room and the corridor is of glass
_CUPBOARD_CHANCE = 0.5  # any other piece of furniture is a desk
_CUPBOARD_DEPTH = 0.45  # m
_DESK_SIZE = 1.5 + 0.75j  # m
_DESK_LEG_SIZE = 0.06 + 0.06j  # m; the legs are all that a lidar sees of a desk
_GANGWAY = 0.6  # m that furniture keeps from the vehicle's way
_LANDMARK_GAP = 0.3  # m between a wall and a landmark, so that a cone is seen to stand free
_LANDMARK_SLOT = 1.0  # m of wall that holds at most one landmark
_PLACING_TRIES = 20  # after which a room counts as full


@dataclass(frozen=True)
class _Building:
    """What all floors share. The corridor begins at the origin."""

    length: float
    corridor_width: float
    room_depth: float

    def outer_walls(self) -> Points:
        half_width = self.corridor_width / 2 + _WALL_THICKNESS + self.room_depth
        low = complex(0.0, -half_width)
        high = complex(self.length, half_width)
        return walls_around(low, high, _WALL_THICKNESS)


@dataclass(frozen=True)
class _Room:
    inside: Points  # a box
    partition: Points  # the wall to the next room, a box
    front: Points  # the two boxes of wall beside the door
    door: Points  # a box
    is_glazed: bool  # whether the front is of glass
    way_in: Points  # from the middle of the corridor, through the door, to the far part


@dataclass(frozen=True)
class _Piece:
    """A piece of furniture."""

    room: _Room
    footprint: Points
    is_desk: bool

    def boxes(self) -> Points:
        return rectangles(self.footprint, _DESK_LEG_SIZE) if self.is_desk else self.footprint


def build_office(scenario: Scenario) -> Premises:
    """Build the site `office`."""
    rng = scenario.random("site")
    building = _Building(
        length=rng.uniform(*_CORRIDOR_LENGTH),
        corridor_width=rng.uniform(*_CORRIDOR_WIDTH),
        room_depth=rng.uniform(*_ROOM_DEPTH),
    )
    # The ground floor is drawn with the building, and each other floor from a stream of its own.
    floor_rng = scenario.random(f"floor {scenario.floor}") if scenario.floor else rng
    premises = _build_floor(building, scenario, floor_rng)
    if not scenario.other_floor:
        return premises
    above = _build_floor(building, scenario, scenario.random(f"floor {scenario.floor + 1}"))
    return replace(above, today=premises.today, route=premises.route)


def _build_floor(building: _Building, scenario: Scenario, rng: np.random.Generator) -> Premises:
    rooms = _rooms(building, rng)
    furniture = _furniture(rooms, rng)
    route = _route(rooms, rng)
    moved = _with_share_moved(furniture, scenario.changed_share, scenario.random("changes"))
    landmarks = _landmarks(building, rooms, scenario.landmarks, rng)
    standing = without_share(landmarks, scenario.missing_landmarks, rng)
    mapped = _site(building, rooms, furniture).with_landmarks(standing, scenario.landmark_kind)
    today = _site(building, rooms, moved).with_landmarks(standing, scenario.landmark_kind)
    walls = [box for room in rooms for box in (room.partition, room.front, room.door)]
    corridor = np.array([_GANGWAY, building.length - _GANGWAY], complex)
    return Premises(
        mapped=mapped,
        today=today,
        drawing=Drawing(mapped.screens, filled=stacked_boxes([building.outer_walls(), *walls])),
        landmarks=numbered(landmarks),
        route=route,
        mapping_ways=(corridor, *(room.way_in for room in rooms)),
    )


def _landmarks(
    building: _Building, rooms: list[_Room], count: int, rng: np.random.Generator
) -> Points:
    """Put landmarks at irregular places along both walls of the corridor, away from the doors."""
    along = np.arange(_LANDMARK_SLOT, building.length - _LANDMARK_SLOT, _LANDMARK_SLOT)
    across = (building.corridor_width / 2 - _LANDMARK_GAP) * np.array([1j, -1j])
    slots = np.add.outer(across, along).ravel()
    to_doors = np.min([distances_to_box(slots, room.door) for room in rooms], axis=0)
    slots = slots[to_doors > _GANGWAY]
    if count > len(slots):
        raise InputError(f"this office has room for {len(slots)} landmarks, not {count}")
    return rng.permutation(slots)[:count] + rng.uniform(-0.25, 0.25, count) * _LANDMARK_SLOT


def _site(building: _Building, rooms: list[_Room], furniture: list[_Piece]) -> Site:
    partitions = [room.partition for room in rooms]
    solid_fronts = [room.front for room in rooms if not room.is_glazed]
    glazed_fronts = [room.front for room in rooms if room.is_glazed]
    return Site(
        walls=sides_of(stacked_boxes([building.outer_walls(), *partitions, *solid_fronts])),
        boxes=stacked_boxes(piece.boxes() for piece in furniture),
        screens=sides_of(stacked_boxes(glazed_fronts)),
    )


def _rooms(building: _Building, rng: np.random.Generator) -> list[_Room]:
    rooms = []
    for side in (1j, -1j):
        count = rng.integers(*_ROOMS_ON_A_SIDE, endpoint=True)
        weights = rng.uniform(*_ROOM_WIDTH_WEIGHT, count)
        edges = building.length * np.r_[0.0, weights.cumsum()] / weights.sum()
        rooms += [_room(building, left, right, side, rng) for left, right in pairwise(edges)]
    return rooms


def _room(
    building: _Building, left: float, right: float, side: complex, rng: np.random.Generator
) -> _Room:
    """Make the room from x = `left` to `right`. `side` points from the corridor to it."""
    corridor_face = side * building.corridor_width / 2
    room_face = corridor_face + side * _WALL_THICKNESS
    back = room_face + side * building.room_depth
    door = rng.uniform(left + _DOOR_MARGIN, right - _DOOR_MARGIN)
    door_left = door - _DOOR_WIDTH / 2
    door_right = door + _DOOR_WIDTH / 2
    left_of_door = rectangle(left + corridor_face, door_left + room_face)
    right_of_door = rectangle(door_right + corridor_face, right + room_face)
    inside_door = door + room_face + side * _INSIDE_DOOR
    far_part = (left + right) / 2 + room_face + side * _VISIT_DEPTH * building.room_depth
    return _Room(
        inside=rectangle(left + room_face, right - _WALL_THICKNESS + back),
        partition=rectangle(right - _WALL_THICKNESS + room_face, right + back),
        front=stacked_boxes([left_of_door, right_of_door]),
        door=rectangle(door_left + corridor_face, door_right + room_face),
        is_glazed=rng.random() < _GLASS_CHANCE,
        way_in=np.array([door, inside_door, far_part]),
    )


def _furniture(rooms: list[_Room], rng: np.random.Generator) -> list[_Piece]:
    pieces: list[_Piece] = []
    for room in rooms:
        for _ in range(rng.integers(*_PIECES_IN_A_ROOM, endpoint=True)):
            is_desk = rng.random() >= _CUPBOARD_CHANCE
            if piece := _placed(room, is_desk, pieces, rng):
                pieces.append(piece)
    return pieces


def _with_share_moved(pieces: list[_Piece], share: float, rng: np.random.Generator) -> list[_Piece]:
    """Move some pieces within their rooms. One that finds no place is taken out."""
    shuffled = [pieces[index] for index in rng.permutation(len(pieces))]
    count = round(share * len(pieces))
    standing = shuffled[count:]
    for old in shuffled[:count]:
        if piece := _placed(old.room, old.is_desk, standing, rng):
            standing.append(piece)
    return standing


def _placed(
    room: _Room, is_desk: bool, others: list[_Piece], rng: np.random.Generator
) -> _Piece | None:
    """Find a place that is clear of the vehicle's way and of the other pieces, if there is one."""
    way = points_along(room.way_in, spacing=_GANGWAY / 4)
    neighbours = [other.footprint for other in others if other.room is room]
    for _ in range(_PLACING_TRIES):
        footprint = _desk(room, rng) if is_desk else _cupboard(room, rng)
        blocks_way = distances_to_box(way, footprint).min() < _GANGWAY
        if not blocks_way and not any(_overlap(footprint, other) for other in neighbours):
            return _Piece(room, footprint, is_desk)
    return None


def _desk(room: _Room, rng: np.random.Generator) -> Points:
    turned = complex(_DESK_SIZE.imag, _DESK_SIZE.real)
    size = turned if rng.random() < 0.5 else _DESK_SIZE
    corner = _corner_within(room, size, rng)
    return rectangle(corner, corner + size)


def _cupboard(room: _Room, rng: np.random.Generator) -> Points:
    """Stand a cupboard against one of the room's four walls."""
    low, high = bounds(room.inside)
    length = rng.uniform(*_CUPBOARD_LENGTH)
    if rng.random() < 0.5:
        size = complex(_CUPBOARD_DEPTH, length)
        x = rng.choice([low.real, high.real - _CUPBOARD_DEPTH])
        y = _corner_within(room, size, rng).imag
    else:
        size = complex(length, _CUPBOARD_DEPTH)
        x = _corner_within(room, size, rng).real
        y = rng.choice([low.imag, high.imag - _CUPBOARD_DEPTH])
    return rectangle(complex(x, y), complex(x, y) + size)


def _corner_within(room: _Room, size: complex, rng: np.random.Generator) -> complex:
    low, high = bounds(room.inside)
    highest = high - size
    return complex(rng.uniform(low.real, highest.real), rng.uniform(low.imag, highest.imag))


def _overlap(box: Points, other: Points) -> bool:
    low, high = bounds(box)
    other_low, other_high = bounds(other)
    in_x = low.real < other_high.real and other_low.real < high.real
    in_y = low.imag < other_high.imag and other_low.imag < high.imag
    return in_x and in_y


def _route(rooms: list[_Room], rng: np.random.Generator) -> Errand:
    """Begin in one room, call at others, and come back."""
    home, *others = (rooms[index].way_in for index in rng.permutation(len(rooms))[:_CALLS])
    stops = [*home[::-1]]
    for way_in in others:
        way_out = way_in[-2::-1]
        stops += [*way_in, *way_out]
    stops += [*home[:-1]]
    return Errand(stops)
