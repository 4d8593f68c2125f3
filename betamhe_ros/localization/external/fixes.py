"""External poses on the localizer's own clock and odometry. A *fix* is one external pose."""

from __future__ import annotations

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.external.inbox import FixInbox
from betamhe_ros.preprocessing.inputs import ExternalPose
from betamhe_ros.registration.gaussian import Step, diagonal
from betamhe_ros.registration.geometry import Floats, Pose, wrap

MAX_DELAY = 2.0  # s by which a fix's stamp may lie before or after the newest scan
MAX_PER_SCAN = 4  # fixes that one scan takes; of more, the newest


class OdometrySample(NamedTuple):
    time: float
    pose: Pose  # in the frame of the odometry
    position_variance: float  # of all steps up to it, summed
    heading_variance: float

    def moved(self, time: float, step: Step) -> OdometrySample:
        position_variance = max(step.noise.item(0, 0), step.noise.item(1, 1))
        return OdometrySample(
            time=time,
            pose=self.pose.compose(step.pose),
            position_variance=self.position_variance + position_variance,
            heading_variance=self.heading_variance + step.noise.item(2, 2),
        )


class PlacedFix(NamedTuple):
    """A fix, and the odometry at its stamp."""

    given: ExternalPose
    odometry: OdometrySample

    def linearized(
        self, pose: Pose, now: OdometrySample, added_variance: float = 0.0
    ) -> LinearizedFix:
        """Compare the fix with a pose of the vehicle `now`, which is carried back to its stamp."""
        then = pose.compose(now.pose.step_to(self.odometry.pose))
        arm = then.position - pose.position
        jacobian = np.array([[1.0, 0.0, -arm.imag], [0.0, 1.0, arm.real], [0.0, 0.0, 1.0]])
        given = self.given.pose
        innovation = np.array([given.x - then.x, given.y - then.y, wrap(given.yaw - then.yaw)])

        heading_drift = abs(now.heading_variance - self.odometry.heading_variance)
        position_drift = abs(now.position_variance - self.odometry.position_variance)
        position_drift += heading_drift * abs(arm) ** 2 + added_variance
        noise = self.given.covariance + diagonal(position_drift, position_drift, heading_drift)
        measured = slice(3 if self.given.has_heading else 2)
        return LinearizedFix(innovation[measured], jacobian[measured], noise[measured, measured])


class LinearizedFix(NamedTuple):
    """It has three values, or two if the fix gives no heading."""

    innovation: Floats
    jacobian: Floats  # by the pose now
    noise: Floats

    def mahalanobis_squared(self, pose_covariance: Floats) -> float:
        covariance = self.jacobian @ pose_covariance @ self.jacobian.T + self.noise
        return float(self.innovation @ np.linalg.solve(covariance, self.innovation))

    def whitened(self) -> Floats:
        """Return each value's derivatives and innovation as a row, scaled to a variance of 1."""
        root = np.linalg.cholesky((self.noise + self.noise.T) / 2)
        return np.linalg.solve(root, np.column_stack([self.jacobian, self.innovation]))


class FixTimeline:
    """Hands each fix to the first scan that is not older than it, with the motion between them."""

    def __init__(self, inbox: FixInbox) -> None:
        self._inbox = inbox
        self._odometry: deque[OdometrySample] = deque()
        self._early: list[ExternalPose] = []  # that are newer than the newest scan
        self.due: list[PlacedFix] = []  # at the newest scan

    @property
    def now(self) -> OdometrySample:
        return self._odometry[-1]

    def advance(self, time: float, step: Step) -> None:
        """Move on to a scan by the wheels' step.

        No correction by a reference enters these steps. A late fix would else seem not to have been
        heeded, and would be corrected for again and again.
        """
        if not self._odometry or time < self.now.time - MAX_DELAY:
            self._odometry = deque([OdometrySample(time, Pose(), 0.0, 0.0)])
        self._odometry.append(self.now.moved(time, step))
        while len(self._odometry) > 1 and self._odometry[1].time < time - MAX_DELAY:
            self._odometry.popleft()
        self._hand_out(self._early + self._inbox.take())

    def revise_step(self, step: Step) -> None:
        """Replace the wheels' last step with the one that lidar odometry has found."""
        if len(self._odometry) > 1:
            self._odometry[-1] = self._odometry[-2].moved(self.now.time, step)

    def restart(self) -> None:
        """Forget the odometry, since the vehicle may have been carried off."""
        while len(self._odometry) > 1:
            self._odometry.popleft()

    def _hand_out(self, fixes: list[ExternalPose]) -> None:
        self._early = []
        due = []
        for fix in fixes:
            age = self.now.time - fix.time if fix.time else 0.0  # one without a stamp is of now
            if abs(age) > MAX_DELAY:
                self._inbox.refuse(f"whose stamp is over {MAX_DELAY:g} s from the scans'")
            elif age < 0:
                self._early.append(fix)
            elif self.now.time - age >= self._odometry[0].time:
                due.append(PlacedFix(fix, self._odometry_at(self.now.time - age)))
        self.due = due[-MAX_PER_SCAN:]

    def _odometry_at(self, time: float) -> OdometrySample:
        for before, after in pairwise(self._odometry):
            if before.time <= time < after.time:
                share = (time - before.time) / (after.time - before.time)
                step = before.pose.step_to(after.pose)
                pose = before.pose.compose(Pose(share * step.x, share * step.y, share * step.yaw))
                return before._replace(time=time, pose=pose)
        return self.now
