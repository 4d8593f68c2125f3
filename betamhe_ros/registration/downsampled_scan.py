"""A scan's returns, thinned to points evenly along the surfaces that they lie on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.geometry import Floats, Points

MAX_POINTS = 120  # more hardly sharpen a pose
MIN_SPACING = 0.08  # m between points
MAX_GAP = 0.2  # m between neighbouring returns, beyond which they are on different surfaces
CHORD = 6  # returns, over which the spacing of close beams is measured
SURFACE_LENGTH = 1.5  # m of a surface that share one error: it was built, drawn or moved as a whole
CORRELATION = 0.5  # of the errors within that length
STRAIGHT = 0.9  # the cosine of the greatest bend between three points of one surface
GRAZING_GAP = 0.3  # m to both neighbours, from which a point on a wall stands alone
BULGE = 0.15  # m off the chord of its neighbours, at which a point is no part of their wall
RIDING_RANGE = 1.2  # m from the lidar at which a return is as likely to ride along as to stand


@dataclass(frozen=True, eq=False)
class DownsampledScan:
    points: Points  # in the vehicle's frame, each the mean of a few returns
    lidar: complex
    ranges: Floats
    lengths: Floats  # m of surface that each stands for; 0 for an object of a detector
    information_weights: Floats  # how much of an independent measurement each is
    beams: Floats  # how many returns each is the mean of

    @classmethod
    def of_returns(cls, rays: Points, lidar: complex, step: float) -> DownsampledScan:
        """`rays` run from the lidar to its returns in the order of the beams, `step` rad apart."""
        if len(rays) < 2:
            return cls.of_objects(rays, lidar)
        gaps = np.empty(len(rays))  # from the return before
        gaps[0] = np.inf
        np.abs(rays[1:] - rays[:-1], out=gaps[1:])
        starts_a_point = gaps > MAX_GAP
        # Where beams lie closer than their noise, only a longer chord shows how far apart they are.
        chords = np.abs(rays[CHORD:] - rays[:-CHORD]) / CHORD
        np.minimum(gaps[CHORD:], chords, out=gaps[CHORD:])

        arc_lengths = np.minimum(gaps, MAX_GAP).cumsum()
        spacing = max(arc_lengths.item(-1) / MAX_POINTS, MIN_SPACING)
        pieces = (arc_lengths / spacing).astype(np.intp)
        starts_a_point[1:] |= pieces[1:] != pieces[:-1]
        starts = starts_a_point.nonzero()[0]
        ends = np.concatenate((starts[1:], (len(rays),)))
        beams = (ends - starts).astype(float)
        means = np.add.reduceat(rays, starts) / beams
        ranges = np.abs(means)

        surfaces = (arc_lengths[starts] / SURFACE_LENGTH).astype(np.intp)
        points_on_surface = np.bincount(surfaces)[surfaces]
        return cls(
            points=means + lidar,
            lidar=lidar,
            ranges=ranges,
            lengths=beams * ranges * step,
            information_weights=1 / (1 - CORRELATION + CORRELATION * points_on_surface),
            beams=beams,
        )

    @classmethod
    def of_objects(cls, rays: Points, lidar: complex) -> DownsampledScan:
        """Stand in for the scan of a detector that gives nothing but the centres of its objects.

        These come and go from scan to scan, so each counts for half.
        """
        return cls(
            points=rays + lidar,
            lidar=lidar,
            ranges=np.abs(rays),
            lengths=np.zeros(len(rays)),
            information_weights=np.full(len(rays), 0.5),
            beams=np.ones(len(rays)),
        )

    @cached_property
    def normals(self) -> Points:
        """The normal at each point: of unit length on a line, and 0 on a post or a corner."""
        tangents = np.zeros(len(self.points), dtype=complex)
        if len(self.points) > 2 and self.lengths.any():
            chords = self.points[1:] - self.points[:-1]
            directions = chords / (np.abs(chords) + 1e-9)
            # Beams that graze a wall lie far apart, and only their line shows that it is one.
            straight = (directions[1:] * directions[:-1].conj()).real > STRAIGHT
            on_a_line = np.zeros(len(chords), dtype=bool)
            on_a_line[1:] = straight
            on_a_line[:-1] |= straight
            chords *= on_a_line
            tangents[1:] = chords
            tangents[:-1] += chords
        return 1j * tangents / (np.abs(tangents) + 1e-12)

    @cached_property
    def is_grazed(self) -> NDArray[np.bool_]:
        """Whether each point lies on a wall that the beams meet far apart.

        Such points ride along with the lidar, and so fit an earlier scan best if it has not moved.
        """
        is_apart = np.ones(len(self.points) + 1, dtype=bool)
        is_apart[1:-1] = np.abs(np.diff(self.points)) > GRAZING_GAP
        return (self.normals != 0) & is_apart[:-1] & is_apart[1:]

    @cached_property
    def detail(self) -> Floats:
        """For each point, from 0 on a straight wall to 1 at a corner, an edge or a small thing."""
        points = self.points
        detail = np.zeros(len(points))
        if len(points) > 4:
            chords = points[4:] - points[:-4]
            bulges = ((points[2:-2] - points[:-4]) * chords.conj()).imag / (np.abs(chords) + 1e-9)
            detail[2:-2] = np.minimum((bulges / BULGE) ** 2, 1.0)
        return detail

    @cached_property
    def static(self) -> Floats:
        """The probability that each point belongs to the world.

        What is close may move with the vehicle, as a cover, a load or an escort does.
        """
        return 1 - 1 / (1 + (self.ranges / RIDING_RANGE) ** 4)
