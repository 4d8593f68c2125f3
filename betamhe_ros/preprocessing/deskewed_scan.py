"""One scan in the vehicle's frame. What few scans need is worked out only when it is asked for."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betamhe_ros.preprocessing.inputs import Mounting, Returns
from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.geometry import Floats, Indices, Points

MIN_STEP = 1e-3  # rad; finer beams than this are taken together

# What is in plain sight
WIDTH = 0.1  # m, about that of a landmark
EDGE, FAINT = 0.05, 0.9  # rad, and the share of its reach, within which a detector is reliable
BEYOND = 0.25  # m by which beams must pass a place to show that it is empty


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
    def downsampled(self) -> DownsampledScan:
        if self.returns is None:
            return DownsampledScan.of_objects(self.rays, self.origin)
        return DownsampledScan.of_returns(self.rays, self.origin, self.returns.step)

    @property
    def area(self) -> float:
        """Of the floor that is in sight, in m²."""
        depths = np.minimum(self._depths, min(self.coverage.reach, self.max_range))
        return float(depths @ depths) * self._step / 2

    def ranges_at(self, bearings: Floats) -> Floats:
        """Of the beams in these directions: infinite with no return, and 0 outside the view."""
        return self._depths.take(self._beams(bearings), mode="clip")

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
