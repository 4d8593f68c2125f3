"""One scan in the vehicle's frame. What few scans need is worked out only when it is asked for."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.preprocessing.inputs import Mounting, Returns
from betamhe_ros.registration.downsampling import (
    DownsampledScan,
    Shape,
    outline_of,
    outline_of_objects,
    shape_of,
)
from betamhe_ros.registration.geometry import Floats, Indices, Points

ANY_LANDMARK, NO_LANDMARK = -1, -2  # a detection without an id, and one whose id the map lacks
MIN_STEP = 1e-3  # rad; finer beams than this are taken together

# What is in plain sight
WIDTH = 0.1  # m, about that of a landmark
EDGE, FAINT = 0.05, 0.9  # rad, and the share of its reach, within which a detector is reliable
BEYOND = 0.25  # m by which beams must pass a place to show that it is empty

# How often something that is no landmark looks like one
OWN_EXTENT = 0.2  # m from an object's centre within which returns are its own
NEIGHBOURHOOD = 0.65  # m; the standard deviation of the kernel that sums the surfaces around it
FRAGMENTS = 8.0  # cone-sized objects a square metre, where a metre of surface is close by
FREE = 0.2  # m of surface close by, at which an object no longer quite stands free
BESIDE = np.array([-0.5, -0.35, -0.2, 0.2, 0.35, 0.5])  # m; where it must be seen to be free
UNNAMED = 0.05  # of the landmarks get no id from a detector that gives ids
MIN_AREA = 10.0  # m²


class Coverage(NamedTuple):
    """Where a lidar looks: counter-clockwise from a bearing, counted from the vehicle's heading."""

    first: float
    span: float
    reach: float


@dataclass(eq=False)
class DeskewedScan:
    """The detections are calibrated, with bearings counted from the vehicle's heading."""

    time: float
    ranges: Floats
    bearings: Floats
    labels: Indices | None  # the landmark that the detector names for each, if it names any
    indices: Indices  # of each in the scan's detections
    mounting: Mounting
    coverage: Coverage
    max_range: float
    returns: Returns | None = None
    bright: bool = False
    frame: str = ""
    blocked: Points | None = None  # rays that tell of nothing beyond: on the body, or a lost sector

    repeatability: float = 1.0  # the share of what one scan shows that the next has lately shown
    may_be_body: Callable[[Points], NDArray[np.bool_]] | None = None  # asked of rays

    def __post_init__(self) -> None:
        self.origin = complex(self.mounting.x, self.mounting.y)

    @cached_property
    def points(self) -> Points:
        """The detections."""
        return self.ranges * np.exp(1j * self.bearings) + self.origin

    @cached_property
    def rays(self) -> Points:
        """From the lidar to each return, or failing those to each detection in range."""
        if self.returns is None:
            return self.points[self.ranges <= self.max_range] - self.origin
        points = self.returns.points
        upright = points.conj() if self.mounting.upside_down else points
        return upright * cmath.rect(1.0, self.mounting.yaw)

    @cached_property
    def outline(self) -> DownsampledScan:
        if self.returns is None:
            return outline_of_objects(self.rays, self.origin)
        return outline_of(self.rays, self.origin, self.returns.step)

    @cached_property
    def shape(self) -> Shape:
        return shape_of(self.outline)

    @cached_property
    def clutter(self) -> Floats:
        """Around each detection, how many objects a square metre look as much like a landmark.

        A cone stands free, and few things do. A bit of wall has more of its kind beside it.
        """
        crowds = np.zeros(len(self.ranges))
        if self.returns is not None and not self.bright and len(self.rays):
            distances = np.abs(self.points[:, None] - self.outline.points)
            own = np.maximum(2 * distances.min(axis=1, keepdims=True), OWN_EXTENT)
            kernel = np.exp(-0.5 * (distances / NEIGHBOURHOOD) ** 2)
            crowds = (kernel * (distances > own)) @ self.outline.lengths
            crowds += self._unseen_beside()
        free = float(np.exp(-crowds / FREE) @ (self.ranges <= self.max_range))
        clutter = max(free, 1.0) / self._area() + FRAGMENTS * crowds**2
        if self.labels is not None:
            clutter[self.labels == ANY_LANDMARK] /= UNNAMED
        return clutter

    def mirrored(self) -> DeskewedScan:
        """As it would be if the lidar were mounted the other way up."""
        mounting, (first, span, reach) = self.mounting, self.coverage
        return replace(
            self,
            bearings=2 * mounting.yaw - self.bearings,
            mounting=replace(mounting, upside_down=not mounting.upside_down),
            coverage=Coverage(2 * mounting.yaw - first - span, span, reach),
            blocked=None,
        )

    def depths_at(self, rays: Points) -> Floats:
        """How far the lidar saw in these directions, at the least. 0 where it did not look."""
        beams = np.minimum(self._beams(np.arctan2(rays.imag, rays.real)), len(self._depths) - 1)
        return self._cautious_depths[beams]

    def visibility(self, distance: float, bearing: float) -> float:
        """From 0 to 1, how surely a landmark here would have been seen, had it been there."""
        first, span, reach = self.coverage
        half, own = WIDTH / max(distance, WIDTH), (bearing - first) % math.tau
        if not self.returns:  # the view's limits are only the furthest that it has ever detected
            half, reach = half + EDGE, reach * FAINT
        if distance > reach or (span < math.tau - half and not half < own < span - half):
            return 0.0
        step = self._step
        beams = self._free_depths[max(int((own - half) / step), 0) : int((own + half) / step) + 2]
        if not len(beams) or beams.min() < distance + BEYOND:
            return 0.0
        return min(max(half / step - 1, 0.0), 1.0) if self.returns else 1.0

    @property
    def _step(self) -> float:
        return max(self.returns.step, MIN_STEP) if self.returns else 10 * MIN_STEP

    def _beams(self, bearings: Floats) -> Indices:
        step = self._step
        return ((bearings + (step / 2 - self.coverage.first)) % math.tau / step).astype(np.intp)

    @cached_property
    def _depths(self) -> Floats:
        """The range of each beam, infinite where there was no return."""
        count = round(min(self.coverage.span, math.tau) / self._step) + 1
        depths = np.full(count + 1, np.inf)
        depths[np.minimum(self._beams(np.angle(self.rays)), count)] = np.abs(self.rays)
        if self.blocked is not None:
            depths[np.minimum(self._beams(np.angle(self.blocked)), count)] = np.abs(self.blocked)
        depths[count] = 0.0  # stands for all that is outside the view
        return depths

    @cached_property
    def _free_depths(self) -> Floats:
        """How far each beam showed free space: a masked beam shows none.

        Clutter is judged by `_depths`, since some drivers write NaN for every beam with no return.
        """
        if self.returns is None or self.returns.masked is None:
            return self._depths
        masked = -self.returns.masked if self.mounting.upside_down else self.returns.masked
        depths = self._depths.copy()
        depths[np.minimum(self._beams(masked + self.mounting.yaw), len(depths) - 1)] = 0.0
        return depths

    @cached_property
    def _cautious_depths(self) -> Floats:
        depths = self._free_depths.copy()
        np.minimum(depths[1:], self._free_depths[:-1], out=depths[1:])
        np.minimum(depths[:-1], self._free_depths[1:], out=depths[:-1])
        return depths

    def _unseen_beside(self) -> Floats:
        """The metres beside each detection that are out of sight, as around a bit of far wall
        that shows through a door."""
        beams = self._beams(self.bearings[:, None] + BESIDE / self.ranges[:, None])
        return (self._depths.take(beams, mode="clip") < self.ranges[:, None]).mean(axis=1)

    def _area(self) -> float:
        """Of the floor that is in sight."""
        reach = min(self.coverage.reach, self.max_range)
        depths = np.minimum(self._depths, reach)
        return max(float(depths @ depths) * self._step / 2, MIN_AREA)
