"""The map: named points in the `map` frame, with a spatial index."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.errors import InputError
from betamhe_ros.limits import MAX_COORDINATE, MAX_LANDMARKS, check_count
from betamhe_ros.registration.geometry import Floats, Indices, Points
from betamhe_ros.registration.patterns import PatternMatcher


class LandmarkMap:
    """Landmarks by index. `positions` holds rows of x, y, and `points` the same as x + iy."""

    def __init__(self, ids: Sequence[str], positions: ArrayLike) -> None:
        check_count(len(ids), MAX_LANDMARKS, "landmarks in the map")
        self.ids = tuple(ids)
        self.positions: Floats = np.array(positions, dtype=float).reshape(len(ids), 2)
        if not np.all(np.abs(self.positions) <= MAX_COORDINATE):
            raise InputError(f"a landmark is not within {MAX_COORDINATE:g} m of the map's origin")
        self.points: Points = self.positions[:, 0] + 1j * self.positions[:, 1]

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def matcher(self) -> PatternMatcher:
        return PatternMatcher(self.points)

    @property
    def tree(self) -> Any:
        """SciPy's k-d tree of `positions`."""
        return self.matcher.tree

    def within(self, centre: complex, radius: float) -> Indices:
        return self.matcher.within(centre, radius)

    def nearest(self, points: Points) -> tuple[Floats, Indices]:
        return self.matcher.nearest(points)


def no_landmarks() -> LandmarkMap:
    """The map of a site that has only walls."""
    return LandmarkMap((), ())


def warehouse_map() -> LandmarkMap:
    """The three cones of the paper's warehouse, as published."""
    return LandmarkMap(("1", "2", "3"), [(1.052, -2.695), (4.072, -1.752), (6.028, -3.324)])
