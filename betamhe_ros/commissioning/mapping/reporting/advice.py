"""Where a map will serve badly: stretches with few landmarks, and patterns that occur twice."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from betamhe_ros.commissioning.calibration.limits import ENOUGH_IN_VIEW
from betamhe_ros.commissioning.mapping.mapping import Mapping
from betamhe_ros.commissioning.mapping.plane import places, travelled
from betamhe_ros.commissioning.mapping.recognition import Recognizer
from betamhe_ros.registration.geometry import Indices, Points

_GLANCE = 0.5  # s either way, in which every lidar has looked and a passer-by has moved on
_WORTH_TELLING = 1.0  # m of route
_LARGEST_PATTERN = 6  # landmarks; a view that holds more does not repeat by chance
_ALIKE = 0.05  # m, the noise within which a localizer cannot tell two patterns apart
_MOST_TRIED = 0.3  # of a large pattern; with more in patterns that were tried, it is skipped
_MOST_PATTERNS = 150  # that are searched for


@dataclass(frozen=True)
class RoutePart:
    """A part of the route with too few landmarks in view."""

    scans: slice
    length: float  # m
    middle: complex
    fewest: int


@dataclass(frozen=True, eq=False)
class Aliasing:
    """Landmarks that are seen together, and others that stand just as they do."""

    place: complex  # of the vehicle
    seen: Indices
    taken_for: Indices
    shift: float  # m by which the vehicle would be misplaced
    turn: float  # rad


class Advice:
    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        self._views = _views(mapping)
        self.in_view: Indices = self._views.getnnz(axis=1)  # how many landmarks, at each scan
        has_landmarks = len(mapping.layout.objects) > 0
        self.stretches = self._stretches() if has_landmarks else []
        self.aliasings = self._aliasings() if has_landmarks else []

    def _stretches(self) -> list[RoutePart]:
        """The longest first."""
        poses = self._mapping.layout.poses
        drives = self._mapping.sweeps.timeline.drive_of
        poor = (self.in_view < ENOUGH_IN_VIEW) & np.isfinite(poses[:, 0])
        edges = np.flatnonzero(np.diff(np.where(poor, drives, -1), prepend=-1, append=-1))
        stretches = []
        for start, end in pairwise(edges):
            own = slice(int(start), int(end))
            if poor[start] and (along := travelled(poses[own]))[-1] >= _WORTH_TELLING:
                middle = places(poses[own]).item(along.searchsorted(along[-1] / 2))
                stretches.append(RoutePart(own, along[-1], middle, int(self.in_view[own].min())))
        return sorted(stretches, key=lambda stretch: -stretch.length)

    def _aliasings(self) -> list[Aliasing]:
        """The views with the fewest landmarks are tried first, because they repeat most easily."""
        layout = self._mapping.layout
        site = layout.objects
        recognizer = Recognizer(site, _ALIKE, absent=0.01)
        tried = np.zeros(len(site), bool)
        aliasings = []
        patterns = 0
        scans = np.flatnonzero((self.in_view >= ENOUGH_IN_VIEW) & np.isfinite(layout.poses[:, 0]))
        for scan in scans[np.argsort(self.in_view[scans], kind="stable")].tolist():
            here = complex(places(layout.poses[scan]))
            seen = self._views.indices[slice(*self._views.indptr[scan : scan + 2])]
            seen = np.sort(seen[np.abs(site[seen] - here).argsort()[:_LARGEST_PATTERN]])
            is_large = len(seen) == _LARGEST_PATTERN
            if tried[seen].all() or (is_large and tried[seen].mean() > _MOST_TRIED):
                continue
            tried[seen] = True
            if aliasing := _aliasing(recognizer, site, seen, here):
                aliasings.append(aliasing)
                tried[aliasing.taken_for] = True
            patterns += 1
            if patterns == _MOST_PATTERNS:
                break
        return aliasings


def _views(mapping: Mapping) -> sparse.csr_matrix:
    """A row for each scan, with an entry for each landmark that was seen at about its time."""
    timeline = mapping.sweeps.timeline
    detections, landmarks = mapping.layout.sightings
    used = mapping.sweeps.ranges[detections] <= mapping.settings.max_range
    sighted = sparse.csr_matrix(
        (np.ones(used.sum()), (timeline.scan_of[detections[used]], landmarks[used])),
        shape=(len(timeline.times), len(mapping.layout.objects)),
    )
    times = np.maximum.accumulate(timeline.times)
    starts = times.searchsorted(times - _GLANCE)
    ends = times.searchsorted(times + _GLANCE)
    beside = np.concatenate(list(map(np.arange, starts, ends)))
    glances = sparse.csr_matrix((np.ones(len(beside)), beside, np.cumsum([0, *(ends - starts)])))
    return glances @ sighted


def _aliasing(
    recognizer: Recognizer, site: Points, seen: Indices, here: complex
) -> Aliasing | None:
    """Find another place for the whole pattern of the landmarks that are `seen` from `here`."""
    for placement in recognizer.placements(site[seen]):
        is_whole = len(placement.points) == len(seen)
        if is_whole and (seen[placement.points] != placement.targets).any():
            return Aliasing(
                place=here,
                seen=seen,
                taken_for=placement.targets[placement.points.argsort()],
                shift=abs(placement.frame.transform(here) - here),
                turn=abs(placement.frame.yaw),
            )
    return None
