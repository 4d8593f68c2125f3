"""Where the grid differs from what the lidar sees, as a few places that a person can go to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from betamhe_ros.localization.outputs import WallChanges
from betamhe_ros.registration.geometry import Points

_LINK = 0.5  # m; patches in neighbouring squares of this side belong to one place
_MIN_LENGTH = 0.6  # m; a shorter change is a chair or a bin, and costs the pose nothing
_MAX_NAMED = 3  # places of each kind in a sentence
_WORDS = {
    "gone": "The lidar sees through walls of the grid",
    "appeared": "The lidar sees things that the grid lacks",
}


@dataclass(frozen=True)
class MapFault:
    """Connected patches of one kind. Metres, in the map frame."""

    kind: str  # "gone" or "appeared"
    x: float  # of the patch nearest to their middle
    y: float
    length: float  # the diagonal of the box around them


def map_faults(changes: WallChanges) -> list[MapFault]:
    """The longest first."""
    faults = []
    for kind, patches in (("gone", changes.gone), ("appeared", changes.appeared)):
        for place in _connected_components(patches):
            length = float(np.hypot(np.ptp(place.real), np.ptp(place.imag))) + changes.size
            middle = complex(place[np.abs(place - place.mean()).argmin()])
            if length >= _MIN_LENGTH:
                faults.append(MapFault(kind, middle.real, middle.imag, length))
    return sorted(faults, key=lambda fault: -fault.length)


def describe_map_faults(faults: Sequence[MapFault]) -> list[str]:
    """A sentence for each kind of fault that there is."""
    sentences = []
    for kind, words in _WORDS.items():
        places = [
            f"for {fault.length:.1f} m around ({fault.x:.1f}, {fault.y:.1f})"
            for fault in faults
            if fault.kind == kind
        ]
        if (more := len(places) - _MAX_NAMED) > 0:
            places[_MAX_NAMED:] = [f"and in {more:,} smaller place{'s' * (more > 1)}"]
        if places:
            sentences.append(f"{words} {', '.join(places)}.")
    return sentences


def _connected_components(points: Points) -> Iterator[Points]:
    """By flood fill, since the live node does without SciPy."""
    squares: dict[complex, list[int]] = defaultdict(list)
    for index, square in enumerate(np.round(points / _LINK).tolist()):
        squares[square].append(index)
    steps = [complex(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)]
    while squares:
        square, members = squares.popitem()
        frontier = [square]
        while frontier:
            square = frontier.pop()
            for neighbour in (square + step for step in steps):
                if neighbour in squares:
                    members += squares.pop(neighbour)
                    frontier.append(neighbour)
        yield points[members]
