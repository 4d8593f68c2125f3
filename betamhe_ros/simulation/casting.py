"""How far rays go before they meet a circle or a straight side. Points are x + iy.

A ray is a unit vector, and starts at the origin or, from a lidar that moves, near it.
"""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.registration.geometry import Floats, Indices, Points

_ROUNDING = 1e-9  # m


def to_circles(
    rays: Points, centres: Points, radii: Floats, starts: Points | None = None
) -> Floats:
    """Return for each ray the distance to the first circle, or inf."""
    if not len(centres):
        return np.full(len(rays), np.inf)
    circle, ray = _pairs(rays, centres, radii, starts)
    seen = _along(rays, starts, ray, centres[circle])
    depths = radii[circle] ** 2 - seen.imag**2
    met = depths > 0
    return _nearest(len(rays), ray[met], seen.real[met] - np.sqrt(depths[met]))


def to_sides(rays: Points, sides: Points, starts: Points | None = None) -> Floats:
    """Return for each ray the distance to the first side, or inf. A side is a row of two ends."""
    if not len(sides):
        return np.full(len(rays), np.inf)
    firsts, lasts = sides.T
    side, ray = _pairs(rays, (firsts + lasts) / 2, np.abs(lasts - firsts) / 2, starts)
    first = _along(rays, starts, ray, firsts[side])
    last = _along(rays, starts, ray, lasts[side])
    met = (first.imag < 0) != (last.imag < 0)
    span = (last - first)[met]
    first = first[met]
    return _nearest(len(rays), ray[met], first.real - first.imag * span.real / span.imag)


def sides_of(corners: Points) -> Points:
    """Return the sides of a closed outline, or of several that are each a row of corners."""
    return np.stack([corners, np.roll(corners, 1, axis=-1)], axis=-1).reshape(-1, 2)


def as_rows(points: Points) -> Floats:
    """Return x and y side by side, as a spatial index takes them."""
    return np.stack([points.real, points.imag], axis=-1)


def _pairs(
    rays: Points, centres: Points, radii: Floats, starts: Points | None
) -> tuple[Indices, Indices]:
    """Pair each circle with the rays that may meet it, which is far quicker than trying all."""
    radii = radii + _ROUNDING + (0.0 if starts is None else np.abs(starts).max(initial=0.0))
    distances = np.maximum(np.abs(centres), radii)
    halves = np.where(distances > radii, np.arcsin(radii / distances), math.pi)
    angles = np.angle(rays) % math.tau
    order = np.argsort(angles, kind="stable")
    twice = np.concatenate([angles[order], angles[order] + math.tau])
    lowest = (np.angle(centres) - halves) % math.tau
    firsts = np.searchsorted(twice, lowest)
    counts = np.searchsorted(twice, lowest + 2 * halves, side="right") - firsts
    places = np.arange(counts.sum()) + np.repeat(firsts + counts - counts.cumsum(), counts)
    return np.repeat(np.arange(len(centres)), counts), np.tile(order, 2)[places]


def _along(rays: Points, starts: Points | None, ray: Indices, points: Points) -> Points:
    """Express each point in a frame whose real axis is its ray."""
    return (points if starts is None else points - starts[ray]) * rays[ray].conj()


def _nearest(rays: int, ray: Indices, distances: Floats) -> Floats:
    nearest = np.full(rays, np.inf)
    np.minimum.at(nearest, ray[distances > 0], distances[distances > 0])
    return nearest
