"""A sweep's returns, thinned to samples evenly along the surfaces that they lie on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.geometry import Floats, Points

MAX_SAMPLES = 120  # more hardly sharpen a pose
MIN_SPACING = 0.08  # m between samples
JUMP = 0.2  # m between neighbouring returns, beyond which they are on different surfaces
SURFACE = 1.5  # m of one surface that shares its error: it was built, drawn or moved as a whole
STRAIGHT = 0.9  # the cosine of the greatest bend between three samples of one surface
SHARED = 0.5  # the correlation of the errors there


class DownsampledScan(NamedTuple):
    points: Points  # in the vehicle's frame, each the mean of a few returns
    ranges: Floats
    lengths: Floats  # m of surface that each stands for
    shares: Floats  # how much of an independent measurement each is
    beams: Floats  # how many returns each is the mean of


def outline_of(rays: Points, origin: complex, step: float) -> DownsampledScan:
    """`rays` run from the lidar at `origin` to its returns, in the order of the beams."""
    if len(rays) < 2:
        return outline_of_objects(rays, origin)
    gaps = np.empty(len(rays))
    gaps[0] = np.inf
    np.abs(rays[1:] - rays[:-1], out=gaps[1:])
    jumps = gaps > JUMP
    along = np.minimum(gaps, JUMP).cumsum()
    spacing = max(along.item(-1) / MAX_SAMPLES, MIN_SPACING)
    pieces = (along / spacing).astype(np.intp)
    jumps[1:] |= pieces[1:] != pieces[:-1]
    starts = jumps.nonzero()[0]
    beams = np.empty(len(starts))
    beams[:-1], beams[-1] = starts[1:], len(rays)
    beams -= starts
    means = np.add.reduceat(rays, starts)
    means /= beams
    ranges = np.abs(means)
    surfaces = (along[starts] / SURFACE).astype(np.intp)
    shares = 1 / (1 - SHARED + SHARED * np.bincount(surfaces)[surfaces])
    return DownsampledScan(means + origin, ranges, beams * ranges * step, shares, beams)


def outline_of_objects(rays: Points, origin: complex) -> DownsampledScan:
    """What there is of an outline where a detector gives nothing but its objects."""
    ones = np.ones(len(rays))
    return DownsampledScan(rays + origin, np.abs(rays), 0 * ones, ones, np.inf * ones)


class Shape(NamedTuple):
    """What each sample of an outline lies on."""

    tangents: Points  # of unit length along a surface, and 0 on a post or a corner
    solid: NDArray[np.bool_]  # False for a stray return, which the next scan will not repeat


def shape_of(outline: DownsampledScan) -> Shape:
    points = outline.points
    tangents = np.zeros(len(points), dtype=complex)
    if len(points) > 2 and np.isfinite(outline.beams[0]):
        chords = points[1:] - points[:-1]
        units = chords / (np.abs(chords) + 1e-9)
        # Beams that graze a wall lie far apart, and only their line shows that it is one.
        straight = (units[1:] * units[:-1].conj()).real > STRAIGHT
        linked = np.zeros(len(chords), dtype=bool)
        linked[1:] = straight
        linked[:-1] |= straight
        chords *= linked
        tangents[1:] = chords
        tangents[:-1] += chords
        tangents /= np.abs(tangents) + 1e-9
    return Shape(tangents, (tangents != 0) | (outline.beams >= 2))
