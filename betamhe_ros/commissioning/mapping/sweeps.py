"""What each scan saw, in the vehicle's frame and with the user's calibration applied."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.adjustment.quantities import LIDAR, prior_values
from betamhe_ros.commissioning.mapping.plane import placed
from betamhe_ros.commissioning.timeline import Timeline
from betamhe_ros.preprocessing.timing import SweepTiming
from betamhe_ros.registration.geometry import Floats, Points
from betamhe_ros.settings import Settings

CLEARANCE = 0.22  # m of free floor round a landmark; a person's other leg is nearer than this
BLUR = 0.06  # m by which an object's own returns stray beyond its surface
_FEWEST_NEIGHBOURS = 2  # returns; one may come from a beam that grazed the object's own edge
_FURTHEST = 200.0  # m; a detection beyond this is nonsense

_Item = TypeVar("_Item")
Advance = Callable[[], None]  # tells that one more scan is done
Progress = Callable[[str, int | None], AbstractContextManager[Advance]]  # from a title and a total


class Sweeps:
    def __init__(self, timeline: Timeline, settings: Settings) -> None:
        self.timeline, self.settings = timeline, settings.localizer
        self._all_settings = settings
        self.radius = settings.detector.cone_radius
        self.quantities = prior_values(self.settings, timeline.mountings[0])
        lidar, still = self.quantities[: len(LIDAR)], np.zeros((len(timeline.times), 3))
        self.lidars, self.headings = timeline.lidar_poses(still, lidar)  # of each scan
        self.origins, self.points = timeline.rays(still, lidar)  # of each detection
        self.ranges = np.abs(self.points - self.origins)
        self.usable = (self.ranges > 0) & (self.ranges < _FURTHEST)
        self.has_returns = any(scan.returns is not None for scan in timeline.scans)
        self.bright = any(scan.bright for scan in timeline.scans)

    def __len__(self) -> int:
        return len(self.timeline.times)

    def with_slope(self, slope: float) -> Sweeps:
        """As if each beam's time from the middle of its sweep were `slope` times that stated."""
        halves: dict[str, float] = {}
        for scan in self.timeline.scans:
            lags = scan.returns.lags if scan.returns else scan.lags
            half = 0.0 if lags is None else float(lags.max(initial=0.0)) / 2
            halves[scan.frame] = max(half, halves.get(scan.frame, 0.0))
        timings = {frame: SweepTiming(slope, half, half) for frame, half in halves.items()}
        return Sweeps(Timeline(self.timeline.drives, timings), self._all_settings)

    def detections(self, scan: int) -> slice:
        return slice(*self.timeline.first_of[scan : scan + 2])

    def rays(self, scan: int) -> Points:
        """A scan's returns, from its lidar and along the vehicle's axes."""
        rays = self.timeline.returns(scan)
        scales = self.settings.range_scale + self.settings.range_offset / np.abs(rays)
        return rays * scales * cmath.rect(1.0, self.headings[scan])

    def returns(self, scan: int) -> Points:
        return self.lidars[scan] + self.rays(scan)

    def field_of_view(self, scan: int) -> tuple[float, float]:
        """The middle of a scan from the vehicle's heading, and how far it reaches either side."""
        sweep = self.timeline.scans[scan].returns
        assert sweep is not None
        middle = sweep.first + sweep.span / 2
        sign = -1 if self.timeline.mountings[scan].upside_down else 1
        return self.headings[scan] + sign * middle, sweep.span / 2

    def on_map(self, poses: Floats) -> tuple[Points, Points]:
        """Where each detection's ray starts and ends."""
        own = poses[self.timeline.scan_of]
        return placed(own, self.origins), placed(own, self.points)

    def crowded(self, distances: NDArray[np.floating]) -> NDArray[np.bool_]:
        """Whether objects have company, given a row for each of its distance to every return."""
        beside = (distances > self.radius + 1.5 * BLUR) & (distances < self.radius + CLEARANCE)
        return np.count_nonzero(beside, axis=1) >= _FEWEST_NEIGHBOURS


def silently(_title: str, _total: int | None) -> AbstractContextManager[Advance]:
    return nullcontext(lambda: None)


def counting(items: Iterable[_Item], advance: Advance) -> Iterator[_Item]:
    for item in items:
        yield item
        advance()
