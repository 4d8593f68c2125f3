"""Taking objects out of what the lidar saw, and putting others in.

Centres are points in the lidar's frame. A scan is changed beam by beam, so that the detector
meets the fault. Where there are only detections, the same is done to each as a whole, and to
the returns that come with them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.preprocessing.inputs import Detections, Returns, Scan
from betamhe_ros.registration.geometry import Floats, Points
from betamhe_ros.simulation.casting import to_circles

View = TypeVar("View", Scan, Detections)
# How far each ray goes to something new, given the rays and their lags if they have any.
Cast = Callable[[Points, "Floats | None"], Floats]

_BEAM_NOISE = 0.01  # m, typical of a planar lidar


def points_of(view: Scan | Detections) -> Points:
    with np.errstate(invalid="ignore"):  # a beam with no return may be infinite
        return view.ranges * _directions(view)


def returned(scan: Scan) -> NDArray[np.bool_]:
    return (scan.ranges >= scan.range_min) & (scan.ranges < scan.range_max)


def lengthened(view: View, centres: Points, reach: float, reading: float) -> View:
    """Make all that lies within `reach` of a centre read `reading` instead."""
    ranges = np.where(_near(points_of(view), centres, reach), reading, view.ranges)
    if isinstance(view, Scan) or view.returns is None:
        return replace(view, ranges=ranges)
    points = view.returns.points
    readings = np.where(_near(points, centres, reach), reading, np.abs(points))
    return replace(view, ranges=ranges, returns=_at_ranges(view.returns, readings))


def removed(view: View, centres: Points, reach: float) -> View:
    """Take out all that lies within `reach` of a centre."""
    view = lengthened(view, centres, reach, math.inf)
    left = np.isfinite(view.ranges)
    if not isinstance(view, Scan):
        return _only(view, left)
    return view if view.intensities is None else replace(view, intensities=view.intensities * left)


def blocked(view: View, cast: Cast, random: np.random.Generator, intensity: float = 0.0) -> View:
    """Put in whatever `cast` meets. It hides what is behind it and is not detected."""
    if isinstance(view, Scan):
        lags = np.arange(len(view.ranges), dtype=np.float64) * view.time_increment
        hits = cast(_directions(view), lags if view.time_increment else None)
        met = hits < np.where(returned(view), view.ranges, view.range_max)
        intensities = view.intensities
        if intensities is not None:
            intensities = np.where(met, intensity, intensities)
        return replace(view, ranges=_ended(view.ranges, hits, met, random), intensities=intensities)
    rest = _only(view, ~(cast(_directions(view), view.lags) < view.ranges))
    if (returns := view.returns) is None:
        return rest
    ranges = np.abs(returns.points)
    hits = cast(returns.points / ranges, returns.lags)
    return replace(rest, returns=_at_ranges(returns, _ended(ranges, hits, hits < ranges, random)))


def added(view: View, centres: Points, radius: float, random: np.random.Generator) -> View:
    """Put a dull disc at each centre. It hides what is behind it."""
    rest = blocked(view, _discs(centres, radius), random)
    if isinstance(rest, Scan) or rest.bright:
        return rest
    return replace(
        rest,
        ranges=np.append(rest.ranges, np.abs(centres)),
        bearings=np.append(rest.bearings, np.angle(centres)),
        ids=None if rest.ids is None else np.append(rest.ids, np.full(len(centres), -1.0)),
        lags=None if rest.lags is None else np.append(rest.lags, np.zeros(len(centres))),
    )


def moved(
    view: View,
    centre: complex,
    shift: complex,
    radius: float,
    reach: float,
    random: np.random.Generator,
) -> View:
    """Move the object of `radius` at `centre` by `shift`, if it is seen at all."""
    centres = np.array([centre])
    near = _near(points_of(view), centres, reach)
    if not near.any():
        return view
    intensities = view.intensities if isinstance(view, Scan) else None
    intensity = 0.0 if intensities is None else float(intensities[near].max())
    rest = blocked(
        removed(view, centres, reach), _discs(centres + shift, radius), random, intensity
    )
    if isinstance(rest, Scan):
        return rest
    points = points_of(view) + shift
    return replace(
        view,
        ranges=np.where(near, np.abs(points), view.ranges),
        bearings=np.where(near, np.angle(points), view.bearings),
        returns=rest.returns,
    )


def _directions(view: Scan | Detections) -> Points:
    if isinstance(view, Scan):
        return np.exp(1j * (view.angle_min + view.angle_increment * np.arange(len(view.ranges))))
    return np.exp(1j * view.bearings)


def _near(points: Points, centres: Points, reach: float) -> NDArray[np.bool_]:
    return np.any(np.abs(points - centres[:, None]) < reach, axis=0)


def _discs(centres: Points, radius: float) -> Cast:
    """Cast at discs. The same sweep placed them, so its lags are already in their centres."""
    return lambda rays, _lags: to_circles(rays, centres, np.full(len(centres), radius))


def _ended(
    ranges: NDArray[np.floating], hits: Floats, met: NDArray[np.bool_], random: np.random.Generator
) -> NDArray[np.floating]:
    ranges = ranges.copy()
    ranges[met] = hits[met] + random.normal(0.0, _BEAM_NOISE, met.sum())
    return ranges


def _at_ranges(returns: Returns, ranges: NDArray[np.floating]) -> Returns:
    """Give the beams new ranges, and drop those that are now infinite."""
    kept = np.isfinite(ranges)
    points = returns.points[kept] * (ranges[kept] / np.abs(returns.points[kept]))
    return replace(
        returns, points=points, lags=None if returns.lags is None else returns.lags[kept]
    )


def _only(detections: Detections, kept: NDArray[np.bool_]) -> Detections:
    return replace(
        detections,
        ranges=detections.ranges[kept],
        bearings=detections.bearings[kept],
        ids=None if detections.ids is None else detections.ids[kept],
        lags=None if detections.lags is None else detections.lags[kept],
    )
