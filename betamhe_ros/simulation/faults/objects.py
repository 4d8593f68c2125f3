"""Taking round objects out of what the lidar saw, and putting others in.

Centres are points in the lidar's frame. A scan is changed beam by beam, so that the detector
meets the fault. Where there are only detections, the same is done to each as a whole.
"""

from __future__ import annotations

import dataclasses
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.geometry import Floats, Points
from betamhe_ros.localization.inputs import Detections, Scan

View = TypeVar("View", Scan, Detections)

_BEAM_NOISE = 0.01  # m, typical of a planar lidar


def points_of(view: Scan | Detections) -> Points:
    with np.errstate(invalid="ignore"):  # a beam with no return may be infinite
        return view.ranges * _directions(view)


def lengthened(view: View, centres: Points, reach: float, reading: float) -> View:
    """`view`, in which all that lies within `reach` of a centre reads `reading` instead."""
    ranges = np.where(_near(view, centres, reach), reading, view.ranges)
    return dataclasses.replace(view, ranges=ranges)


def removed(view: View, centres: Points, reach: float) -> View:
    """`view` without all that lies within `reach` of a centre."""
    if isinstance(view, Scan):
        return lengthened(view, centres, reach, np.inf)
    return _only(view, ~_near(view, centres, reach))


def added(view: View, centres: Points, radius: float, random: np.random.Generator) -> View:
    """`view` with a disc at each centre, which hides what is behind it."""
    if not len(centres):
        return view
    hits = _cast(_directions(view), centres, radius)
    if isinstance(view, Scan):
        returned = (view.ranges >= view.range_min) & (view.ranges <= view.range_max)
        blocked = hits < np.where(returned, view.ranges, view.range_max)
        ranges = view.ranges.copy()
        ranges[blocked] = hits[blocked] + random.normal(0.0, _BEAM_NOISE, blocked.sum())
        return dataclasses.replace(view, ranges=ranges)
    rest = _only(view, ~(hits < view.ranges))
    return dataclasses.replace(
        rest,
        ranges=np.append(rest.ranges, np.abs(centres)),
        bearings=np.append(rest.bearings, np.angle(centres)),
        ids=None if rest.ids is None else np.append(rest.ids, np.full(len(centres), -1.0)),
    )


def moved(
    view: View, centre: complex, shift: complex, radius: float, reach: float,
    random: np.random.Generator,
) -> View:  # fmt: skip
    """`view` with the object of `radius` at `centre` moved by `shift`, if it is seen at all."""
    centres = np.array([centre])
    near = _near(view, centres, reach)
    if not near.any():
        return view
    if isinstance(view, Scan):
        return added(removed(view, centres, reach), centres + shift, radius, random)
    points = points_of(view) + shift
    return dataclasses.replace(
        view,
        ranges=np.where(near, np.abs(points), view.ranges),
        bearings=np.where(near, np.angle(points), view.bearings),
    )


def _directions(view: Scan | Detections) -> Points:
    if isinstance(view, Scan):
        return np.exp(1j * (view.angle_min + view.angle_increment * np.arange(len(view.ranges))))
    return np.exp(1j * view.bearings)


def _near(view: Scan | Detections, centres: Points, reach: float) -> NDArray[np.bool_]:
    return np.any(np.abs(points_of(view) - centres[:, None]) < reach, axis=0)


def _cast(directions: Points, centres: Points, radius: float) -> Floats:
    """How far each ray goes before it meets a disc, or infinity."""
    local = centres[:, None] * directions.conj()  # along the ray, and across it
    depth = np.sqrt(np.maximum(radius**2 - local.imag**2, 0.0))
    return np.where((depth > 0) & (local.real > depth), local.real - depth, np.inf).min(axis=0)


def _only(detections: Detections, kept: NDArray[np.bool_]) -> Detections:
    return dataclasses.replace(
        detections,
        ranges=detections.ranges[kept],
        bearings=detections.bearings[kept],
        ids=None if detections.ids is None else detections.ids[kept],
    )
