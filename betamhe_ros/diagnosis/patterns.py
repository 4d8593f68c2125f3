"""Whether what the lidar sees has the pattern of the map's landmarks, from anywhere at all."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from betamhe_ros.diagnosis.evidence import beats, centres, rows, spread, upright
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import Detections, Mounting
from betamhe_ros.registration.geometry import Floats, Indices, Points

MOST_VIEWS = 24
_MOST_SEEN = 24  # the nearest objects of a view
_NEIGHBOURS = 8  # of a landmark, with which it forms a pair to search for
_MOST_LOOKUPS = 30_000  # for a view, about 15 ms
_TOLERANCE, _ANGLE_TOLERANCE = 0.1, 0.01  # m and rad; for a lidar that is not yet calibrated
_WINDOW = (-1.5 * _TOLERANCE, 1.5 * _TOLERANCE)  # by which two lengths may differ
_MARGIN = 0.5  # matches
_MISSING = 0.5  # matches that a landmark costs if it should be seen and is not; it may be hidden
_MOST_RIVALS = 20  # poses for which that is counted
_MIRRORED_SHARE = 0.35  # of the views; clutter passes for three cones in far fewer
_DECOYS = (0.81, 1.23)  # a view that is scaled by one of these fits by chance alone


class Match(NamedTuple):
    fit: float  # how many objects lie on landmarks, less the two of any pair and what is missing
    objects: Indices  # which do


class Pattern:
    """Landmarks, with their pairs in order of length."""

    def __init__(self, points: Points) -> None:
        self._points, self._tree = points, cKDTree(rows(points))
        self._starts = self._sides = np.empty(0, dtype=complex)
        if len(points) >= 3:
            near = self._tree.query(rows(points), min(_NEIGHBOURS + 1, len(points)))[1][:, 1:]
            sides = (points[near] - points[:, None]).ravel()
            order = np.abs(sides).argsort()
            order = order[np.abs(sides[order]) > 2 * _TOLERANCE]
            self._starts, self._sides = points.repeat(near.shape[1])[order], sides[order]
        self._lengths = np.abs(self._sides)

    def match(self, seen: Points) -> Match:
        """The best way to lay a view on the map."""
        nearest = np.abs(seen).argsort()[:_MOST_SEEN]
        seen = seen[nearest]
        turns, places = self._poses(seen)
        if not len(turns):
            return Match(0.0, nearest[:0])
        placed = places[:, None] + turns[:, None] * seen
        misses, landmarks = self._tree.query(rows(placed), distance_upper_bound=1.0)
        tolerances = _TOLERANCE + _ANGLE_TOLERANCE * np.abs(seen)
        hits = np.maximum(1 - (misses / tolerances) ** 4, 0.0)
        order = np.lexsort((-hits, landmarks))
        repeated = np.diff(np.take_along_axis(landmarks, order, 1), prepend=-1) == 0
        hits[np.nonzero(repeated)[0], order[repeated]] = 0.0  # a landmark is one object
        counts, best = hits.sum(axis=1) - 2, Match(0.0, nearest[:0])
        for pose in counts.argsort()[::-1][:_MOST_RIVALS]:
            if counts[pose] <= max(best.fit, _MARGIN):
                break
            matched = hits[pose] > 0
            others = np.delete(self._points, landmarks[pose, matched])
            missing = _in_view((others - places[pose]) / turns[pose], seen, seen[matched])
            if (fit := counts[pose] - _MISSING * missing) > best.fit:
                best = Match(fit, nearest[matched])
        return best

    def fits(self, views: Iterable[Points]) -> Floats:
        return np.array([self.match(seen).fit for seen in views])

    def holds(self, views: Sequence[Points], share: float = 0.5) -> bool:
        """Whether `share` of the views fit better than chance would have them."""
        chance = np.max([self.fits(scale * seen for seen in views) for scale in _DECOYS], axis=0)
        return beats(self.fits(views), chance, _MARGIN, share)

    def is_mirrored(self, views: Sequence[Points]) -> bool:
        mirrored = [seen.conj() for seen in views]
        better = beats(self.fits(mirrored), self.fits(views), _MARGIN, _MIRRORED_SHARE)
        return better and self.holds(mirrored, _MIRRORED_SHARE)

    def leans_mirrored(self, views: Sequence[Points]) -> bool:
        """A hint for a site where few views hold three landmarks. Clutter can give it too."""
        return beats(self.fits(seen.conj() for seen in views), self.fits(views), _MARGIN / 2)

    def _poses(self, seen: Points) -> tuple[Points, Points]:
        """The lidar's heading and place, for each pair of objects on each pair of its length."""
        far, near = np.tril_indices(len(seen), -1)  # the nearest pairs come first
        sides = seen[far] - seen[near]
        low, high = (np.searchsorted(self._lengths, np.abs(sides) + d) for d in _WINDOW)
        pairs = np.repeat(np.arange(len(sides)), high - low)[: _MOST_LOOKUPS // max(len(seen), 1)]
        ours = low[pairs] + np.arange(len(pairs)) - np.searchsorted(pairs, pairs)
        turns = np.exp(1j * (np.angle(self._sides[ours]) - np.angle(sides[pairs])))
        middles = self._starts[ours] + self._sides[ours] / 2
        return turns, middles - turns * (seen[near] + sides / 2)[pairs]


def _in_view(landmarks: Points, seen: Points, matched: Points) -> int:
    """How many landmarks lie nearer than a matched one, and between two things that were seen."""
    bearings = np.angle(landmarks[np.abs(landmarks) < np.abs(matched).max()])
    return int(np.sum((bearings > np.angle(seen).min()) & (bearings < np.angle(seen).max())))


def telling(views: Iterable[Points]) -> list[Points]:
    """Enough of the views that hold a pattern, which takes three objects."""
    return spread([seen for seen in views if len(seen) >= 3], MOST_VIEWS)


def is_mirrored(landmarks: LandmarkMap, scans: Sequence[Detections], mounting: Mounting) -> bool:
    """Whether a drive's detections fit the mirror image of the map, and not the map itself."""
    views = (upright(centres(scan), mounting) for scan in spread(scans, 10 * MOST_VIEWS))
    return Pattern(landmarks.points).is_mirrored(telling(views))
