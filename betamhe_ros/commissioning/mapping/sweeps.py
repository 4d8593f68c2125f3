"""What each scan saw, in the vehicle's frame and with the user's calibration applied."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.adjustment.quantities import LIDAR, prior_values
from betamhe_ros.commissioning.drives import view_of
from betamhe_ros.commissioning.mapping.plane import placed, travelled
from betamhe_ros.commissioning.timeline import Sightings, Timeline
from betamhe_ros.preprocessing.deskewed_scan import Coverage, DeskewedScan
from betamhe_ros.preprocessing.inputs import Mounting, Returns
from betamhe_ros.preprocessing.timing import SweepTiming
from betamhe_ros.registration.geometry import Floats, Points, wrap
from betamhe_ros.settings import Settings

PERIOD = 0.19  # s; five scans a second tell nearly all that more would, and an hour fits in memory
CLEARANCE = 0.22  # m of free floor round a landmark; a person's other leg is nearer than this
BLUR = 0.06  # m by which an object's own returns stray beyond its surface
_FEWEST_NEIGHBOURS = 2  # returns; one may come from a beam that grazed the object's own edge
_FURTHEST = 200.0  # m; a detection beyond this is nonsense
_NEW_VIEW = 0.2, 0.2, 2.0  # m, rad and s; a vehicle that stands would outvote the rest of its drive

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

    def scan(self, index: int) -> DeskewedScan | None:
        """Its returns alone, as from a lidar that is upright and looks ahead, if it has any."""
        detections, mounting = self.timeline.scans[index], self.timeline.mountings[index]
        if (sweep := detections.returns) is None:
            return None
        (middle, half), lidar = self.field_of_view(index), self.lidars.item(index)
        coverage, masked = Coverage(middle - half, sweep.span, sweep.reach), sweep.masked
        if masked is not None:
            masked = self.headings[index] + (-masked if mounting.upside_down else masked)
        returns = Returns(self.rays(index), sweep.step, None, *coverage, masked)
        none = np.empty(0)
        return DeskewedScan(
            self.timeline.times.item(index),
            none,
            none,
            None,
            none.astype(np.intp),
            Mounting(lidar.real, lidar.imag),
            coverage,
            sweep.reach,
            returns,
            frame=str(view_of(detections, mounting)),
        )

    def keyframes(self, poses: Floats) -> NDArray[np.bool_]:
        """The scans with returns that were taken from a new place, of every lidar and sector."""
        times, posed = self.timeline.times, np.isfinite(poses[:, 0])
        turned = np.cumsum(np.abs(wrap(np.diff(poses[posed, 2], prepend=poses[posed][0, 2]))))
        change = np.reciprocal(_NEW_VIEW) @ [travelled(poses[posed]), turned, times[posed]]
        firsts = times[posed][np.diff(change // 1, prepend=-1) > 0]
        latest = np.maximum.accumulate(firsts).searchsorted(times, "right") - 1
        has_returns = [scan.returns is not None for scan in self.timeline.scans]
        return (times - firsts[latest.clip(0)] < PERIOD) & posed & has_returns

    def range_quantile(self, sightings: Sightings, share: float) -> float:
        """Of the sightings' ranges, or 0 if there are none."""
        ranges = self.ranges[sightings.detections]
        return float(np.quantile(ranges, share)) if len(ranges) else 0.0

    def when(self, scan: int) -> str:
        """For a message: how far into which drive."""
        timeline, own = self.timeline, self.timeline.drive_of[scan]
        seconds = timeline.times[scan] - timeline.times[timeline.drive_of.searchsorted(own)]
        several = len(timeline.drives) > 1
        return f"{seconds:.0f} s" + (f" of {timeline.drives[own].name}" if several else "")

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
