"""Cone-sized objects in a scan or a cloud. The detector knows no map."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from betamhe_ros.errors import InputError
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
# A cloud's returns are kept at this spacing, that of a good planar lidar.
DIRECTION = math.radians(0.25)


def detect(sweep: Scan | Cloud, settings: DetectorSettings) -> Detections:
    """Range and bearing to the centre of every cone-sized cluster."""
    if isinstance(sweep, Scan):
        hits, cluster = _scan_hits(sweep), _split_at_jumps
        returns = _scan_returns(sweep, hits)
    else:
        hits, cluster = _cloud_hits(sweep, settings), _cluster
        returns = _cloud_returns(hits)
    bright = settings.min_intensity > 0
    if bright:
        hits = _bright(hits, sweep, settings.min_intensity)
    labels = cluster(hits.points, settings.cluster_gap)
    counts = np.bincount(labels)
    x, y = _means(hits.points, labels, counts)
    variances = np.bincount(labels, hits.ranges * hits.ranges) / counts - (x * x + y * y)
    narrow = variances <= (MAX_SPREAD * settings.cone_radius) ** 2
    cones = (narrow if bright else narrow & (counts >= settings.min_points)).nonzero()[0]
    x, y = x[cones], y[cones]
    return Detections(
        sweep.time,
        ranges=np.hypot(x, y) + MEAN_DEPTH * settings.cone_radius,
        bearings=np.arctan2(y, x),
        received=sweep.received,
        returns=returns,
        bright=bright,
        lags=None if hits.lags is None else (np.bincount(labels, hits.lags) / counts)[cones],
        frame=sweep.frame,
    )


class _Hits(NamedTuple):
    """A sweep's usable returns, seen from above, in the driver's order."""

    points: Points
    ranges: Floats
    lags: Floats | None
    indices: Indices  # of each in the sweep

    def only(self, chosen: Indices) -> _Hits:
        lags = None if self.lags is None else self.lags[chosen]
        return _Hits(self.points[chosen], self.ranges[chosen], lags, self.indices[chosen])


def _bright(hits: _Hits, sweep: Scan | Cloud, least: float) -> _Hits:
    if sweep.intensities is None:
        raise InputError(f"min_intensity is {least:g}, but the lidar gives no intensities")
    return hits.only((sweep.intensities[hits.indices] >= least).nonzero()[0])


def _limits(scan: Scan) -> tuple[float, float]:
    """The ranges between which a return counts. Some drivers leave theirs at zero."""
    nearest = scan.range_min if MIN_RETURN < scan.range_min < MAX_RETURN else MIN_RETURN
    return nearest, scan.range_max if nearest < scan.range_max < MAX_RETURN else MAX_RETURN


def _scan_hits(scan: Scan) -> _Hits:
    count = len(scan.ranges)
    check_count(count, MAX_POINTS, "beams in a scan")
    if not math.isfinite(scan.angle_min + scan.angle_increment * count):
        return _Hits(np.empty(0, dtype=complex), np.empty(0), None, np.empty(0, dtype=np.intp))
    nearest, furthest = _limits(scan)
    beams = ((scan.ranges >= nearest) & (scan.ranges < furthest)).nonzero()[0]
    ranges = scan.ranges[beams].astype(float)
    points = _beams(scan.angle_min, scan.angle_increment, count)[beams] * ranges
    lags = beams * scan.time_increment if scan.time_increment else None
    return _Hits(points, ranges, lags, beams)


def _scan_returns(scan: Scan, hits: _Hits) -> Returns:
    step, reach = abs(scan.angle_increment), _limits(scan)[1]
    span = step * max(len(scan.ranges) - 1, 0)
    if scan.angle_increment >= 0:
        return Returns(hits.points, step, hits.lags, scan.angle_min, span, reach)
    lags = None if hits.lags is None else hits.lags[::-1].copy()
    return Returns(hits.points[::-1].copy(), step, lags, scan.angle_min - span, span, reach)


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


def _cloud_hits(cloud: Cloud, settings: DetectorSettings) -> _Hits:
    check_count(len(cloud.z), MAX_POINTS, "points in a cloud")
    band = ((cloud.z >= settings.min_height) & (cloud.z <= settings.max_height)).nonzero()[0]
    points = np.empty(len(band), dtype=complex)
    with np.errstate(invalid="ignore", over="ignore"):
        points.real, points.imag = cloud.x[band], cloud.y[band]
        ranges = np.abs(points)
    lags = None if cloud.lags is None else np.nan_to_num(cloud.lags[band].astype(float))
    usable = ((ranges >= MIN_RETURN) & (ranges < MAX_RETURN)).nonzero()[0]
    return _Hits(points, ranges, lags, band).only(usable)


def _cloud_returns(hits: _Hits) -> Returns:
    """The nearest hit in each direction. The widest gap between them is taken to be unseen."""
    if not len(hits.points):
        return Returns(hits.points, DIRECTION, hits.lags, span=0.0, reach=0.0)
    bearings = np.angle(hits.points)
    directions = ((bearings + math.pi) / DIRECTION).astype(np.intp)
    least = np.full(directions.max() + 1, np.inf)
    np.minimum.at(least, directions, hits.ranges)
    nearest = (hits.ranges == least[directions]).nonzero()[0]
    nearest = nearest[np.unique(directions[nearest], return_index=True)[1]]
    gaps = np.diff(bearings[nearest], prepend=bearings[nearest[-1]] - math.tau)
    nearest = np.roll(nearest, -gaps.argmax())
    chosen, step = hits.only(nearest), max(float(np.median(gaps)), DIRECTION)
    first, span = float(bearings[nearest[0]]), math.tau - float(gaps.max())
    return Returns(chosen.points, step, chosen.lags, first, span, float(chosen.ranges.max()))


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
