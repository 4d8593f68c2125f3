"""The rows of the new map: each landmark with its name, and how it differs from the given map."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from betamhe_ros.commissioning.mapping.pose_graph import MapLayout
from betamhe_ros.commissioning.mapping.selection.visibility import visibility_of
from betamhe_ros.commissioning.mapping.sweeps import Advance, Sweeps
from betamhe_ros.commissioning.mapping.updating.known import (
    FURTHEST_MOVE,
    Change,
    empty_places,
    paired,
)
from betamhe_ros.commissioning.timeline import Sightings, named_landmarks
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import Floats, Indices

_USUAL_RANGE = 0.75  # the quantile of the sightings' ranges within which a landmark would be seen


@dataclass(frozen=True)
class Entry:
    id: str
    point: complex
    change: Change
    deviation: float = math.nan  # m; NaN for one that was not seen
    sightings: int = 0
    was: complex | None = None  # its place in the given map
    row: float = math.inf  # and its index there


def ids_of(sweeps: Sweeps, layout: MapLayout) -> Floats:
    """The detector's id of each object, or NaN."""
    ids = np.full(len(layout.objects), np.nan)
    ids[layout.sightings.landmarks] = sweeps.timeline.ids[layout.sightings.detections]
    return ids


def entries_of(
    sweeps: Sweeps, layout: MapLayout, deviations: Floats, known: LandmarkMap, advance: Advance
) -> list[Entry]:
    """The layout's objects in their order, and then the given landmarks that were not found."""
    ids = ids_of(sweeps, layout)
    names = named_landmarks(ids, known)
    for within in (sweeps.settings.moved_distance, FURTHEST_MOVE):
        nameless = np.flatnonzero(names < 0)
        free = np.setdiff1d(np.arange(len(known)), names)
        objects, landmarks = paired(layout.objects[nameless], known.points[free], within)
        names[nameless[objects]] = free[landmarks]
    unfound = np.setdiff1d(np.arange(len(known)), names)
    gone = unfound[_are_gone(sweeps, layout, known, unfound, advance)] if len(unfound) else unfound

    entries = []
    fresh = _fresh_ids(known, ids)
    for index, (point, count) in enumerate(
        zip(layout.objects.tolist(), layout.counts.tolist(), strict=True)
    ):
        if names[index] < 0:
            name = next(fresh) if math.isnan(ids[index]) else f"{ids[index]:.15g}"
            entries.append(Entry(name, point, Change.NEW, deviations[index], count))
        else:
            name = known.ids[names[index]]
            was = known.points.item(names[index])
            moved = abs(point - was) > sweeps.settings.moved_distance
            change = Change.MOVED if moved else Change.UNMOVED
            entries.append(Entry(name, point, change, deviations[index], count, was, names[index]))
    for index in unfound.tolist():
        change = Change.MISSING if index in gone else Change.UNSEEN
        was = known.points.item(index)
        entries.append(Entry(known.ids[index], was, change, was=was, row=index))
    return entries


def _are_gone(
    sweeps: Sweeps, layout: MapLayout, known: LandmarkMap, unfound: Indices, advance: Advance
) -> Indices:
    none = np.empty(0, dtype=np.intp)
    reach = sweeps.range_quantile(layout.sightings, _USUAL_RANGE)
    looks = visibility_of(
        sweeps,
        MapLayout(layout.poses, known.points[unfound], Sightings(none, none)),
        reach,
        advance,
    )
    return np.flatnonzero(empty_places(looks, len(unfound)))


def _fresh_ids(known: LandmarkMap, detected: Floats) -> Iterator[str]:
    """Numbers after every one in use, so that a missing landmark's id is not given to another."""
    numbers = [int(name) for name in known.ids if name.isascii() and name.isdigit()]
    return map(
        str, itertools.count(max([*numbers, int(np.nan_to_num(detected).max(initial=0))]) + 1)
    )
