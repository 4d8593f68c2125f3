"""The keyframe of lidar odometry: the scans that later ones are registered to."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.registration.surfaces import Surfaces

REACH = 30.0  # m; what is further off is left out


class LidarScan(Protocol):
    @property
    def time(self) -> float: ...

    @property
    def frame(self) -> str:
        """The name of its lidar."""

    @property
    def downsampled(self) -> DownsampledScan: ...

    def depths_at(self, rays: Points) -> Floats:
        """Return how far the lidar saw in these directions, or 0 outside its view."""


class PosedScan(NamedTuple):
    scan: LidarScan
    pose: Pose  # the vehicle's, in the frame of lidar odometry


class LocalMap:
    """One scan of each lidar, as surfaces. Its `time` and `pose` are those of the newest."""

    def __init__(self, scans: Collection[PosedScan]) -> None:
        self._scans = scans
        newest = max(scans, key=lambda each: each.scan.time)
        self.time = newest.scan.time
        self.pose = newest.pose
        points = []
        normals = []
        for scan, pose in scans:
            kept = repeatable(scan.downsampled)
            points.append(pose.transform(scan.downsampled.points[kept]))
            normals.append(Pose(yaw=pose.yaw).transform(scan.downsampled.normals[kept]))
        self.surfaces = Surfaces.of_points(np.concatenate(points), np.concatenate(normals))

    def covers(self, points: Points) -> NDArray[np.bool_]:
        """Return whether any of its scans looked toward each point."""
        covered = np.zeros(len(points), dtype=bool)
        for scan, pose in self._scans:
            rays = pose.inverse().transform(points) - scan.downsampled.lidar
            covered |= scan.depths_at(rays) > 0
        return covered


def repeatable(scan: DownsampledScan) -> NDArray[np.bool_]:
    """Return False for each point that is a stray return, which the next scan will not repeat."""
    on_a_line = scan.normals != 0
    is_an_object = scan.lengths == 0
    return (on_a_line | is_an_object | (scan.beams >= 2)) & (scan.ranges < REACH)
