"""A map that is given: the frame that it fixes, and what has become of its landmarks."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.mapping.plane import best_fit, rows, tree_of
from betamhe_ros.commissioning.mapping.recognition import (
    CONVINCING,
    Guess,
    PatternPlacement,
    Recognizer,
    winner,
)
from betamhe_ros.commissioning.mapping.selection.visibility import Visibility
from betamhe_ros.errors import InputError
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import Indices, Points, Pose

FURTHEST_MOVE = 1.5  # m; a landmark that turns up further from its place counts as another
_SURVEY_NOISE = 0.05  # m, of a tape measure
_ABSENT = 0.15  # the share of an old map's landmarks that may be gone
_MOVED = 0.35  # the share that may have been moved
_HINT_POSITION = 1.0  # m by which a start pose may be off
_HINT_HEADING = 0.2  # rad, likewise
_MOST_FOUND = 0.6  # of a small map; with that much, no more evidence can be had
_FEWEST_LOOKS = 8  # at a place, to call it empty
_MOST_HITS = 0.5  # the share of those looks that may find something there


class Change(Enum):
    NEW = "new"
    UNMOVED = "in its place"
    MOVED = "moved"
    MISSING = "missing"
    UNSEEN = "not seen on this drive"


@dataclass(frozen=True, eq=False)
class Identification:
    frame: Pose  # of the objects, in the given map
    objects: Indices  # those that are the given map's landmarks
    landmarks: Indices


def identify(
    objects: Points, named: Indices, known: LandmarkMap, hint: Pose | None
) -> Identification:
    """`named` is the landmark that the detector takes each object for, or -1.

    `hint` is the frame as far as it is known already. It decides where the pattern cannot.
    """
    certain = np.flatnonzero(named >= 0)
    if len(certain) >= 2:
        return Identification(
            best_fit(objects[certain], known.points[named[certain]]), certain, named[certain]
        )
    recognizer = Recognizer(objects, _SURVEY_NOISE, _ABSENT, _MOVED)
    in_reach = min(len(objects), len(known))
    found = [each for each in recognizer.placements(known.points) if _holds(each, in_reach)]
    mirrored = recognizer.placements(known.points.conj())[:1]
    most = max((len(each.points) for each in found), default=2)
    if mirrored and _holds(mirrored[0], in_reach) and len(mirrored[0].points) > 1.25 * most:
        raise InputError(
            "the landmarks found are the mirror image of those in --map; either the map is "
            "mirrored (seen from above, y must point to the left of x), or the lidar is upside down"
        )
    best = winner(found)
    if hint is not None and not (best and best.evidence > CONVINCING):
        centre = hint.transform(complex(objects.sum()) / max(len(objects), 1))
        guess = Guess(hint.inverse(), centre, _HINT_POSITION, _HINT_HEADING)
        best = winner(recognizer.placements(known.points, guess))
        if best is None:
            return Identification(hint, certain[:0], certain[:0])
    if best is None:
        trouble = (
            "fit the drive in more than one way" if found else "were not recognized in the drive"
        )
        raise InputError(
            f"the landmarks of --map {trouble}; give three or more that are irregularly spaced, "
            "or say where the drive starts with --set initial_pose=X,Y,YAW"
        )
    return Identification(best.frame.inverse(), best.targets, best.points)


def _holds(placement: PatternPlacement, in_reach: int) -> bool:
    return placement.evidence > CONVINCING or len(placement.points) >= _MOST_FOUND * in_reach


def paired(points: Points, others: Points, within: float) -> tuple[Indices, Indices]:
    """The points and the others that are each other's nearest, and no further apart than that."""
    if not (len(points) and len(others)):
        return np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
    distances, nearest = tree_of(others).query(rows(points))
    mutual = tree_of(points).query(rows(others[nearest]))[1] == np.arange(len(points))
    found = np.flatnonzero(mutual & (distances <= within))
    return found, nearest[found]


def empty_places(looks: Visibility, count: int) -> NDArray[np.bool_]:
    """Which of the places were in plain view, and held nothing."""
    plain = ~looks.hidden
    total = np.bincount(looks.objects[plain], minlength=count)
    hits = np.bincount(looks.objects[plain & (looks.returns > 0)], minlength=count)
    return (total >= _FEWEST_LOOKS) & (hits < _MOST_HITS * total)
