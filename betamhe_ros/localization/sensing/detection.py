"""Cone-sized objects in a scan or a cloud. The detector knows no map."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from betamhe_ros.localization.geometry import Floats, Indices, Points
from betamhe_ros.localization.inputs import Cloud, Detections, Returns, Scan
from betamhe_ros.localization.limits import MAX_POINTS, check_count
from betamhe_ros.localization.settings import DetectorSettings

# The root-mean-square distance of a cluster's points from their centroid, in cone radii. A
# perfect cone has 0.6. Real ones reach 1.4, because a beam that grazes the edge still returns.
MAX_SPREAD = 1.5
# How many radii short of a cone's centre its returns lie, on average. A perfect circle has π/4;
# the grazing beams make it a little less.
MEAN_DEPTH = 0.72
# A return outside these ranges (m) is a driver's way of saying that there was none.
MIN_RETURN, MAX_RETURN = 0.01, 500.0
# A cloud is thinned to cells of this many cluster gaps, small enough that a solid surface
# stays connected.
CELL = 0.5


def detect(sweep: Scan | Cloud, settings: DetectorSettings) -> Detections:
    """Range and bearing to the centre of every cone-sized cluster."""
    returns = None
    if isinstance(sweep, Scan):
        points = _scan_points(sweep)
        labels = _split_at_jumps(points, settings.cluster_gap)
        returns = Returns(points, abs(sweep.angle_increment))
    else:
        points = _cloud_points(sweep, settings)
        labels = _cluster(points, settings.cluster_gap)
    centroids = _cone_sized(points, labels, settings)
    return Detections(
        sweep.time,
        ranges=np.abs(centroids) + MEAN_DEPTH * settings.cone_radius,
        bearings=np.arctan2(centroids.imag, centroids.real),
        received=sweep.received,
        returns=returns,
    )


def _scan_points(scan: Scan) -> Points:
    ranges = scan.ranges
    check_count(len(ranges), MAX_POINTS, "beams in a scan")
    if not math.isfinite(scan.angle_min + scan.angle_increment * len(ranges)):
        return np.empty(0, dtype=complex)
    # Some drivers leave their limits at zero.
    nearest = scan.range_min if MIN_RETURN < scan.range_min < MAX_RETURN else MIN_RETURN
    furthest = scan.range_max if nearest < scan.range_max < MAX_RETURN else MAX_RETURN
    hits = ((ranges >= nearest) & (ranges < furthest)).nonzero()[0]
    return _beams(scan.angle_min, scan.angle_increment, len(ranges))[hits] * ranges[hits]


@lru_cache(maxsize=8)
def _beams(first: float, step: float, count: int) -> Points:
    return np.exp(1j * (first + step * np.arange(count)))


def _split_at_jumps(points: Points, gap: float) -> Indices:
    """Cluster labels for points in the order of their beams."""
    labels = np.zeros(len(points), dtype=np.intp)
    if len(points):
        (np.abs(points[1:] - points[:-1]) > gap).cumsum(out=labels[1:])
        if abs(points[0] - points[-1]) <= gap:  # one object, across the seam of a full circle
            labels[labels == labels[-1]] = 0
    return labels


def _cloud_points(cloud: Cloud, settings: DetectorSettings) -> Points:
    check_count(len(cloud.z), MAX_POINTS, "points in a cloud")
    band = ((cloud.z >= settings.min_height) & (cloud.z <= settings.max_height)).nonzero()[0]
    points = np.empty(len(band), dtype=complex)
    with np.errstate(invalid="ignore", over="ignore"):
        points.real, points.imag = cloud.x[band], cloud.y[band]
        ranges = np.abs(points)
    return points[(ranges >= MIN_RETURN) & (ranges < MAX_RETURN)]


def _cluster(points: Points, gap: float) -> Indices:
    """Cluster labels for points in any order. DBSCAN sees one point for each occupied cell."""
    from sklearn.cluster import DBSCAN

    if not len(points):
        return np.empty(0, dtype=np.intp)
    size = CELL * gap
    columns = math.ceil(2 * MAX_RETURN / size) + 1
    keys = np.floor(points.real / size) * columns + np.floor(points.imag / size)
    _, cells, counts = np.unique(keys, return_inverse=True, return_counts=True)
    thinned = np.column_stack(_means(points, cells, counts))
    return DBSCAN(eps=gap, min_samples=1, algorithm="kd_tree").fit(thinned).labels_[cells]


def _means(points: Points, labels: Indices, counts: Indices) -> tuple[Floats, Floats]:
    return np.bincount(labels, points.real) / counts, np.bincount(labels, points.imag) / counts


def _cone_sized(points: Points, labels: Indices, settings: DetectorSettings) -> Points:
    """The centroids of the clusters that have enough points and are no wider than a cone."""
    counts = np.bincount(labels)
    x, y = _means(points, labels, counts)
    variances = np.bincount(labels, np.abs(points) ** 2) / counts - (x * x + y * y)
    widest = MAX_SPREAD * settings.cone_radius
    return (x + 1j * y)[(counts >= settings.min_points) & (variances <= widest**2)]
