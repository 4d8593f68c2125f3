"""An extended Kalman filter of the pose and of the objects around it."""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.mapping.plane import places, rotation, rows
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose


class Seen(NamedTuple):
    """Detections in the vehicle's frame."""

    points: Points
    along: Points  # one standard deviation of each, along its ray
    across: Points

    def only(self, kept: Indices) -> Seen:
        return Seen(self.points[kept], self.along[kept], self.across[kept])


class LocalFilter:
    """The state is x, y and yaw, and then x and y of each object."""

    def __init__(self) -> None:
        self._state, self.covariance = np.zeros(3), np.zeros((3, 3))

    @property
    def pose(self) -> Pose:
        return Pose(*self._state[:3].tolist())

    @property
    def objects(self) -> Points:
        return places(self._state[3:].reshape(-1, 2))

    def move(self, step: Floats, covariance: Floats) -> None:
        axes = rotation(self._state[2])
        change = axes @ step
        slope = np.array([[1.0, 0.0, -change[1]], [0.0, 1.0, change[0]], [0.0, 0.0, 1.0]])
        self._state[:3] += change
        self.covariance[:3] = slope @ self.covariance[:3]
        self.covariance[:, :3] = self.covariance[:, :3] @ slope.T
        self.covariance[:3, :3] += axes @ covariance @ axes.T

    def expectations(self) -> Floats:
        """The 2×2 covariance of where each object will be seen, without the lidar's noise."""
        count = len(self.objects)
        own = 3 + 2 * np.arange(count)[:, None] + (0, 1)
        both = np.hstack([np.broadcast_to((0, 1, 2), (count, 3)), own])
        slopes = np.concatenate(
            [_pose_slopes(self.objects - self.pose.position), np.tile(-np.eye(2), (count, 1, 1))], 2
        )
        return slopes @ self.covariance[both[:, :, None], both[:, None]] @ slopes.swapaxes(1, 2)

    def noise(self, seen: Seen) -> Floats:
        """The 2×2 covariance of each detection, along the map's axes."""
        axes = rows(np.stack([seen.along, seen.across], 1) * cmath.rect(1.0, self._state[2]))
        return axes.swapaxes(1, 2) @ axes

    def correct(self, seen: Seen, objects: Indices, doubts: Floats) -> None:
        """Each detection is its object, with its variance multiplied by its doubt."""
        count, each = len(objects), np.arange(len(objects))
        slopes = np.zeros((count, 2, len(self._state)))
        slopes[:, :, :3] = _pose_slopes(self.objects[objects] - self.pose.position)
        slopes[each, 0, 3 + 2 * objects] = slopes[each, 1, 4 + 2 * objects] = -1.0
        stacked = slopes.reshape(2 * count, -1)
        shared = stacked @ self.covariance
        spread = shared @ stacked.T + _block_diagonal(self.noise(seen) * doubts[:, None, None])
        gain = np.linalg.solve(spread, shared).T
        self._state -= gain @ rows(self.pose.transform(seen.points) - self.objects[objects]).ravel()
        narrowed = self.covariance - gain @ shared
        self.covariance = (narrowed + narrowed.T) / 2

    def add(self, seen: Seen) -> None:
        points = self.pose.transform(seen.points)
        slopes = _pose_slopes(points - self.pose.position).reshape(-1, 3)
        shared = slopes @ self.covariance[:3]
        own = shared[:, :3] @ slopes.T + _block_diagonal(self.noise(seen))
        self._state = np.r_[self._state, rows(points).ravel()]
        self.covariance = np.block([[self.covariance, shared.T], [shared, own]])

    def keep(self, objects: NDArray[np.bool_]) -> None:
        kept = np.r_[True, True, True, objects.repeat(2)]
        self._state, self.covariance = self._state[kept], self.covariance[kept][:, kept]


def _pose_slopes(arms: Points) -> Floats:
    """How points that are fixed to the vehicle move with its x, y and yaw."""
    slopes = np.tile(np.eye(2, 3), (len(arms), 1, 1))
    slopes[:, :, 2] = rows(1j * arms)
    return slopes


def _block_diagonal(blocks: Floats) -> Floats:
    each, matrix = np.arange(len(blocks)), np.zeros((len(blocks), 2, len(blocks), 2))
    matrix[each, :, each] = blocks
    return matrix.reshape(2 * len(blocks), -1)
