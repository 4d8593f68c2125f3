"""The static part of a TF tree, and the lidar's mounting in it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.formats.messages import frame_name
from betamhe_ros.formats.quaternions import read_quaternion, rotation_matrix
from betamhe_ros.localization.geometry import Floats
from betamhe_ros.localization.inputs import Mounting
from betamhe_ros.localization.limits import MAX_COORDINATE

# The lidar is taken to be level. At this tilt a range is 3% too long, which no noise explains.
MAX_TILT = math.radians(15)


class StaticTree:
    """Every link heard on `/tf_static`. A later link to the same child replaces the earlier."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Floats]] = {}  # child: its parent, and its 4×4 pose there

    def add(self, message: Any) -> None:
        """Take a `TFMessage`. Like tf2, pass over a link that is not a rigid transform."""
        for link in message.transforms:
            parent, child = frame_name(link.header.frame_id), frame_name(link.child_frame_id)
            shift = link.transform.translation
            matrix = np.eye(4)
            matrix[:3, 3] = shift.x, shift.y, shift.z
            try:
                matrix[:3, :3] = rotation_matrix(read_quaternion(link.transform.rotation))
            except InputError:
                continue
            if parent != child and np.all(np.abs(matrix) <= MAX_COORDINATE):
                self._links[child] = parent, matrix

    def parent(self, frame: str) -> str | None:
        link = self._links.get(frame_name(frame))
        return link[0] if link else None

    def root(self, frame: str) -> str:
        """The topmost frame that static links lead to from `frame`."""
        return self.ancestors(frame)[-1]

    def ancestors(self, frame: str) -> list[str]:
        """`frame`, its parent, and so on up."""
        return list(self._poses_in_ancestors(frame))

    def lidar(self, base_frame: str, lidar_frame: str) -> Mounting:
        """The lidar's mounting, or an `InputError` that says why there is none."""
        if self.root(base_frame) != self.root(lidar_frame):
            # `robot1/base_link` will do for `base_link`, if that is what the lidar hangs from.
            above = (f for f in self.ancestors(lidar_frame) if f.endswith("/" + base_frame))
            base_frame = next(above, base_frame)
        mounting = self.mounting(base_frame, lidar_frame)
        if mounting is None:
            raise InputError(
                f"no /tf_static joins {base_frame!r} to the lidar's frame {lidar_frame!r}"
            )
        return mounting

    def mounting(self, base_frame: str, lidar_frame: str) -> Mounting | None:
        """None while no links join the frames. `InputError` if the lidar is far from level."""
        base, lidar = self._poses_in_ancestors(base_frame), self._poses_in_ancestors(lidar_frame)
        shared = next((frame for frame in lidar if frame in base), None)
        if shared is None:
            return None
        matrix = np.linalg.solve(base[shared], lidar[shared])
        up = matrix.item(2, 2)
        if abs(up) < math.cos(MAX_TILT):
            raise InputError(
                f"/tf_static has {lidar_frame!r} tilted by {math.degrees(math.acos(abs(up))):.0f}° "
                f"against {base_frame!r}, and the limit is {math.degrees(MAX_TILT):.0f}°"
            )
        yaw = math.atan2(matrix.item(1, 0), matrix.item(0, 0))
        return Mounting(matrix.item(0, 3), matrix.item(1, 3), yaw, upside_down=up < 0)

    def _poses_in_ancestors(self, frame: str) -> dict[str, Floats]:
        """The pose of `frame` in itself, in its parent, and so on up."""
        frame, pose = frame_name(frame), np.eye(4)
        poses: dict[str, Floats] = {}
        while frame not in poses:  # which also ends a tree that wrongly loops
            poses[frame] = pose
            if frame in self._links:
                frame, link = self._links[frame]
                pose = link @ pose
        return poses
