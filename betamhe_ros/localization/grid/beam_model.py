"""What became of each beam at a supposed pose: it hit a wall, stopped short, or passed through."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.grid.map import FREE, OCCUPIED
from betamhe_ros.localization.grid.map_error import MapError
from betamhe_ros.localization.grid.rays import Rays
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.registration.geometry import Floats, Points, placed

# A hit may miss its wall by this much on any map, on top of the lidar's noise.
WALL_TOLERANCE = 0.03  # m
TOLERANCE_PER_METRE = 0.004  # m for each metre from the vehicle
PASSING_DEPTH = 0.25  # m by which a return must lie behind a wall to have passed through it
MAX_FOLLOWED = 15.0  # m of a beam that are checked for walls


class Outcome(IntEnum):
    """A beam that ends on unknown cells, and passes no wall on its way, has none of these."""

    HIT = 0  # it ends on a wall
    BEFORE = 1  # it ends just before a wall, as on goods
    BEHIND = 2  # it ends just behind the face of a wall, as in a rack that is drawn as a box
    SHORT = 3  # it ends on open floor
    THROUGH = 4  # it passes through a wall


class Beams(NamedTuple):
    """The rays of one view, at several poses. Each array of points has a row for each pose."""

    lidars: Points  # in the map
    ends: Points  # in the map
    features: Points  # the first wall that each beam passed through, or else its end
    outcomes: Floats  # from 0 to 1, indexed by `Outcome`, then by pose, then by beam
    surfaces: Floats  # that each beam stands for

    @property
    def totals(self) -> Floats:
        """How much surface had each outcome, with a row for each pose."""
        return (self.outcomes @ self.surfaces).T


def classify(
    walls: Walls, rays: Rays, poses: Floats, error: MapError, scales: Floats | None = None
) -> Beams:
    """Lay the rays on the grid at each row of x, y and yaw, if need be scaled for each."""
    ends = placed(poses, rays.ends if scales is None else scales[:, None] * rays.ends)
    lidars = placed(poses, rays.lidars if scales is None else scales[:, None] * rays.lidars)
    pairs = walls.correspond(ends, lidars, error.depth)

    # A hit is judged with the benefit of the doubt about the map's scale and its walls' depth.
    squared_tolerance_per_metre = TOLERANCE_PER_METRE**2 + error.stretch_variance * (scales is None)
    variances = WALL_TOLERANCE**2 + 2 * rays.variances
    variances += squared_tolerance_per_metre * np.abs(rays.ends) ** 2
    shallower, deeper = error.depth_bounds(pairs)
    misses = pairs.residuals - np.minimum(np.maximum(pairs.residuals, -deeper), shallower)
    squared_misses = pairs.squared_distances - pairs.residuals**2 + misses**2
    hits = np.exp(-0.5 * (squared_misses / variances / 1.5) ** 2)  # flat on top, then steep

    # A beam that ends on a wall may graze others on its way, so only the rest are followed.
    followed = hits < 0.5
    passed = np.zeros(ends.shape, dtype=bool)
    features = ends.copy()
    passed[followed], features[followed] = _first_walls(
        walls, lidars[followed], ends[followed], PASSING_DEPTH + error.depth
    )

    # What is close and not on the map may ride along, and then says nothing of the place.
    stopped = (1 - hits) * ~passed * rays.static
    near_wall = pairs.squared_distances < 1
    on_floor = walls.occupancy.take(walls.cells(ends)) >= FREE
    outcomes = np.empty((len(Outcome), *ends.shape))
    outcomes[Outcome.HIT] = hits
    outcomes[Outcome.BEFORE] = stopped * (near_wall & (pairs.residuals > 0))
    outcomes[Outcome.BEHIND] = stopped * (near_wall & (pairs.residuals <= 0))
    outcomes[Outcome.SHORT] = stopped * (~near_wall & on_floor)
    outcomes[Outcome.THROUGH] = (1 - hits) * passed
    return Beams(lidars, ends, features, outcomes, rays.surfaces)


def _first_walls(
    walls: Walls, lidars: Points, ends: Points, spared: float
) -> tuple[NDArray[np.bool_], Points]:
    """Return whether each beam passes a wall before its last `spared` metres, and where it first
    does. A beam that passes none gets its end."""
    ranges = np.maximum(np.abs(ends - lidars), 1e-3)
    step_counts = (np.clip(ranges - spared, 0.0, MAX_FOLLOWED) / walls.cell).astype(np.intp)
    # The steps of all beams stand in one array, one beam after another.
    beam_of_step = np.repeat(np.arange(len(ends)), step_counts)
    first_steps = step_counts.cumsum() - step_counts
    step_numbers = np.arange(1, len(beam_of_step) + 1) - first_steps[beam_of_step]
    strides = (ends - lidars) * (walls.cell / ranges)
    crossed = lidars[beam_of_step] + strides[beam_of_step] * step_numbers
    blocked = np.flatnonzero(walls.occupancy.take(walls.cells(crossed)) == OCCUPIED)

    passed = np.zeros(len(ends), dtype=bool)
    passed[beam_of_step[blocked]] = True
    places = ends.copy()
    places[beam_of_step[blocked[::-1]]] = crossed[blocked[::-1]]  # the nearest is written last
    return passed, places
