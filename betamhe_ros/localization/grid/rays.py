"""The returns by which a place on a grid is judged: those of one scan, or of a stretch of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose
from betamhe_ros.registration.icp import Source

LONGEST_PIECE = 0.4  # m; a far return stands for no more surface than this
JOINING_CELL = 0.6  # m; within such a square, only one of the joined scans counts
MAX_JOINED_RAYS = 360


class Rays(NamedTuple):
    """Each ray runs from a lidar to a return. Both are given in the vehicle's frame."""

    ends: Points
    lidars: Points
    variances: Floats  # m², of the distance between each end and its wall
    surfaces: Floats  # roughly how many metres of surface each ray stands for
    static: Floats  # the probability that each end does not ride along with the vehicle

    @classmethod
    def of_scan(cls, scan: DownsampledScan, source: Source) -> Rays:
        """`source` is the same scan with the map's error allowed for."""
        lengths = np.minimum(scan.lengths, LONGEST_PIECE)
        return cls(
            ends=source.points,
            lidars=np.full(len(source.points), source.lidar),
            variances=source.variances,
            surfaces=2 * np.sqrt(lengths * scan.information_weights),
            static=scan.static,
        )

    @classmethod
    def joined(cls, views: Sequence[Rays]) -> Rays:
        """Join scans that are in one frame, so that each piece of surface counts once.

        In each square of floor, the scan that shows the most surface there is the one that counts.
        """
        every = cls._make(np.concatenate(column) for column in zip(*views, strict=True))
        view_of_ray = np.repeat(np.arange(len(views)), [len(view.ends) for view in views])
        squares = np.floor(every.ends.view(float) / JOINING_CELL).view(complex)
        _, square_of_ray = np.unique(squares, return_inverse=True)
        shown = np.zeros((square_of_ray.max() + 1, len(views)))
        np.add.at(shown, (square_of_ray, view_of_ray), every.surfaces)
        counted = np.flatnonzero(shown.argmax(axis=1)[square_of_ray] == view_of_ray)
        return every.only(counted).thinned(MAX_JOINED_RAYS)

    def only(self, chosen: Indices) -> Rays:
        return Rays._make(column[chosen] for column in self)

    def thinned(self, most: int) -> Rays:
        """Keep at most so many rays, which then stand for the surface of the others too."""
        if len(self.ends) <= most:
            return self
        kept = self.only(np.linspace(0, len(self.ends) - 1, most).astype(np.intp))
        return kept._replace(surfaces=kept.surfaces * len(self.ends) / most)

    def seen_from(self, pose: Pose) -> Rays:
        """Return the rays in the frame in which the vehicle had this pose."""
        return self._replace(ends=pose.transform(self.ends), lidars=pose.transform(self.lidars))
