"""Detections as candidates for landmarks: how easily clutter could pass for each."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.stretch import PlacedScan
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose
from betamhe_ros.registration.patterns import ANY_LANDMARK

# How often something that is no landmark looks like one
OWN_EXTENT = 0.2  # m from an object's centre within which returns are its own
NEIGHBOURHOOD = 0.65  # m; the standard deviation of the kernel that sums the surfaces around it
FRAGMENT_DENSITY = 8.0  # cone-sized objects a square metre, where a metre of surface is close by
FREE_SURFACE = 0.2  # m of surface close by, at which an object no longer quite stands free
BESIDE = np.array([-0.5, -0.35, -0.2, 0.2, 0.35, 0.5])  # m; where it must be seen to be free
UNNAMED_SHARE = 0.05  # of the landmarks get no id from a detector that gives ids
MIN_AREA = 10.0  # m² in sight

MAX_OBJECTS = 20  # the least cluttered; more add work and no certainty
BEST_RANGE = 2.0  # m at which an object is likeliest to be a landmark

# Of several scans that are laid together
MAX_SCANS = 8
MAX_DRIFT = 0.1  # m by which the motion since may misplace an object
SAME_OBJECT_DISTANCE = 0.08  # m between two sightings of one object,
SAME_OBJECT_ANGLE = 0.02  # and as many more for each metre of range


class Objects(NamedTuple):
    """The objects are in the vehicle's frame."""

    points: Points
    rays: Points  # from where the lidar was when it saw each
    labels: Indices
    clutter: Floats  # objects a square metre around each that look as much like a landmark
    drift: Floats  # m by which the motion since may misplace each
    indices: Indices  # of each among the detections of the newest scan, or -1

    def only(self, chosen: Indices) -> Objects:
        return Objects._make([values[chosen] for values in self])

    def likeliest(self, max_range: float) -> Objects:
        """Put those first that stand free and near, but not so near as the vehicle's own posts."""
        ranges = np.maximum(np.abs(self.rays), SAME_OBJECT_DISTANCE)
        order = (self.clutter * (ranges + BEST_RANGE**2 / ranges)).argsort()
        return self.only(order[ranges[order] <= max_range][:MAX_OBJECTS])


@lru_cache(maxsize=MAX_SCANS + 2)
def objects_in(scan: DeskewedScan) -> Objects:
    """Return an object for each detection.

    A cone stands free, and few things do. A bit of wall has more wall beside it. Other small
    objects, such as legs, count as clutter wherever they stand.
    """
    surfaces_nearby = _surfaces_nearby(scan)
    free_count = float(np.exp(-surfaces_nearby / FREE_SURFACE) @ (scan.ranges <= scan.max_range))
    clutter = (
        max(free_count, 1.0) / max(scan.area, MIN_AREA) + FRAGMENT_DENSITY * surfaces_nearby**2
    )
    if scan.labels is None:
        labels = np.full(len(clutter), ANY_LANDMARK)
    else:
        labels = scan.labels
        clutter[labels == ANY_LANDMARK] /= UNNAMED_SHARE
    return Objects(
        points=scan.points,
        rays=scan.points - scan.origin,
        labels=labels,
        clutter=clutter,
        drift=np.zeros(len(clutter)),
        indices=scan.indices,
    )


def recent_objects(recent: Sequence[PlacedScan]) -> Objects:
    """Return each object as it was last seen, also one that has just left the view."""
    scans = list(islice(recent, MAX_SCANS))
    of_scans = [_carried_to(scans[0], earlier) for earlier in scans]
    seen = Objects._make(np.concatenate(column) for column in zip(*of_scans, strict=True))
    if not len(seen.points):
        return seen
    scan_of_object = np.repeat(np.arange(len(scans)), [len(each.points) for each in of_scans])
    tolerances = SAME_OBJECT_DISTANCE + SAME_OBJECT_ANGLE * np.abs(seen.rays) + seen.drift
    are_same = np.abs(seen.points[:, None] - seen.points) < tolerances
    are_same &= seen.labels[:, None] == seen.labels
    newest_sightings = are_same.argmax(axis=1)
    last_seen = np.flatnonzero(scan_of_object[newest_sightings] == scan_of_object)
    mean_clutter = are_same[last_seen] @ seen.clutter / are_same[last_seen].sum(axis=1)
    return seen.only(last_seen)._replace(clutter=mean_clutter).likeliest(np.inf)


def _surfaces_nearby(scan: DeskewedScan) -> Floats:
    """Return how many metres of other surface lie close to each detection, or may lie there."""
    if scan.returns is None or scan.bright or not len(scan.rays):
        return np.zeros(len(scan.ranges))
    surfaces = scan.downsampled
    distances = np.abs(scan.points[:, None] - surfaces.points)
    own_extents = np.maximum(2 * distances.min(axis=1, keepdims=True), OWN_EXTENT)
    is_wall = distances.min(axis=0, initial=np.inf) > OWN_EXTENT / 2  # and of no detection
    closeness = np.exp(-0.5 * (distances / NEIGHBOURHOOD) ** 2) * (distances > own_extents)
    in_sight = closeness @ (surfaces.lengths * is_wall)

    # What is out of sight beside it may be more, as around a bit of far wall through a door.
    ranges = scan.ranges[:, None]
    ranges_beside = scan.ranges_at(scan.bearings[:, None] + BESIDE / ranges)
    is_hidden = ranges_beside < np.maximum(ranges - 2 * NEIGHBOURHOOD, 1e-3)
    return np.asarray(in_sight + is_hidden.mean(axis=1))


def _carried_to(newest: PlacedScan, earlier: PlacedScan) -> Objects:
    """Return an earlier scan's objects in the newest one's frame, if they have not drifted far."""
    seen = objects_in(earlier.scan).likeliest(earlier.scan.max_range)
    there = newest.pose.step_to(earlier.pose)
    points = there.transform(seen.points)
    position_variance = newest.position_variance - earlier.position_variance
    heading_variance = newest.heading_variance - earlier.heading_variance
    carried = seen._replace(
        points=points,
        rays=Pose(yaw=there.yaw).transform(seen.rays),
        drift=np.sqrt(position_variance + heading_variance * np.abs(points) ** 2),
        indices=seen.indices if earlier is newest else np.full(len(points), -1),
    )
    return carried.only(np.flatnonzero(carried.drift <= MAX_DRIFT))
