"""Detections as candidates for landmarks: how easily clutter could pass for each."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.reference import RecentScan
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose
from betamhe_ros.registration.patterns import ANY_LANDMARK

# How often something that is no landmark looks like one
OWN_EXTENT = 0.2  # m from an object's centre within which returns are its own
NEIGHBOURHOOD = 0.65  # m; the standard deviation of the kernel that sums the surfaces around it
FRAGMENTS = 8.0  # cone-sized objects a square metre, where a metre of surface is close by
FREE = 0.2  # m of surface close by, at which an object no longer quite stands free
BESIDE = np.array([-0.5, -0.35, -0.2, 0.2, 0.35, 0.5])  # m; where it must be seen to be free
UNNAMED = 0.05  # of the landmarks get no id from a detector that gives ids
MIN_AREA = 10.0  # m² in sight

MAX_OBJECTS = 20  # the least cluttered; more add work and no certainty
BEST_RANGE = 2.0  # m at which an object is likeliest to be a landmark
# Of several scans laid together
MAX_SCANS = 8
MAX_DRIFT = 0.1  # m by which the motion since may misplace an object
SAME_PLACE = (0.08, 0.02)  # m, and m for each metre of range, between two sightings of one


class Objects(NamedTuple):
    """In the vehicle's frame."""

    points: Points
    rays: Points  # from where the lidar was when it saw each
    labels: Indices
    clutter: Floats  # objects a square metre around each that look as much like a landmark
    drift: Floats  # m by which the motion since may misplace each
    indices: Indices  # of each among the detections of the newest scan, or -1

    def only(self, chosen: Indices) -> Objects:
        return Objects._make([values[chosen] for values in self])

    def likeliest(self, max_range: float) -> Objects:
        """The best first: near ones that stand free, but not so near as the vehicle's own posts."""
        ranges = np.maximum(np.abs(self.rays), SAME_PLACE[0])
        order = (self.clutter * (ranges + BEST_RANGE**2 / ranges)).argsort()
        return self.only(order[ranges[order] <= max_range][:MAX_OBJECTS])


@lru_cache(maxsize=MAX_SCANS + 2)
def objects_in(scan: DeskewedScan) -> Objects:
    """One for each detection. A cone stands free, and few things do. A bit of wall has more wall
    beside it. Other small objects, such as legs, count wherever they stand."""
    crowds = np.zeros(len(scan.ranges))
    if scan.returns is not None and not scan.bright and len(scan.rays):
        surfaces = scan.downsampled
        distances = np.abs(scan.points[:, None] - surfaces.points)
        own = np.maximum(2 * distances.min(axis=1, keepdims=True), OWN_EXTENT)
        walls = distances.min(axis=0, initial=np.inf) > OWN_EXTENT / 2  # of no detection
        kernel = np.exp(-0.5 * (distances / NEIGHBOURHOOD) ** 2)
        crowds = (kernel * (distances > own)) @ (surfaces.lengths * walls)
        # What is out of sight beside it may be more, as around a bit of far wall through a door.
        ranges = scan.ranges[:, None]
        beside = scan.ranges_at(scan.bearings[:, None] + BESIDE / ranges)
        crowds += (beside < np.maximum(ranges - 2 * NEIGHBOURHOOD, 1e-3)).mean(axis=1)
    free = float(np.exp(-crowds / FREE) @ (scan.ranges <= scan.max_range))
    clutter = max(free, 1.0) / max(scan.area, MIN_AREA) + FRAGMENTS * crowds**2
    labels = np.full(len(clutter), ANY_LANDMARK) if scan.labels is None else scan.labels
    if scan.labels is not None:
        clutter[labels == ANY_LANDMARK] /= UNNAMED
    return Objects(
        scan.points, scan.points - scan.origin, labels, clutter, 0 * crowds, scan.indices
    )


def recent_objects(recent: Sequence[RecentScan]) -> Objects:
    """Each as it was last seen. Several scans also show what has just left the view."""
    scans, parts = list(islice(recent, MAX_SCANS)), []
    newest, back = scans[0], scans[0].pose.inverse()
    for each in scans:
        seen, there = objects_in(each.scan).likeliest(each.scan.max_range), back.compose(each.pose)
        points, rays = there.transform(seen.points), Pose(yaw=there.yaw).transform(seen.rays)
        swing = (newest.heading_variance - each.heading_variance) * np.abs(points) ** 2
        drift = np.sqrt(newest.position_variance - each.position_variance + swing)
        indices = seen.indices if each is newest else np.full(len(points), -1)
        moved = Objects(points, rays, seen.labels, seen.clutter, drift, indices)
        parts.append(moved.only(np.flatnonzero(drift <= MAX_DRIFT)))
    seen = Objects._make(map(np.concatenate, zip(*parts, strict=True)))
    ages = np.repeat(np.arange(len(parts)), [len(part.points) for part in parts])
    tolerances = SAME_PLACE[0] + SAME_PLACE[1] * np.abs(seen.rays) + seen.drift
    same = np.abs(seen.points[:, None] - seen.points) < tolerances
    same &= seen.labels[:, None] == seen.labels
    last = np.flatnonzero(ages[same.argmax(axis=1)] == ages) if len(ages) else ages
    clutter = same[last] @ seen.clutter / same[last].sum(axis=1)
    return seen.only(last)._replace(clutter=clutter).likeliest(np.inf)
