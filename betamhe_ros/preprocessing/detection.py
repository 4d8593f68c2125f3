"""Cone-sized objects in a scan or a cloud. The detector knows no map."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.preprocessing.clustering import cluster_labels
from betamhe_ros.preprocessing.hits import MAX_RETURN, Hits, cloud_hits, scan_hits
from betamhe_ros.preprocessing.inputs import Cloud, Detections, Scan
from betamhe_ros.registration.geometry import Floats, Points
from betamhe_ros.settings import DetectorSettings

# The root-mean-square distance of a cluster's points from their centroid, in cone radii. A
# perfect cone has 0.6. Real ones reach 1.4, because a beam that grazes the edge still returns.
ROUND_SPREAD, MAX_SPREAD = 0.6, 1.5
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
    squares: Floats  # of the ranges
    lags: Floats | None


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
    if not len(hits.points):
        counts, sums, squares, lags = _Clusters(hits.ranges, hits.points, hits.ranges, hits.lags)
    else:
        counts, sums, squares, lags = cluster(hits, settings.cluster_gap)
    ranges = np.abs(sums) / counts
    variances = squares / counts - ranges * ranges
    narrow = variances <= (MAX_SPREAD * settings.cone_radius) ** 2
    cones = (narrow if bright else narrow & (counts >= float(settings.min_points))).nonzero()[0]
    sums = sums[cones]
    radii: Floats | float = settings.cone_radius
    if bright:  # a reflector may be thin or flat, and then its returns lie on its middle
        radii = np.minimum(np.sqrt(np.maximum(variances[cones], 0.0)) / ROUND_SPREAD, radii)
    return Detections(
        sweep.time,
        ranges=ranges[cones] + MEAN_DEPTH * radii,
        bearings=np.arctan2(sums.imag, sums.real),
        received=sweep.received,
        returns=returns,
        bright=bright,
        lags=None if lags is None else (lags / counts)[cones],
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
    """For returns in the order of their beams."""
    points, ranges, lags, _ = hits
    edges = np.empty(len(points) + 1, dtype=bool)
    edges[0] = edges[-1] = True
    np.greater(np.abs(points[1:] - points[:-1]), gap, out=edges[1:-1])
    bounds = edges.nonzero()[0]
    starts, add = bounds[:-1], np.add.reduceat
    sums = [(bounds[1:] - starts).astype(float), add(points, starts), add(ranges * ranges, starts)]
    sums += [] if lags is None else [add(lags, starts)]
    if len(starts) > 1 and abs(points.item(0) - points.item(-1)) <= gap:
        # One object, across the seam of a full circle
        sums = [np.r_[each[0] + each[-1], each[1:-1]] for each in sums]
    return _Clusters(sums[0], sums[1], sums[2], None if lags is None else sums[3])


def _cluster(hits: Hits, gap: float) -> _Clusters:
    """For returns in any order. DBSCAN sees one point for each occupied cell."""
    size, x, y = CELL * gap, hits.points.real, hits.points.imag
    columns = math.ceil(2 * MAX_RETURN / size) + 1
    keys = np.floor(x / size) * columns + np.floor(y / size)
    _, cells, counts = np.unique(keys, return_inverse=True, return_counts=True)
    thinned = np.column_stack([np.bincount(cells, x) / counts, np.bincount(cells, y) / counts])
    labels = cluster_labels(thinned, gap)[cells]

    def add(values: Floats | None) -> Any:
        return np.bincount(labels, values)

    lags = None if hits.lags is None else add(hits.lags)
    return _Clusters(add(None), add(x) + 1j * add(y), add(hits.ranges * hits.ranges), lags)
