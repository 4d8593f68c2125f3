"""From poses to objects: the places where detections gather."""

from __future__ import annotations

import numpy as np

from betamhe_ros.commissioning.mapping.plane import medians, rows, tree_of
from betamhe_ros.commissioning.mapping.pose_graph import MapLayout
from betamhe_ros.commissioning.mapping.route.tracks import FEWEST_SIGHTINGS
from betamhe_ros.commissioning.mapping.sweeps import Sweeps
from betamhe_ros.commissioning.timeline import Sightings
from betamhe_ros.registration.geometry import Floats, Indices, Points

_GATE = 4.0  # standard deviations
_LEAST_NOISE = 0.025  # m; a cone's centre seems to shift this much with the side that is seen
_APART = 0.15  # m; the detector takes two things that stand closer for one


def layout_of(sweeps: Sweeps, poses: Floats, labels: Indices) -> MapLayout:
    """The objects that `labels` give to enough of the detections."""
    points = sweeps.on_map(poses)[1]
    sighted = np.flatnonzero((labels >= 0) & np.isfinite(points))
    _, labels, counts = np.unique(labels[sighted], return_inverse=True, return_counts=True)
    middles = medians(points[sighted], labels, len(counts))
    layout = MapLayout(poses, middles, Sightings(sighted, labels))
    return layout.only(np.flatnonzero(counts >= FEWEST_SIGHTINGS))


def gathered(sweeps: Sweeps, layout: MapLayout, noise: Floats) -> MapLayout:
    """Every detection given afresh to an object: to one of the layout's, or else to a new one.

    `noise` is that of range and bearing. Detections with the same id are one object.
    """
    origins, points = sweeps.on_map(layout.poses)
    labels = np.full(len(points), -1)
    ids = sweeps.timeline.ids
    usable = sweeps.usable & np.isfinite(points)
    named = np.flatnonzero(usable & np.isfinite(ids))
    labels[named] = np.unique(ids[named], return_inverse=True)[1]
    anonymous = np.isnan(ids[layout.sightings.detections])
    weights = np.bincount(layout.sightings.landmarks[anonymous], minlength=len(layout.objects))
    seeds = _strongest(layout.objects, weights, np.empty(0, dtype=complex))
    for afresh in (False, True):
        waiting = np.flatnonzero(usable & (labels < 0))
        if afresh:
            seeds = _strongest(*_heaps(points[waiting]), seeds)
        if len(seeds) and len(waiting):
            nearest = tree_of(seeds).query(rows(points[waiting]))[1]
            misses = _misses(origins[waiting], points[waiting], seeds[nearest], noise)
            order = misses.argsort()[: np.count_nonzero(misses < _GATE)]
            once = sweeps.timeline.scan_of[waiting[order]] * len(seeds) + nearest[order]
            order = order[np.unique(once, return_index=True)[1]]
            labels[waiting[order]] = labels.max() + 1 + nearest[order]
    return layout_of(sweeps, layout.poses, labels)


def _misses(origins: Points, points: Points, objects: Points, noise: Floats) -> Floats:
    """In standard deviations."""
    rays = points - origins
    misses = (objects - points) * np.exp(-1j * np.angle(rays))
    along = np.hypot(noise[0], _LEAST_NOISE)
    across = np.hypot(noise[1] * np.abs(rays), _LEAST_NOISE)
    return np.hypot(misses.real / along, misses.imag / across)


def _heaps(points: Points) -> tuple[Points, Indices]:
    """The middle and the number of the points in each cell of a raster."""
    _, cells, counts = np.unique(np.round(points / _APART), return_inverse=True, return_counts=True)
    return medians(points, cells, len(counts)), counts


def _strongest(points: Points, weights: Indices, taken: Points) -> Points:
    """Those that have no weightier one beside them, and none that is `taken`."""
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights >= FEWEST_SIGHTINGS)]
    ranked = np.r_[taken, points[order]]
    kept = np.ones(len(ranked), dtype=bool)
    if len(ranked):
        for index, beside in enumerate(tree_of(ranked).query_ball_point(rows(ranked), _APART)):
            if kept[index]:
                kept[[other for other in beside if other > index]] = False
    return ranked[len(taken) :][kept[len(taken) :]]
