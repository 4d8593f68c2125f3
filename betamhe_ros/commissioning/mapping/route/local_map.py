"""The objects around the vehicle, and its pose among them.

This only has to tell which detection is which object, since the adjustment finds the places. So
each object has a covariance of its own, and none with the pose or with another object.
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
    along: Points  # one standard deviation of each, as a vector along its ray
    across: Points  # the same, across its ray


class LocalMap:
    def __init__(self) -> None:
        self.belief = Belief(Pose(), np.zeros((3, 3)))
        self.objects: Points = np.empty(0, dtype=complex)
        self._covariances: Floats = np.empty((0, 2, 2))

    def predict(self, step: Step) -> None:
        self.belief = self.belief.moved(step)

    def predicted_covariances(self) -> Floats:
        """The 2×2 covariance of where each object will be seen, without the lidar's noise."""
        return self._covariances + self._from_pose(self.objects)

    def noise(self, seen: Observations) -> Floats:
        """The 2×2 covariance of each detection, along the map's axes."""
        axes = rows(np.stack([seen.along, seen.across], 1) * cmath.rect(1.0, self.belief.pose.yaw))
        return axes.swapaxes(1, 2) @ axes

    def update(self, seen: Observations, objects: Indices, inflations: Floats) -> None:
        """Correct the pose by the objects that were seen, and then those objects by the pose.

        Each detection's variance is multiplied by its inflation.
        """
        noise = self.noise(seen) * inflations[:, None, None]
        own = self._covariances[objects]
        jacobians = self._jacobians(self.objects[objects])
        weighted = jacobians.swapaxes(1, 2) @ np.linalg.inv(noise + own)
        information = (weighted @ jacobians).sum(axis=0)
        gradient = (weighted @ self._innovations(seen, objects)).sum(axis=0).ravel()
        # This form needs no inverse of the prior covariance, which is zero at first.
        prior = self.belief.covariance
        covariance = np.linalg.solve(np.eye(3) + prior @ information, prior)
        pose = Pose(*(np.array(self.belief.pose) - covariance @ gradient).tolist())
        self.belief = Belief(pose, (covariance + covariance.T) / 2)

        gains = own @ np.linalg.inv(own + noise + self._from_pose(self.objects[objects]))
        self.objects[objects] += places((gains @ self._innovations(seen, objects))[..., 0])
        self._covariances[objects] = own - gains @ own

    def add(self, seen: Observations) -> None:
        points = self.belief.pose.transform(seen.points)
        self.objects = np.r_[self.objects, points]
        self._covariances = np.r_[self._covariances, self.noise(seen) + self._from_pose(points)]

    def keep(self, objects: NDArray[np.bool_]) -> None:
        self.objects = self.objects[objects]
        self._covariances = self._covariances[objects]

    def _innovations(self, seen: Observations, objects: Indices) -> Floats:
        """A column vector from each object to where its detection lies."""
        return rows(self.belief.pose.transform(seen.points) - self.objects[objects])[..., None]

    def _from_pose(self, points: Points) -> Floats:
        """The 2×2 covariance that the doubt about the pose gives a detection at each point."""
        jacobians = self._jacobians(points)
        return jacobians @ self.belief.covariance @ jacobians.swapaxes(1, 2)

    def _jacobians(self, points: Points) -> Floats:
        """How points that are fixed to the vehicle move with its x, y and yaw."""
        jacobians = np.tile(np.eye(2, 3), (len(points), 1, 1))
        jacobians[:, :, 2] = rows(1j * (points - self.belief.pose.position))
        return jacobians
