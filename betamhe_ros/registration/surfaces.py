"""What a scan is registered to: surface elements, and a raster that finds the nearest."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose
from betamhe_ros.registration.rasters import flat_indices, write_nearest

MAX_CORRESPONDENCE = 0.35  # m between a point and the surface that it may belong to
NO_SURFEL = 1  # the row of every table that stands for "nothing near"; row 0 is never used


class Surfels(NamedTuple):
    """A table of surface elements. Each is a short piece of wall with two faces, or a post."""

    centres: Points
    normals: Points  # of unit length and either sign, or 0 for a post
    half_lengths: Floats  # m along the wall
    half_widths: Floats  # m; half the thickness of the line that is drawn
    half_gaps: Floats  # m from the centre to the middle of either line, if the wall is hollow

    @classmethod
    def empty(cls) -> Surfels:
        return cls(np.full(2, 1e9 + 1e9j), np.ones(2, complex), *np.zeros((3, 2)))

    def joined(self, other: Surfels) -> Surfels:
        return Surfels._make(map(np.concatenate, zip(self, other, strict=True)))


class Correspondences(NamedTuple):
    """For each point, its nearest surfel."""

    residuals: Floats  # m along the normal; positive if the point is short of the surface
    normals: Points  # away from the lidar
    squared_distances: Floats  # m², which also count how far it lies past the surfel's end
    half_widths: Floats


class Surfaces:
    """Surfels, and the index of the nearest in each cell of a raster whose corner is `frame`."""

    def __init__(self, frame: Pose, cell: float, shape: tuple[int, ...]) -> None:
        self.frame, self.cell, self.surfels = frame, cell, Surfels.empty()
        self.index = np.zeros(shape, dtype=np.int32)
        self._to_cells = cmath.rect(1 / cell, -frame.yaw)

    @classmethod
    def of_points(cls, points: Points, normals: Points, cell: float = 0.1) -> Surfaces:
        """A local map of scanned points. A normal is 0 where a point lies on no line."""
        around = points if len(points) else np.zeros(1, complex)
        margin = (MAX_CORRESPONDENCE + 3 * cell) * (1 + 1j)
        low = complex(around.real.min(), around.imag.min()) - margin
        size = (complex(around.real.max(), around.imag.max()) + margin - low) / cell
        made = cls(Pose(low.real, low.imag), cell, (math.ceil(size.imag), math.ceil(size.real)))
        lengths = np.full(len(points), MAX_CORRESPONDENCE)  # beams that graze a wall lie far apart
        flat = np.zeros(len(points))
        made.surfels = made.surfels.joined(Surfels(points, normals, lengths, flat, flat))
        made.index.fill(NO_SURFEL)
        rows = np.arange(len(points)) + NO_SURFEL + 1
        write_nearest(made.index, made.cells(points), rows, round(MAX_CORRESPONDENCE / cell))
        return made

    def cells(self, points: Points) -> Indices:
        """Flat indices into the raster."""
        return flat_indices((points - self.frame.position) * self._to_cells, self.index.shape)

    def nearest(self, points: Points) -> NDArray[np.int32]:
        return self.index.take(self.cells(points))

    def correspond(self, points: Points, lidar: complex | Points, depth: float) -> Correspondences:
        """Points against the face that looks at the lidar. The surface lies `depth` behind that
        face, but no deeper than the middle of the wall."""
        nearest = self.nearest(points)
        centres, normals, half_lengths, half_widths, half_gaps = self.surfels
        misses, normals = centres.take(nearest) - points, normals.take(nearest)
        if np.count_nonzero(normals) < normals.size:  # a post pulls straight toward itself
            posts = (normals == 0).nonzero()
            toward = misses[posts] + 1e-9
            normals[posts] = toward / np.abs(toward)
        normals *= np.copysign(1.0, ((points - lidar) * normals.conj()).real)
        misses *= normals.conj()
        half_widths = half_widths.take(nearest)
        residuals = misses.real - half_gaps.take(nearest) - np.maximum(half_widths - depth, 0.0)
        beyond = np.maximum(np.abs(misses.imag) - half_lengths.take(nearest), 0.0)
        squared = residuals * residuals + beyond * beyond
        squared[nearest == NO_SURFEL] = 1e6
        return Correspondences(residuals, normals, squared, half_widths)
