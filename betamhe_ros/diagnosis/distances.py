"""Whether the distances in a small map are those that the lidar sees.

Among many landmarks the localizer outvotes a wrong one, and names it. Among a few it cannot.
A triangle's shape is the length of its longest side, and how far along and beside that side its
apex is. The sides alone would hide a flat triangle's error.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from betamhe_ros.diagnosis.findings import MIN_WINS, Finding
from betamhe_ros.diagnosis.landmark_fit import MAX_SCANS
from betamhe_ros.diagnosis.sample import LocalizedScan, evenly_spaced
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import Floats, Points

_MAX_LANDMARKS = 5
_MAX_POINTS = 16  # the nearest objects of a scan
_MAX_TRIANGLES = 200  # of the triangles that are seen
_SLIP = 0.8  # m; the largest slip of the tape measure that is looked for
_AGREEMENT = 0.1  # m within which two shapes are the same
_NOTABLE = 0.04  # m by which a distance of a wrong shape must differ to be named
# Nothing else stands in a ring around a landmark.
_RING_INSIDE = 0.25  # m
_RING_OUTSIDE = 0.45  # m
_SEEN_SHARE = 0.6  # of the scans, in which three objects must keep their shape
_RIGHT_SHARE = 0.15  # of the scans; a shape that is seen as often is not questioned


def wrong_distances(scans: Sequence[LocalizedScan], landmarks: LandmarkMap) -> Finding | None:
    if not 3 <= len(landmarks) <= _MAX_LANDMARKS:
        return None
    scenes = [_free_standing(scan) for scan in evenly_spaced(scans, MAX_SCANS)]
    apart = np.abs(landmarks.points - landmarks.points[:, None])
    names = landmarks.ids
    wrong: dict[tuple[int, int], float] = {}
    for corners in combinations(range(len(landmarks)), 3):
        start, end = max(combinations(corners, 2), key=lambda pair: apart[pair])
        (apex,) = set(corners) - {start, end}
        shape = _wrong_shape(scenes, _shapes(*landmarks.points[[start, end, apex]]))
        if shape is not None:
            for (a, b), seen in zip(
                [(start, end), (start, apex), (end, apex)], _sides(shape), strict=True
            ):
                if abs(seen - apart[a, b]) > _NOTABLE:
                    wrong[min(a, b), max(a, b)] = seen
    if not wrong:
        return None
    differences = "; ".join(
        f"{names[a]} to {names[b]} is {apart[a, b]:.2f} m in the map and {seen:.2f} m as seen"
        for (a, b), seen in sorted(wrong.items())
    )
    suspects = sorted(set.intersection(*map(set, wrong)))
    which = f"landmark {' or '.join(names[i] for i in suspects)}" if suspects else "the landmarks"
    return Finding(
        "distances",
        f"The distances between the landmarks differ from the map's: {differences}. "
        f"If the map is this site's, measure {which} again, or let betamhe map place them.",
    )


def _free_standing(scan: LocalizedScan) -> Points:
    points = scan.centres[np.abs(scan.centres).argsort()[: 4 * _MAX_POINTS]]
    apart = np.abs(scan.returns - points[:, None])
    crowded = np.any((apart > _RING_INSIDE) & (apart < _RING_OUTSIDE), axis=1)
    return points[~crowded][:_MAX_POINTS]


def _wrong_shape(scenes: Sequence[Points], mapped: Floats) -> Floats | None:
    """Of the shapes that are seen again and again the nearest to the map's, unless it agrees."""
    found = [_triangles(seen, mapped) for seen in scenes]
    owners = np.repeat(np.arange(len(found)), [len(each) for each in found])
    shapes = np.concatenate(found)
    lasting = []
    for start in evenly_spaced(list(shapes), _MAX_TRIANGLES):
        alike = np.abs(shapes - start).max(axis=1) < _AGREEMENT
        share = len(set(owners[alike].tolist())) / len(scenes)
        if share >= _RIGHT_SHARE:
            shape = np.median(shapes[alike], axis=0)
            if np.abs(shape - mapped).max() < _AGREEMENT:
                return None
            if share >= max(_SEEN_SHARE, MIN_WINS / len(scenes)):
                lasting.append(shape)
    return min(lasting, key=lambda shape: float(np.abs(shape - mapped).sum()), default=None)


def _triangles(seen: Points, mapped: Floats) -> Floats:
    """The shape of each triangle in a scan that is the map's, with at most one corner misplaced."""
    lengths = np.abs(seen - seen[:, None])
    starts, ends = np.nonzero((np.abs(lengths - mapped[0]) < _SLIP) & (lengths > 0))
    shapes = _shapes(seen[starts, None], seen[ends, None], seen).reshape(-1, 3)
    shapes = shapes[np.abs(shapes - mapped).max(axis=1, initial=0) < _SLIP]
    return shapes[np.abs(_sides(shapes) - _sides(mapped)).min(axis=1) < _AGREEMENT]


def _shapes(start: Points, end: Points, apex: Points) -> Floats:
    beside = (apex - (start + end) / 2) * np.exp(-1j * np.angle(end - start))
    return np.stack(np.broadcast_arrays(np.abs(end - start), beside.real, beside.imag), axis=-1)


def _sides(shapes: Floats) -> Floats:
    length, along, beside = shapes.T
    sides = length, np.hypot(along + length / 2, beside), np.hypot(along - length / 2, beside)
    return np.stack(sides, axis=-1)
