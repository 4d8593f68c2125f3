"""An earlier scan of the vehicle's own, as surfaces to lay later ones on."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.references.surfaces import CAPTURE, Surfaces, stamp
from betamhe_ros.localization.scene import Snapshot
from betamhe_ros.registration.geometry import Points, Pose

CELL = 0.1  # m
REACH = 30.0  # m; what is further off is left out


class Keyframe:
    """`pose` is where the newest of its scans was taken, in the frame of its `surfaces`, and
    `corner` that frame in the scene's."""

    def __init__(self, snapshots: Collection[Snapshot]) -> None:
        self._snapshots = snapshots
        newest = max(snapshots, key=lambda snapshot: snapshot.view.time)
        self.time = newest.view.time
        parts = [_surfaces_of(each) for each in snapshots]
        points, tangents = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.size = len(points)
        around = np.append(points, newest.pose.position)
        margin = (CAPTURE + 2 * CELL) * (1 + 1j)
        low = complex(around.real.min(), around.imag.min()) - margin
        size = (complex(around.real.max(), around.imag.max()) + margin - low) / CELL
        self.corner = Pose(low.real, low.imag)
        self.pose = self.corner.inverse().compose(newest.pose)
        shape = math.ceil(size.imag) + 1, math.ceil(size.real) + 1
        self.surfaces = surfaces = Surfaces(shape, CELL, len(points))
        surfaces.points[2:] = points - low
        surfaces.axes[2:] = np.where(tangents == 0, 1.0, 1j * tangents.conj())
        surfaces.roundness[2:] = tangents == 0
        entries = np.arange(2, len(points) + 2)
        stamp(surfaces.index, surfaces.cells(surfaces.points[2:]), entries, round(CAPTURE / CELL))

    def covers(self, points: Points) -> NDArray[np.bool_]:
        """For points in its frame, whether it could have seen them."""
        covered = np.zeros(len(points), dtype=bool)
        for snapshot in self._snapshots:
            view, there = snapshot.view, snapshot.pose.inverse().compose(self.corner)
            rays = there.transform(points) - view.origin
            covered |= view.depths_at(rays) > np.abs(rays) - CAPTURE
        return covered


def _surfaces_of(snapshot: Snapshot) -> tuple[Points, Points]:
    """The samples that are worth matching, and their tangents, in the scene's frame."""
    outline, (tangents, solid), pose = snapshot.view.outline, snapshot.view.shape, snapshot.pose
    kept = solid & (outline.ranges < REACH)
    return pose.transform(outline.points[kept]), Pose(yaw=pose.yaw).transform(tangents[kept])
