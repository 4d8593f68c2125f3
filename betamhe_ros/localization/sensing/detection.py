"""Cone-sized objects in a scan or a cloud. The detector knows no map."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.localization.geometry import Floats, Indices, Points
from betamhe_ros.localization.inputs import Cloud, Detections, Scan
from betamhe_ros.localization.sensing.hits import MAX_RETURN, cloud_hits, scan_hits
from betamhe_ros.localization.settings import DetectorSettings

# The root-mean-square distance of a cluster's points from their centroid, in cone radii. A
# perfect cone has 0.6. Real ones reach 1.4, because a beam that grazes the edge still returns.
ROUND_SPREAD, MAX_SPREAD = 0.6, 1.5
# How many radii short of a cone's centre its returns lie, on average. A perfect circle has π/4;
# the grazing beams make it a little less.
MEAN_DEPTH = 0.72
# A cloud is thinned to cells of this many cluster gaps, small enough that a solid surface
# stays connected.
CELL = 0.5


def detect(sweep: Scan | Cloud, settings: DetectorSettings) -> Detections:
    """Range and bearing to the centre of every cone-sized cluster."""
    check_sweep(sweep, settings)
    if isinstance(sweep, Scan):
        (hits, returns), cluster = scan_hits(sweep), _split_at_jumps
    else:
        (hits, returns), cluster = cloud_hits(sweep, settings), _cluster
    bright = settings.min_intensity > 0
    if bright and sweep.intensities is not None:
        hits = hits.only((sweep.intensities[hits.indices] >= settings.min_intensity).nonzero()[0])
    labels = cluster(hits.points, settings.cluster_gap)
    counts = np.bincount(labels)
    x, y = _means(hits.points, labels, counts)
    variances = np.bincount(labels, hits.ranges * hits.ranges) / counts - (x * x + y * y)
    narrow = variances <= (MAX_SPREAD * settings.cone_radius) ** 2
    cones = (narrow if bright else narrow & (counts >= settings.min_points)).nonzero()[0]
    x, y = x[cones], y[cones]
    radii: Floats | float = settings.cone_radius
    if bright:  # a reflector may be thin or flat, and then its returns lie on its middle
        radii = np.minimum(np.sqrt(np.maximum(variances[cones], 0.0)) / ROUND_SPREAD, radii)
    return Detections(
        sweep.time,
        ranges=np.hypot(x, y) + MEAN_DEPTH * radii,
        bearings=np.arctan2(y, x),
        received=sweep.received,
        returns=returns,
        bright=bright,
        lags=None if hits.lags is None else (np.bincount(labels, hits.lags) / counts)[cones],
        frame=sweep.frame,
        tilt=sweep.tilt,
    )


def check_sweep(sweep: Scan | Cloud | Detections, settings: DetectorSettings) -> None:
    """Refuse a sweep in which nothing could be detected as the settings ask."""
    if settings.min_intensity and not isinstance(sweep, Detections) and sweep.intensities is None:
        raise InputError(
            f"min_intensity is {settings.min_intensity:g}, but the lidar gives no intensities"
        )
    if sweep.tilt and isinstance(sweep, Scan) and sweep.tilt.is_steep:
        raise InputError("TF has the scan's plane tilted by over 60°, too steep to localize by")


def _split_at_jumps(points: Points, gap: float) -> Indices:
    """Cluster labels for points in the order of their beams."""
    labels = np.zeros(len(points), dtype=np.intp)
    if len(points):
        (np.abs(points[1:] - points[:-1]) > gap).cumsum(out=labels[1:])
        if abs(points[0] - points[-1]) <= gap:  # one object, across the seam of a full circle
            labels[labels == labels[-1]] = 0
    return labels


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
