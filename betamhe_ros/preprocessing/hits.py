"""What a scan or a cloud hit, levelled and seen from above."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from betamhe_ros.limits import MAX_POINTS, check_count
from betamhe_ros.preprocessing.inputs import Cloud, Returns, Scan, Tilt
from betamhe_ros.registration.geometry import Floats, Indices, Points, wrap
from betamhe_ros.settings import DetectorSettings

# A return outside these ranges (m) is a driver's way of saying that there was none.
MIN_RETURN = 0.01
MAX_RETURN = 500.0
# A cloud's returns are kept at this spacing, that of a good planar lidar.
CLOUD_BEAM_STEP = math.radians(0.25)
# A tilted beam that has come this share of the way down to the floor has met it.
ON_THE_FLOOR = 0.9


class Hits(NamedTuple):
    """A sweep's usable returns, in the driver's order."""

    points: Points
    ranges: Floats
    lags: Floats | None
    indices: Indices  # of each in the sweep

    def only(self, chosen: Indices) -> Hits:
        lags = None if self.lags is None else self.lags[chosen]
        return Hits(self.points[chosen], self.ranges[chosen], lags, self.indices[chosen])


def scan_hits(scan: Scan) -> tuple[Hits, Returns]:
    """Return a scan's usable returns, in the driver's order and counter-clockwise."""
    count = len(scan.ranges)
    step = scan.angle_increment
    check_count(count, MAX_POINTS, "beams in a scan")
    if not math.isfinite(scan.angle_min + step * count):
        no_beams = replace(scan, ranges=np.empty(0), angle_min=0.0, angle_increment=CLOUD_BEAM_STEP)
        return scan_hits(no_beams)
    # Some drivers leave their limits at zero.
    nearest = scan.range_min if MIN_RETURN < scan.range_min < MAX_RETURN else MIN_RETURN
    reach = scan.range_max if nearest < scan.range_max < MAX_RETURN else MAX_RETURN
    beams = ((scan.ranges >= nearest) & (scan.ranges < reach)).nonzero()[0]
    ranges = scan.ranges[beams].astype(float)
    lags = beams.astype(float) * scan.time_increment if scan.time_increment else None
    hits = Hits(_beam_directions(scan.angle_min, step, count)[beams] * ranges, ranges, lags, beams)
    first = scan.angle_min
    last = scan.angle_min + step * max(count - 1, 0)
    masked = _masked_bearings(scan) if len(beams) < count else None
    if scan.tilt:
        hits, reach = _levelled(hits, reach, scan.tilt)
        first = _level_bearing(first, scan.tilt)
        last = _level_bearing(last, scan.tilt)
    ordered = hits if step >= 0 else hits.only(np.arange(len(hits.points))[::-1])
    return hits, Returns(
        points=ordered.points,
        step=abs(step),
        lags=ordered.lags,
        first=min(first, last),
        span=abs(last - first),
        reach=reach,
        masked=masked,
    )


def cloud_hits(cloud: Cloud, settings: DetectorSettings) -> tuple[Hits, Returns]:
    """Return a cloud's points within the height band, and the nearest in each direction."""
    check_count(len(cloud.z), MAX_POINTS, "points in a cloud")
    with np.errstate(invalid="ignore", over="ignore"):
        heights = cloud.tilt.heights(cloud.x, cloud.y, cloud.z) if cloud.tilt else cloud.z
        band = ((heights >= settings.min_height) & (heights <= settings.max_height)).nonzero()[0]
        points = np.empty(len(band), dtype=complex)
        points.real = cloud.x[band]
        points.imag = cloud.y[band]
        if cloud.tilt:
            points = cloud.tilt.levelled(points, cloud.z[band])
        ranges = np.abs(points)
        lags = None if cloud.lags is None else np.nan_to_num(cloud.lags[band].astype(float))
    usable = ((ranges >= MIN_RETURN) & (ranges < MAX_RETURN)).nonzero()[0]
    hits = Hits(points, ranges, lags, band).only(usable)
    return hits, _nearest(hits)


@lru_cache(maxsize=64)  # a lidar may send each turn in dozens of sectors
def _beam_directions(first: float, step: float, count: int) -> Points:
    return np.exp(1j * (first + step * np.arange(count)))


def _masked_bearings(scan: Scan) -> Floats | None:
    """Return the bearings in the level frame of the beams that are NaN or −inf, if any are."""
    if scan.ranges.item(scan.ranges.argmin()) > -math.inf:  # NaN counts as the least
        return None
    masked = ~(scan.ranges > -np.inf)
    beams = _beam_directions(scan.angle_min, scan.angle_increment, len(scan.ranges))[masked]
    return np.angle(scan.tilt.levelled(beams, 0.0) if scan.tilt else beams)


def _levelled(hits: Hits, reach: float, tilt: Tilt) -> tuple[Hits, float]:
    """Return a tilted scan's hits less those on the floor, and how far every beam gets."""
    heights = tilt.heights(hits.points.real, hits.points.imag, 0.0)
    points = tilt.levelled(hits.points, 0.0)
    hits = hits._replace(points=points, ranges=np.abs(points))
    if not tilt.floor:
        return hits, reach
    floor = heights / tilt.floor > ON_THE_FLOOR
    return hits.only((~floor).nonzero()[0]), float(hits.ranges[floor].min(initial=reach))


def _level_bearing(bearing: float, tilt: Tilt) -> float:
    beam = tilt.levelled(np.exp([1j * bearing]), 0.0)
    return bearing + wrap(float(np.angle(beam[0])) - bearing)


def _nearest(hits: Hits) -> Returns:
    """Keep the nearest hit in each direction. The widest gap between them counts as unseen."""
    if not len(hits.points):
        return Returns(hits.points, CLOUD_BEAM_STEP, hits.lags, span=0.0, reach=0.0)
    bearings = np.angle(hits.points)
    directions = ((bearings + math.pi) / CLOUD_BEAM_STEP).astype(np.intp)
    least = np.full(directions.max() + 1, np.inf)
    np.minimum.at(least, directions, hits.ranges)
    nearest = (hits.ranges == least[directions]).nonzero()[0]
    nearest = nearest[np.unique(directions[nearest], return_index=True)[1]]
    gaps = np.diff(bearings[nearest], prepend=bearings[nearest[-1]] - math.tau)
    nearest = np.roll(nearest, -gaps.argmax())
    chosen = hits.only(nearest)
    return Returns(
        points=chosen.points,
        step=max(float(np.median(gaps)), CLOUD_BEAM_STEP),
        lags=chosen.lags,
        first=float(bearings[nearest[0]]),
        span=math.tau - float(gaps.max()),
        reach=float(chosen.ranges.max()),
    )
