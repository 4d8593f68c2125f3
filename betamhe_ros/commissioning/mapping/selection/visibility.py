"""What each scan found at the place of each object."""

from __future__ import annotations

import cmath
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.mapping.plane import placed, tree_of
from betamhe_ros.commissioning.mapping.pose_graph import MapLayout
from betamhe_ros.commissioning.mapping.sweeps import BLUR, CLEARANCE, Advance, Sweeps, counting
from betamhe_ros.registration.geometry import Floats, Indices, Points, wrap

_EDGE = 0.05  # rad at each end of the field of view, where an object may be cut off
_AIM = 0.005  # rad by which a pose's heading may be off
_NEAR_A_WALL = 1.0  # m, the width of a pane of glass or of a dark door
_OUTLIERS = 1.0  # percent of the detections, at each edge of a view that only they show


@dataclass(frozen=True, eq=False)
class Visibility:
    """One entry for each object in the field of view of each scan, in the order of the scans."""

    objects: Indices
    scans: Indices
    ranges: Floats
    detected: NDArray[np.bool_]
    beams: Floats  # m between two beams at that range; NaN if there are only detections
    returns: Indices  # how many lie on the object
    crowded: NDArray[np.bool_]  # whether more lie beside it
    hidden: NDArray[np.bool_]  # whether something stands in front of it, or of a part of it
    walled: NDArray[np.bool_]  # whether something wider than two cones is near it
    backed: NDArray[np.bool_]  # whether beams pass on both sides, and return from behind it


def visibility_of(sweeps: Sweeps, layout: MapLayout, reach: float, advance: Advance) -> Visibility:
    """At the objects within `reach` of each scan."""
    timeline = sweeps.timeline
    detections, labels = layout.sightings
    tree = tree_of(layout.objects)
    origins = placed(layout.poses, sweeps.lidars)
    bearings = wrap(timeline.bearings[sweeps.usable]) if sweeps.usable.any() else np.zeros(1)
    right, left = np.percentile(bearings, [_OUTLIERS, 100 - _OUTLIERS])
    columns: list[tuple[NDArray, ...]] = []
    for scan in counting(range(len(sweeps)), advance):
        if np.isnan(origin := origins[scan]):
            continue
        view = sweeps.scan(scan)
        objects = np.array(tree.query_ball_point((origin.real, origin.imag), reach), dtype=np.intp)
        rays = (layout.objects[objects] - origin) * cmath.rect(1.0, -layout.poses[scan, 2])
        if view.returns is None:
            middle = view.mounting.yaw + (left + right) / 2
            half = (left - right) / 2
            own = sweeps.detections(scan)
            hits = (sweeps.points[own] - sweeps.origins[own])[sweeps.usable[own]]
        else:
            half = view.coverage.span / 2
            middle = view.coverage.first + half
            hits = view.rays
        in_view = np.abs(wrap(np.angle(rays) - middle)) < half - _EDGE
        objects = objects[in_view]
        rays = rays[in_view]
        beams = np.abs(rays) * (np.nan if view.returns is None else view.returns.step)
        found = _found(sweeps, rays, hits, beams)
        columns.append((objects, np.full(len(objects), scan), np.abs(rays), beams, *found))
    objects, scans, ranges, beams, *rest = map(np.concatenate, zip(*columns, strict=True))
    count = len(layout.objects)
    detected = np.isin(scans * count + objects, timeline.scan_of[detections] * count + labels)
    return Visibility(objects, scans, ranges, detected, beams, *rest)


def _found(sweeps: Sweeps, rays: Points, hits: Points, beams: Floats) -> tuple[NDArray, ...]:
    """The returns on each object, and whether it is crowded, hidden, walled and backed."""
    ranges = np.abs(rays).astype(np.float32)[:, None]
    turned = np.exp(-1j * np.angle(rays)).astype(np.complex64)[:, None] * hits.astype(np.complex64)
    distances = np.abs(turned - ranges)
    extent = sweeps.radius + BLUR + _AIM * ranges
    in_line = np.abs(turned.imag) * ranges < extent * turned.real
    hidden = (in_line & (turned.real < ranges - extent)).any(axis=1)
    around = np.count_nonzero((distances > extent) & (distances < _NEAR_A_WALL), axis=1)
    behind = turned.real > ranges + CLEARANCE
    behind &= np.abs(turned.imag) * ranges < (extent + CLEARANCE) * turned.real
    backed = (behind & (turned.imag > 0)).any(axis=1) & (behind & (turned.imag < 0)).any(axis=1)
    on_it = np.count_nonzero(distances < extent, axis=1)
    walled = around * beams > 4 * sweeps.radius
    return on_it, sweeps.crowded(distances), hidden, walled, backed
