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
# What is drawn thicker than twice this is no wall but a solid block, such as a rack on a plan.
SOLID_HALF_WIDTH = 0.3  # m
SOLID_DEPTH_DEVIATION = 0.12  # m by which the goods in a block may stand behind its face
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
        """Return the table that holds only the rows up to `NO_SURFEL`, which lie far away."""
        rows = NO_SURFEL + 1
        return cls(
            centres=np.full(rows, 1e9 + 1e9j),
            normals=np.ones(rows, complex),
            half_lengths=np.zeros(rows),
            half_widths=np.zeros(rows),
            half_gaps=np.zeros(rows),
        )

    def joined(self, other: Surfels) -> Surfels:
        return Surfels._make(map(np.concatenate, zip(self, other, strict=True)))


class Correspondences(NamedTuple):
    """For each point, its nearest surfel."""

    residuals: Floats  # m along the normal; positive if the point is short of the surface
    normals: Points  # away from the lidar
    squared_distances: Floats  # m², which also count how far it lies past the surfel's end
    half_widths: Floats

    @property
    def is_solid(self) -> NDArray[np.bool_]:
        return self.half_widths >= SOLID_HALF_WIDTH


class Surfaces:
    """Surfels, and the index of the nearest in each cell of a raster whose corner is `frame`."""

    def __init__(self, frame: Pose, cell: float, shape: tuple[int, ...]) -> None:
        self.frame = frame
        self.cell = cell
        self.surfels = Surfels.empty()
        self.index = np.zeros(shape, dtype=np.int32)
        self._to_cells = cmath.rect(1 / cell, -frame.yaw)

    @classmethod
    def of_points(cls, points: Points, normals: Points, cell: float = 0.1) -> Surfaces:
        """Make surfaces of scanned points. A normal is 0 where a point lies on no line."""
        around = points if len(points) else np.zeros(1, complex)
        margin = (MAX_CORRESPONDENCE + 3 * cell) * (1 + 1j)
        low = complex(around.real.min(), around.imag.min()) - margin
        size = (complex(around.real.max(), around.imag.max()) + margin - low) / cell
        made = cls(Pose(low.real, low.imag), cell, (math.ceil(size.imag), math.ceil(size.real)))
        surfels = Surfels(
            centres=points,
            normals=normals,
            # Beams that graze a wall lie far apart, so each point stands for a long piece.
            half_lengths=np.full(len(points), MAX_CORRESPONDENCE),
            half_widths=np.zeros(len(points)),
            half_gaps=np.zeros(len(points)),
        )
        made.surfels = made.surfels.joined(surfels)
        made.index.fill(NO_SURFEL)
        rows = np.arange(len(points)) + NO_SURFEL + 1
        write_nearest(made.index, made.cells(points), rows, round(MAX_CORRESPONDENCE / cell))
        return made

    def cells(self, points: Points) -> Indices:
        """Return the flat index into the raster of each point."""
        return flat_indices((points - self.frame.position) * self._to_cells, self.index.shape)

    def nearest(self, points: Points) -> NDArray[np.int32]:
        """Return the row of the surfel that is nearest to each point."""
        return self.index.take(self.cells(points))

    def correspond(self, points: Points, lidar: complex | Points, depth: float) -> Correspondences:
        """Pair each point with the face of its nearest surfel that looks at the lidar.

        The true surface lies `depth` behind that face, but no deeper than the middle of the wall.
        That of a solid block lies on its face.
        """
        nearest = self.nearest(points)
        surfels = self.surfels  # A subclass may have just added to them.
        to_centres = surfels.centres.take(nearest) - points
        normals = surfels.normals.take(nearest)
        if np.count_nonzero(normals) < normals.size:
            posts = (normals == 0).nonzero()  # A post pulls straight toward itself.
            toward = to_centres[posts] + 1e-9
            normals[posts] = toward / np.abs(toward)
        normals *= np.copysign(1.0, ((points - lidar) * normals.conj()).real)

        # In the surfel's own frame, x runs along its normal and y along the wall.
        to_centres *= normals.conj()
        half_widths = surfels.half_widths.take(nearest)
        residuals = to_centres.real - surfels.half_gaps.take(nearest)
        residuals -= np.maximum(half_widths - depth * (half_widths < SOLID_HALF_WIDTH), 0.0)
        past_the_end = np.maximum(np.abs(to_centres.imag) - surfels.half_lengths.take(nearest), 0.0)
        squared_distances = residuals * residuals + past_the_end * past_the_end
        squared_distances[nearest == NO_SURFEL] = 1e6
        return Correspondences(residuals, normals, squared_distances, half_widths)
