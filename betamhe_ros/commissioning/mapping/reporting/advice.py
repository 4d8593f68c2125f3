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
from betamhe_ros.registration.geometry import Indices

_GLANCE = 0.5  # s either way, in which every lidar has looked and a passer-by has moved on
_WORTH_TELLING = 1.0  # m of route
_LARGEST_PATTERN = 6  # landmarks; a view that holds more does not repeat by chance
_ALIKE = 0.05  # m, the noise within which a localizer cannot tell two patterns apart
_MOST_PATTERNS = 150  # that are searched for


@dataclass(frozen=True)
class Stretch:
    """A part of the route with too few landmarks in view."""

    scans: slice
    length: float  # m
    middle: complex
    fewest: int


@dataclass(frozen=True, eq=False)
class Aliasing:
    """Landmarks that are seen together, and others that stand just as they do."""

    seen: Indices
    taken_for: Indices
    shift: float  # m by which the vehicle would be misplaced
    turn: float  # rad


class Advice:
    def __init__(self, mapping: Mapping) -> None:
        self._mapping = mapping
        timeline, (detections, landmarks) = mapping.sweeps.timeline, mapping.layout.sightings
        used = mapping.sweeps.ranges[detections] <= mapping.settings.max_range
        shape = len(timeline.times), len(mapping.layout.objects)
        entries = np.ones(used.sum()), (timeline.scan_of[detections[used]], landmarks[used])
        times = np.maximum.accumulate(timeline.times)
        low, high = (times.searchsorted(times + shift) for shift in (-_GLANCE, _GLANCE))
        beside = np.concatenate([np.arange(*ends) for ends in zip(low, high, strict=True)])
        glances = sparse.csr_matrix((np.ones(len(beside)), beside, np.cumsum([0, *(high - low)])))
        self._views = glances @ sparse.csr_matrix(entries, shape=shape)
        self.in_view: Indices = self._views.getnnz(axis=1)  # how many landmarks, at each scan
        found = len(mapping.layout.objects) > 0
        self.stretches, self.aliasings = (
            (self._stretches(), self._aliasings()) if found else ([], [])
        )

    def _stretches(self) -> list[Stretch]:
        """The longest first."""
        poses, drives = self._mapping.layout.poses, self._mapping.sweeps.timeline.drive_of
        poor = (self.in_view < ENOUGH_IN_VIEW) & np.isfinite(poses[:, 0])
        edges = np.flatnonzero(np.diff(np.where(poor, drives, -1), prepend=-1, append=-1))
        stretches = []
        for start, end in pairwise(edges):
            own = slice(int(start), int(end))
            if poor[start] and (along := travelled(poses[own]))[-1] >= _WORTH_TELLING:
                middle = places(poses[own]).item(along.searchsorted(along[-1] / 2))
                stretches.append(Stretch(own, along[-1], middle, int(self.in_view[own].min())))
        return sorted(stretches, key=lambda stretch: -stretch.length)

    def _aliasings(self) -> list[Aliasing]:
        """The views with the fewest landmarks are tried first, because they repeat most easily."""
        layout, site = self._mapping.layout, self._mapping.layout.objects
        pattern, tried, aliasings = (
            Recognizer(site, _ALIKE, absent=0.01),
            np.zeros(len(site), bool),
            [],
        )
        scans = np.flatnonzero(self.in_view >= ENOUGH_IN_VIEW)
        patterns = 0
        for scan in scans[np.argsort(self.in_view[scans], kind="stable")].tolist():
            here = complex(places(layout.poses[scan]))
            seen = self._views.indices[slice(*self._views.indptr[scan : scan + 2])]
            seen = np.sort(seen[np.abs(site[seen] - here).argsort()[:_LARGEST_PATTERN]])
            if np.isnan(here) or tried[seen].mean() > (
                0.99 if len(seen) < _LARGEST_PATTERN else 0.3
            ):
                continue
            tried[seen], patterns = True, patterns + 1
            for each in pattern.placements(site[seen]):
                if len(each.points) == len(seen) and (seen[each.points] != each.targets).any():
                    shift = abs(each.frame.transform(here) - here)
                    order = each.points.argsort()
                    aliasings.append(
                        Aliasing(seen, each.targets[order], shift, abs(each.frame.yaw))
                    )
                    tried[each.targets] = True
                    break
            if patterns == _MOST_PATTERNS:
                break
        return aliasings
