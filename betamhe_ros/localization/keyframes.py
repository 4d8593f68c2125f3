"""The keyframe policy: which scans are registered to the walls, weighed, and learnt from."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from betamhe_ros.localization.fit import Fit
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Step
from betamhe_ros.registration.geometry import Pose

# Each pair is a distance and a turn, either of which is enough by itself. Parts of both add up.
NEW_VIEW_DISTANCE = 0.5  # m
NEW_VIEW_TURN = 0.5  # rad
REGISTRATION_DISTANCE = 0.15  # m
REGISTRATION_TURN = 0.15  # rad
REGISTRATION_DRIFT = 0.01  # m by which the wheels may have erred since the last registration

# A scan is checked against the last registered one by a few of its returns.
CHECKED_RETURNS = 32
SAME_RANGE = 0.05  # m
AGREEING_WHILE_DRIVING = 0.65  # the share of them that must have the same range
AGREEING_WHILE_PARKED = 0.85


class Novelty(IntEnum):
    """How much a scan can add to those before it."""

    STANDSTILL = 0  # the vehicle stands, and sees what it saw: there is nothing to do
    REPEAT = 1  # it has moved a little, and the wheels carry the pose as well as the walls would
    SHIFTED = 2  # the scan is registered, but shows the same features as the last keyframe
    NEW_VIEW = 3  # a keyframe: it is also weighed, learnt from, and kept for searches


def is_new_view(step: Pose) -> bool:
    """Say whether a vehicle that has made this step sees the world from a new place."""
    return abs(step.position) / NEW_VIEW_DISTANCE + abs(step.yaw) / NEW_VIEW_TURN >= 1


class KeyframePolicy:
    """All poses are in the frame of the odometry. Time plays no part, so parking adds nothing."""

    def __init__(self) -> None:
        self._keyframe_pose: Pose | None = None
        self._registered_scan: DeskewedScan | None = None  # the last
        self.last_fit = Fit.NONE  # of that scan, at the published pose
        self._registered_pose = Pose()
        self._drift_variance = 0.0  # m², of the wheels since then

    def restart(self) -> None:
        """Make the next scan a keyframe, since no track has yet made use of the present view."""
        self._keyframe_pose = None

    def novelty(self, scan: DeskewedScan, pose: Pose, step: Step, may_skip: bool) -> Novelty:
        """Classify the scan at the end of the wheels' `step` from `pose`.

        Unless the caller `may_skip` the scan, it is at least `SHIFTED`.
        """
        pose = pose.compose(step.pose)
        if self._keyframe_pose is None or is_new_view(self._keyframe_pose.step_to(pose)):
            return Novelty.NEW_VIEW
        if not may_skip or self._registered_scan is None:
            return Novelty.SHIFTED
        since = self._registered_pose.step_to(pose)
        if abs(since.position) / REGISTRATION_DISTANCE + abs(since.yaw) / REGISTRATION_TURN >= 1:
            return Novelty.SHIFTED
        agreeing = agreement(scan, self._registered_scan, since)
        if not any(step.pose) and agreeing > AGREEING_WHILE_PARKED:
            return Novelty.STANDSTILL
        has_drifted = self._drift_variance + _position_variance(step) > REGISTRATION_DRIFT**2
        if agreeing > AGREEING_WHILE_DRIVING and not has_drifted:
            return Novelty.REPEAT
        return Novelty.SHIFTED

    def note(self, novelty: Novelty, scan: DeskewedScan, pose: Pose, step: Step, fit: Fit) -> None:
        """Take note of a scan once it has been used. `pose` is now at the end of its `step`."""
        if novelty is Novelty.NEW_VIEW:
            self._keyframe_pose = pose
        if novelty >= Novelty.SHIFTED:
            self._registered_scan = scan
            self.last_fit = fit
            self._registered_pose = pose
            self._drift_variance = 0.0
        else:
            self._drift_variance += _position_variance(step)


def agreement(scan: DeskewedScan, earlier: DeskewedScan, step: Pose) -> float:
    """Return the share of a scan's returns that lie where an earlier scan saw something.

    It is small if the vehicle has not made the `step` between the two.
    """
    if scan.frame != earlier.frame or scan.returns is None or not len(scan.rays):
        return 0.0
    rays = scan.rays[:: len(scan.rays) // CHECKED_RETURNS + 1]
    lidar = step.transform(scan.origin) - earlier.origin
    rays = Pose(lidar.real, lidar.imag, step.yaw).transform(rays)
    misses = earlier.ranges_at(np.arctan2(rays.imag, rays.real)) - np.abs(rays)
    return np.count_nonzero(np.abs(misses) < SAME_RANGE) / len(rays)


def _position_variance(step: Step) -> float:
    return max(step.noise.item(0, 0), step.noise.item(1, 1))
