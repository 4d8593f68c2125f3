"""The drive in short stretches, each with the surfaces that stood still while it passed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.mapping.plane import travelled
from betamhe_ros.commissioning.mapping.sweeps import Sweeps
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose
from betamhe_ros.registration.icp import Source
from betamhe_ros.registration.surfaces import Surfaces

LENGTH = 2.0  # m of route, over which the odometry hardly drifts
_MOST_SCANS = 8
_REACH = 12.0  # m; further returns lie too far apart to show a surface
_SPACING = 0.1  # m between points
_INDEPENDENT = 30  # points; more on the same few surfaces tell no more
_BEHIND = 0.25  # m by which a beam must pass a point to show that nothing is there


@dataclass(frozen=True, eq=False)
class Submap:
    """All is in the frame of the vehicle at its middle scan."""

    middle: int
    scans: list[tuple[DeskewedScan, Pose]]

    @cached_property
    def _surfels(self) -> tuple[Points, Points]:
        placed = []
        for scan, pose in self.scans:
            own = scan.downsampled
            normals = own.normals * np.sign(((own.lidar - own.points) * own.normals.conj()).real)
            kept = (own.ranges < _REACH) & (normals != 0)
            placed.append((pose.transform(own.points[kept]), normals[kept] * np.exp(1j * pose.yaw)))
        points, normals = map(np.concatenate, zip(*placed, strict=True))
        kept = np.unique(np.round(points / _SPACING), return_index=True)[1]
        kept = kept[~self.sees_through(points[kept])]  # people and vehicles that moved on
        return points[kept], normals[kept]

    @property
    def points(self) -> Points:
        return self._surfels[0]

    @property
    def normals(self) -> Points:
        """Toward the side from which each point was seen."""
        return self._surfels[1]

    def source(self, noise: float, kept: NDArray[np.bool_] | slice = slice(None)) -> Source:
        """For the scan matcher. `noise` is that of a point against its surface, in m."""
        points = self.points[kept]
        share = _INDEPENDENT / max(len(self.points), _INDEPENDENT)
        return Source(points, np.full(len(points), noise**2), np.full(len(points), share))

    def surfaces(self) -> Surfaces:
        return Surfaces.of_points(self.points, self.normals)

    def sees_through(self, points: Points) -> NDArray[np.bool_]:
        """Whether two scans or more had returns from behind each point."""
        crossings = np.zeros(len(points), dtype=int)
        for scan, pose in self.scans:
            rays = pose.inverse().transform(points) - scan.origin
            depths = scan.depths_at(rays)
            crossings += np.isfinite(depths) & (depths > np.abs(rays) + _BEHIND)
        return crossings >= 2


def stretches(sweeps: Sweeps, poses: Floats, parts: Indices) -> list[Indices]:
    """The scans of each submap."""
    scans = np.flatnonzero(sweeps.keyframes(poses))
    numbers = travelled(poses[scans]) // LENGTH
    cuts = np.flatnonzero((np.diff(numbers) != 0) | (np.diff(parts[scans]) != 0)) + 1
    return [each for each in np.split(scans, cuts) if len(each)]


def submap_of(sweeps: Sweeps, poses: Floats, scans: Indices) -> Submap:
    middle = middle_of(scans)
    frame = Pose(*poses[middle].tolist()).inverse()
    views = dict[str, list]()
    for index in scans.tolist():
        scan = sweeps.scan(index)
        pose = frame.compose(Pose(*poses[index].tolist()))
        views.setdefault(scan.frame, []).append((scan, pose))
    kept = [each for own in views.values() for each in own[:: -(-len(own) // _MOST_SCANS)]]
    return Submap(middle, kept)


def middle_of(scans: Indices) -> int:
    return int(scans[len(scans) // 2])
