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

MIN_BEAM_STEP = 1e-3  # rad; finer beams than this are taken together
DETECTOR_BEAM_STEP = 0.01  # rad that stand in for it, where a detector gives no returns

# What is in plain sight
LANDMARK_WIDTH = 0.1  # m
CLEARANCE = 0.25  # m by which beams must pass a place to show that it is empty
EDGE_MARGIN = 0.05  # rad from the edge of its view, within which a detector is unreliable
RELIABLE_REACH = 0.9  # the share of its reach within which it is reliable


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
        """The centres of the detections."""
        return self.ranges * np.exp(1j * self.bearings) + self.origin

    @cached_property
    def rays(self) -> Points:
        """The vectors from the lidar to each return, or failing those to each detection."""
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
        """The area of the floor that is in sight, in m²."""
        depths = np.minimum(self._depths, min(self.coverage.reach, self.max_range))
        return float(depths @ depths) * self._step / 2

    def ranges_at(self, bearings: Floats) -> Floats:
        """Return the beams' ranges at these bearings: infinite with no return, 0 out of view."""
        return self._depths.take(self._beams(bearings), mode="clip")

    def mirrored(self) -> DeskewedScan:
        """Return the scan as it would be if the lidar were mounted the other way up."""
        mounting = self.mounting
        first, span, reach = self.coverage
        return replace(
            self,
            bearings=2 * mounting.yaw - self.bearings,
            mounting=replace(mounting, upside_down=not mounting.upside_down),
            coverage=Coverage(2 * mounting.yaw - first - span, span, reach),
            blocked=None,
        )

    def depths_at(self, rays: Points) -> Floats:
        """Return how far at least the lidar saw in these directions, or 0 if it did not look."""
        beams = np.minimum(self._beams(np.angle(rays)), len(self._depths) - 1)
        return self._cautious_depths[beams]

    def visibility(self, distance: float, bearing: float) -> float:
        """Return how surely a landmark here would have been seen, from 0 to 1."""
        first, span, reach = self.coverage
        margin = LANDMARK_WIDTH / max(distance, LANDMARK_WIDTH)  # rad on either side of it
        if not self.returns:
            # The limits of the view are then only the furthest that has ever been detected.
            margin += EDGE_MARGIN
            reach *= RELIABLE_REACH
        from_first = (bearing - first) % math.tau
        sees_all_round = span >= math.tau - margin
        if distance > reach or not (sees_all_round or margin < from_first < span - margin):
            return 0.0
        step = self._step
        first_beam = max(int((from_first - margin) / step), 0)
        last_beam = int((from_first + margin) / step) + 1
        depths = self._free_depths[first_beam : last_beam + 1]
        if not len(depths) or depths.min() < distance + CLEARANCE:
            return 0.0
        if not self.returns:
            return 1.0
        # One beam may slip past a landmark, and two are sure to find it.
        beams_on_landmark = margin / step
        return min(max(beams_on_landmark - 1, 0.0), 1.0)

    @property
    def _step(self) -> float:
        return max(self.returns.step, MIN_BEAM_STEP) if self.returns else DETECTOR_BEAM_STEP

    def _beams(self, bearings: Floats) -> Indices:
        """Return the index of the beam nearest to each bearing, which may lie outside the view."""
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
        depths[count] = 0.0  # This last one stands for all that is outside the view.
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
        """The least free depth of each beam and its two neighbours."""
        depths = self._free_depths.copy()
        np.minimum(depths[1:], self._free_depths[:-1], out=depths[1:])
        np.minimum(depths[:-1], self._free_depths[1:], out=depths[:-1])
        return depths
