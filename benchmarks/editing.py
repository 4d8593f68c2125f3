"""Drives and maps, cut and altered."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from betamhe_ros.formats.events import PAUSE, Event, Sweep, TruePose
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.registration.geometry import Floats, Pose


def first_scans(events: Iterable[Event], count: int | None) -> Iterator[Event]:
    seen = 0
    for event in events:
        seen += isinstance(event, Sweep)
        if count is not None and seen > count:
            return
        yield event


def scan_indices(events: Sequence[Event]) -> list[int]:
    return [index for index, event in enumerate(events) if isinstance(event, Sweep)]


def from_scan(events: Sequence[Event], index: int) -> list[Event]:
    """Cut the drive for a localizer that is switched on at `events[index]`."""
    mountings = [event for event in events[:index] if isinstance(event, Mounting)]
    return [*mountings[-1:], *events[index:]]


def start_pose(events: Iterable[Event]) -> Pose:
    return next(event.pose for event in events if isinstance(event, TruePose))


def driven(times: Floats) -> Floats:
    """Return the seconds since the first scan, without the pauses of the recording."""
    steps = np.diff(times, prepend=times[:1])
    return np.cumsum(np.where((steps > 0) & (steps < PAUSE), steps, 0.0))


def mirrored_map(landmarks: LandmarkMap) -> LandmarkMap:
    return LandmarkMap(landmarks.ids, landmarks.positions * (1, -1))


def mirrored_grid(grid: Grid) -> Grid:
    return replace(grid, cells=grid.cells[::-1].copy())


def one_aisle_over(pose: Pose, grid: Grid) -> Pose:
    """Return the same pose in the next aisle of simulated racks, whose rows repeat along y."""
    heights = grid.walls().imag
    bins = np.arange(heights.min(), heights.max(), grid.resolution)
    profile = np.histogram(heights, bins)[0].astype(float)
    profile -= profile.mean()
    shifts = np.arange(round(4.5 / grid.resolution), round(6.5 / grid.resolution))
    pitch = shifts[np.argmax([profile[:-shift] @ profile[shift:] for shift in shifts])]
    return pose._replace(y=pose.y + pitch * grid.resolution)
