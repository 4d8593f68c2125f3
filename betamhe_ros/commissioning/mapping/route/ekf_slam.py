"""An extended Kalman filter of the pose and of the objects around it.

It only has to tell which detection is which object, since the adjustment finds the places. That
takes the covariances between the objects: without them, or on odometry alone, one object becomes
several whenever the odometry is poor.
"""

from __future__ import annotations

import cmath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.mapping.plane import places, rows
from betamhe_ros.registration.gaussian import Belief, Step
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose


class Observations(NamedTuple):
    """Detections in the vehicle's frame."""

    points: Points
    along: Points  # one standard deviation of each, along its ray
    across: Points


class EkfSlam:
    """The state is x, y and yaw, and then x and y of each object."""

    def __init__(self) -> None:
        self._state = np.zeros(3)
        self.covariance = np.zeros((3, 3))

    @property
    def pose(self) -> Pose:
        return Pose(*self._state[:3].tolist())

    @property
    def belief(self) -> Belief:
        return Belief(self.pose, self.covariance[:3, :3])

    @property
    def objects(self) -> Points:
        return places(self._state[3:].reshape(-1, 2))

    def predict(self, step: Step) -> None:
        axes = self.pose.rotation
        change = axes @ step.pose
        jacobian = np.array([[1.0, 0.0, -change[1]], [0.0, 1.0, change[0]], [0.0, 0.0, 1.0]])
        self._state[:3] += change
        self.covariance[:3] = jacobian @ self.covariance[:3]
        self.covariance[:, :3] = self.covariance[:, :3] @ jacobian.T
        self.covariance[:3, :3] += axes @ step.noise @ axes.T

    def predicted_covariances(self) -> Floats:
        """The 2×2 covariance of where each object will be seen, without the lidar's noise."""
        count = len(self.objects)
        own = 3 + 2 * np.arange(count)[:, None] + (0, 1)
        both = np.hstack([np.broadcast_to((0, 1, 2), (count, 3)), own])
        jacobians = np.concatenate(
            [
                _pose_jacobians(self.objects - self.pose.position),
                np.tile(-np.eye(2), (count, 1, 1)),
            ],
            2,
        )
        return (
            jacobians @ self.covariance[both[:, :, None], both[:, None]] @ jacobians.swapaxes(1, 2)
        )

    def noise(self, seen: Observations) -> Floats:
        """The 2×2 covariance of each detection, along the map's axes."""
        axes = rows(np.stack([seen.along, seen.across], 1) * cmath.rect(1.0, self._state[2]))
        return axes.swapaxes(1, 2) @ axes

    def update(self, seen: Observations, objects: Indices, inflations: Floats) -> None:
        """Each detection is its object, with its variance multiplied by its inflation."""
        count = len(objects)
        each = np.arange(len(objects))
        jacobians = np.zeros((count, 2, len(self._state)))
        jacobians[:, :, :3] = _pose_jacobians(self.objects[objects] - self.pose.position)
        jacobians[each, 0, 3 + 2 * objects] = -1.0
        jacobians[each, 1, 4 + 2 * objects] = -1.0
        stacked = jacobians.reshape(2 * count, -1)
        cross_covariance = stacked @ self.covariance
        innovation_covariance = cross_covariance @ stacked.T + _block_diagonal(
            self.noise(seen) * inflations[:, None, None]
        )
        gain = np.linalg.solve(innovation_covariance, cross_covariance).T
        self._state -= gain @ rows(self.pose.transform(seen.points) - self.objects[objects]).ravel()
        narrowed = self.covariance - gain @ cross_covariance
        self.covariance = (narrowed + narrowed.T) / 2

    def add(self, seen: Observations) -> None:
        points = self.pose.transform(seen.points)
        jacobians = _pose_jacobians(points - self.pose.position).reshape(-1, 3)
        cross_covariance = jacobians @ self.covariance[:3]
        own = cross_covariance[:, :3] @ jacobians.T + _block_diagonal(self.noise(seen))
        self._state = np.r_[self._state, rows(points).ravel()]
        self.covariance = np.block([[self.covariance, cross_covariance.T], [cross_covariance, own]])

    def keep(self, objects: NDArray[np.bool_]) -> None:
        kept = np.r_[True, True, True, objects.repeat(2)]
        self._state = self._state[kept]
        self.covariance = self.covariance[kept][:, kept]


def _pose_jacobians(arms: Points) -> Floats:
    """How points that are fixed to the vehicle move with its x, y and yaw."""
    jacobians = np.tile(np.eye(2, 3), (len(arms), 1, 1))
    jacobians[:, :, 2] = rows(1j * arms)
    return jacobians


def _block_diagonal(blocks: Floats) -> Floats:
    each = np.arange(len(blocks))
    matrix = np.zeros((len(blocks), 2, len(blocks), 2))
    matrix[each, :, each] = blocks
    return matrix.reshape(2 * len(blocks), -1)
