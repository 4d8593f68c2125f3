"""Cone-sized objects in a scan or a cloud. The detector knows no map."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.preprocessing.clustering import cluster_labels
from betamhe_ros.preprocessing.hits import MAX_RETURN, Hits, cloud_hits, scan_hits
from betamhe_ros.preprocessing.inputs import Cloud, Detections, Scan
from betamhe_ros.registration.geometry import Floats, Points
from betamhe_ros.settings import DetectorSettings

# The root-mean-square distance of a cluster's points from their centroid, in cone radii. A
# perfect cone has 0.6. Real ones reach 1.4, because a beam that grazes the edge still returns.
ROUND_SPREAD = 0.6
MAX_SPREAD = 1.5
# How many radii short of a cone's centre its returns lie, on average. A perfect circle has π/4;
# the grazing beams make it a little less.
MEAN_DEPTH = 0.72
# A cloud is thinned to cells of this many cluster gaps, small enough that a solid surface
# stays connected.
CELL = 0.5


class _Clusters(NamedTuple):
    """Sums over the returns of each cluster."""

    counts: Floats
    points: Points
    squared_ranges: Floats
    lags: Floats | None

    @classmethod
    def of(cls, hits: Hits, sum_by_cluster: Callable[[np.ndarray], np.ndarray]) -> _Clusters:
        return cls(
            counts=sum_by_cluster(np.ones(len(hits.points))),
            points=sum_by_cluster(hits.points),
            squared_ranges=sum_by_cluster(hits.ranges * hits.ranges),
            lags=None if hits.lags is None else sum_by_cluster(hits.lags),
        )


def detect(sweep: Scan | Cloud, settings: DetectorSettings) -> Detections:
    """Return the range and bearing to the centre of every cone-sized cluster."""
    check_sweep(sweep, settings)
    hits, returns = scan_hits(sweep) if isinstance(sweep, Scan) else cloud_hits(sweep, settings)
    bright = settings.min_intensity > 0
    if bright and sweep.intensities is not None:
        hits = hits.only(np.flatnonzero(sweep.intensities[hits.indices] >= settings.min_intensity))
    if not len(hits.points):
        clusters = _Clusters.of(hits, np.asarray)
    elif isinstance(sweep, Scan):
        clusters = _split_at_jumps(hits, settings.cluster_gap)
    else:
        clusters = _cluster_in_space(hits, settings.cluster_gap)

    ranges = np.abs(clusters.points) / clusters.counts  # of the centroids
    variances = clusters.squared_ranges / clusters.counts - ranges * ranges
    is_cone = variances <= (MAX_SPREAD * settings.cone_radius) ** 2
    radii: Floats | float = settings.cone_radius
    if bright:
        # A reflector may be thin or flat, and then its returns lie on its middle.
        spreads = np.sqrt(np.maximum(variances[is_cone], 0.0))
        radii = np.minimum(spreads / ROUND_SPREAD, settings.cone_radius)
    else:
        is_cone &= clusters.counts >= float(settings.min_points)
    return Detections(
        sweep.time,
        ranges=ranges[is_cone] + MEAN_DEPTH * radii,
        bearings=np.angle(clusters.points[is_cone]),
        received=sweep.received,
        returns=returns,
        bright=bright,
        lags=None if clusters.lags is None else (clusters.lags / clusters.counts)[is_cone],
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


def _split_at_jumps(hits: Hits, gap: float) -> _Clusters:
    """Cluster returns that are in the order of their beams."""
    points = hits.points
    starts_a_cluster = np.empty(len(points), dtype=bool)
    starts_a_cluster[0] = True
    np.greater(np.abs(points[1:] - points[:-1]), gap, out=starts_a_cluster[1:])
    starts = starts_a_cluster.nonzero()[0]
    # One object may lie across the seam of a full circle.
    crosses_seam = len(starts) > 1 and abs(points.item(0) - points.item(-1)) <= gap

    def sum_by_cluster(values: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(values, starts)
        if crosses_seam:
            sums[0] += sums[-1]
            return sums[:-1]
        return sums

    return _Clusters.of(hits, sum_by_cluster)


def _cluster_in_space(hits: Hits, gap: float) -> _Clusters:
    """Cluster returns that are in any order. DBSCAN sees one point for each occupied cell."""
    x = hits.points.real
    y = hits.points.imag
    size = CELL * gap
    columns = math.ceil(2 * MAX_RETURN / size) + 1
    keys = np.floor(x / size) * columns + np.floor(y / size)
    _, cells, counts = np.unique(keys, return_inverse=True, return_counts=True)
    thinned = np.column_stack([np.bincount(cells, x) / counts, np.bincount(cells, y) / counts])
    labels = cluster_labels(thinned, gap)[cells]

    def sum_by_cluster(values: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(values):
            return np.bincount(labels, values.real) + 1j * np.bincount(labels, values.imag)
        return np.bincount(labels, values)

    return _Clusters.of(hits, sum_by_cluster)
