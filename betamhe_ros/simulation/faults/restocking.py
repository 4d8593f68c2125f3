"""Restocking: goods that the grid lacks stand along its walls, and the beams end on them."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import Scan
from betamhe_ros.registration.geometry import Floats, Points
from betamhe_ros.simulation import goods
from betamhe_ros.simulation.casting import as_rows, sides_of, to_sides
from betamhe_ros.simulation.faults import objects
from betamhe_ros.simulation.faults.objects import View
from betamhe_ros.simulation.faults.settings import Faults
from betamhe_ros.simulation.faults.shadow import Shadow

_SIGHT = 40.0  # m; goods further off are left out, which bounds the work on a large grid
_BESIDE = 2.0  # m; goods further off than this cannot be in the vehicle's way


class Restocking:
    """The route is not known beforehand, so goods on it go for good as the vehicle arrives."""

    def __init__(self, faults: Faults, shadow: Shadow, grid: Grid, landmarks: LandmarkMap) -> None:
        self._shadow = shadow
        self._noise = faults.random("goods noise")
        boxes = goods.stacked(grid, faults.restocked_share, faults.random("goods"))
        self._boxes = boxes[~goods.in_the_way(boxes, landmarks.points)]
        self._index = cKDTree(as_rows(self._boxes.mean(axis=1)))
        self._standing = np.ones(len(self._boxes), bool)

    def apply(self, view: View) -> View:
        """Add the goods to `view`, which the shadow has just seen. They need the shadow's pose."""
        if (vehicle := self._shadow.pose) is None:
            return view
        lidar = self._shadow.lidar()
        beside = self._index.query_ball_point(vehicle[:2], _BESIDE)
        places = np.array([vehicle.position, lidar.position])
        self._standing[beside] &= ~goods.in_the_way(self._boxes[beside], places)
        near = np.array(self._index.query_ball_point(lidar[:2], _SIGHT), np.intp)
        sides = sides_of(self._shadow.in_view(self._boxes[near[self._standing[near]]]))

        def cast(rays: Points, lags: Floats | None) -> Floats:
            if lags is None:
                hits = to_sides(rays, sides)
            else:
                starts, turns = self._shadow.sweep(lags)
                hits = to_sides(rays * turns, sides, starts)
            if isinstance(view, Scan):
                # A real lidar loses far and slanting walls, and would see goods there no better.
                return np.where(objects.returned(view), hits, np.inf)
            return hits

        return objects.blocked(view, cast, self._noise)
