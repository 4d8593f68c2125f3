"""What each scan saw, in the vehicle's frame and with the user's calibration applied."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.adjustment.quantities import prior_values
from betamhe_ros.commissioning.drives import RecordedDrive
from betamhe_ros.commissioning.front_end import Timings, prepare
from betamhe_ros.commissioning.mapping.plane import placed, places, travelled
from betamhe_ros.commissioning.timeline import Sightings, Timeline
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Floats, Points, wrap
from betamhe_ros.settings import Settings

PERIOD = 0.19  # s; five scans a second tell nearly all that more would, and an hour fits in memory
CLEARANCE = 0.22  # m of free floor round a landmark; a person's other leg is nearer than this
BLUR = 0.06  # m by which an object's own returns stray beyond its surface
_FEWEST_NEIGHBOURS = 2  # returns; one may come from a beam that grazed the object's own edge
_FURTHEST = 200.0  # m; a detection beyond this is nonsense
# A keyframe is taken after this much of any, or a vehicle that stands would outvote its own drive.
_KEYFRAME_DISTANCE = 0.2  # m
_KEYFRAME_ANGLE = 0.2  # rad
_KEYFRAME_PERIOD = 2.0  # s

_Item = TypeVar("_Item")
Advance = Callable[[], None]  # tells that one more scan is done
Progress = Callable[[str, int | None], AbstractContextManager[Advance]]  # from a title and a total


class Sweeps:
    def __init__(self, timeline: Timeline, settings: Settings) -> None:
        self.timeline = timeline
        self.settings = settings.localizer
        self.radius = settings.detector.cone_radius
        self.quantities = prior_values(self.settings, timeline.mountings[0])
        self.lidars = places(timeline.lidars)  # of each scan
        self.origins = self.lidars[timeline.scan_of]  # of each detection's ray
        self.points = np.concatenate([self.scan(index).points for index in range(len(self))])
        self.ranges = np.abs(self.points - self.origins)
        self.usable = (self.ranges > 0) & (self.ranges < _FURTHEST)
        self.has_returns = any(scan.returns is not None for scan in timeline.scans)
        self.bright = any(scan.bright for scan in timeline.scans)

    @classmethod
    def of(
        cls,
        drives: Sequence[RecordedDrive],
        settings: Settings,
        timings: Timings,
        progress: Progress,
    ) -> Sweeps:
        """Run the localizer's front end over the drives, with its lidar odometry."""
        with progress("Matching scans", sum(len(drive.scans) for drive in drives)) as advance:
            prepared = [
                prepare(drive, settings.localizer, timings, match_scans=True, on_scan=advance)
                for drive in drives
            ]
        return cls(Timeline(prepared, settings.localizer.lidar_delay), settings)

    def __len__(self) -> int:
        return len(self.timeline.times)

    def detections(self, scan: int) -> slice:
        return slice(*self.timeline.first_of[scan : scan + 2])

    def scan(self, index: int) -> DeskewedScan:
        """Return a fresh copy, so that what it caches is freed with it."""
        return replace(self.timeline.sweeps[index].scan)

    def returns(self, index: int) -> Points:
        """All that a scan hit, in the vehicle's frame."""
        scan = self.scan(index)
        return np.empty(0, dtype=complex) if scan.returns is None else scan.origin + scan.rays

    def keyframes(self, poses: Floats) -> NDArray[np.bool_]:
        """The scans with returns that were taken from a new place, of every lidar."""
        times = self.timeline.times
        posed = np.isfinite(poses[:, 0])
        turned = np.cumsum(np.abs(wrap(np.diff(poses[posed, 2], prepend=poses[posed][0, 2]))))
        change = travelled(poses[posed]) / _KEYFRAME_DISTANCE
        change += turned / _KEYFRAME_ANGLE + times[posed] / _KEYFRAME_PERIOD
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
        timeline = self.timeline
        own = self.timeline.drive_of[scan]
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
