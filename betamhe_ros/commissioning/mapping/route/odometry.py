"""The front end's steps from each scan to the next, as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.adjustment.quantities import WHEEL_INDICES
from betamhe_ros.commissioning.adjustment.terms import RelativePoses, wheel_steps
from betamhe_ros.commissioning.mapping.sweeps import Sweeps
from betamhe_ros.registration.geometry import Floats, Indices

_MEASURED = 0.05  # m; a scan match with a larger standard deviation is mostly a guess


@dataclass(frozen=True, eq=False)
class Odometry:
    """One entry for each scan, in the frame of the scan before. A part begins with a zero step."""

    steps: Floats  # rows of x, y and yaw
    covariances: Floats
    lidar_information: Floats  # 3×3 each; how much of the step the lidar alone tells
    reported: NDArray[np.bool_]  # whether velocities cover the step
    parts: Indices  # nothing links a scan to one of another part

    @classmethod
    def of(cls, sweeps: Sweeps) -> Odometry:
        timeline = sweeps.timeline
        times = timeline.times - sweeps.settings.lidar_delay
        wheels = sweeps.quantities[list(WHEEL_INDICES)]
        _, reported_turns = wheel_steps(timeline, times[:-1], times[1:], wheels)
        steps = [sweep.step for sweep in timeline.sweeps]
        chained = np.array([step.chained for step in steps])
        in_matrices = chained[:, None, None]
        return cls(
            steps=np.array([step.pose for step in steps]) * chained[:, None],
            covariances=np.array([step.covariance for step in steps]) * in_matrices,
            lidar_information=np.array([step.lidar_information for step in steps]) * in_matrices,
            reported=np.r_[False, np.isfinite(reported_turns)],
            parts=np.cumsum(~chained) - 1,
        )

    @property
    def relative_poses(self) -> RelativePoses:
        """What is known of the steps besides the velocities, which an adjustment has already.

        Where none were reported, that includes how far any vehicle can go between two scans.
        Otherwise nothing would hold the route together where a scan shows too little.
        """
        information = self.lidar_information.copy()
        information[self.unchecked] = np.linalg.inv(self.covariances[self.unchecked])
        last = np.flatnonzero(information.any(axis=(1, 2)))
        return RelativePoses(last - 1, last, self.steps[last], information[last])

    @property
    def unchecked(self) -> NDArray[np.bool_]:
        """The steps that rest on the lidar alone, with no velocities to show a false match."""
        return ~self.reported & (np.diff(self.parts, prepend=-1) == 0)

    @property
    def unmeasured(self) -> NDArray[np.bool_]:
        """The steps whose length neither the velocities nor the lidar show."""
        weakest = np.linalg.eigvalsh(self.lidar_information[:, :2, :2])[:, 0]
        return self.unchecked & (weakest < _MEASURED**-2)
