"""Whether the scene moves past the lidar as the velocity and the mounting say. It needs no map."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from betamhe_ros.diagnosis.findings import MIN_WINS, beats
from betamhe_ros.diagnosis.sample import LocalizedScan, ScanPair
from betamhe_ros.preprocessing.deskewed_scan import Coverage, DeskewedScan
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.preprocessing.mounting_check import MountingCheck
from betamhe_ros.registration.gaussian import MotionHypothesis, Step, diagonal
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.registration.lidar_odometry import SCAN_NOISE, LidarOdometry, PointNoise

# Between the scans of a pair the lidar may have gone any way, whatever the odometry says.
_ANY_MOVE = MotionHypothesis(Step(Pose(), diagonal(0.2**2, 0.2**2, 0.15**2)))
_DETECTION_NOISE = PointNoise(range=0.03, bearing=0.02)
_MARGIN = 0.02  # m by which one mounting must explain a step better than another


class MotionTest:
    """The localizer's `MountingCheck`, fed with lidar odometry between the scans of each pair."""

    def __init__(self, pairs: Sequence[ScanPair]) -> None:
        self._steps = [(pair, step) for pair in pairs if (step := _lidar_step(pair)) is not None]
        check = MountingCheck()
        trusted_steps = self._steps if len(self._steps) >= MIN_WINS else []
        for pair, step in trusted_steps:
            start = pair.before.mounting
            end = pair.after.mounting
            check.add(pair.odometry_delta, _vehicle_step(step, start, end), start.pose.position)
        self.turn_sign = check.turn_sign
        self.yaw_error = check.yaw_error if self.turn_sign >= 0 else 0.0

    def prefers(self, mounting: Mounting, rival: Mounting) -> bool:
        """Return whether the lidar moves as it would at `mounting`, and not as at `rival`."""
        return beats(self._misses(rival), self._misses(mounting), _MARGIN)

    def _misses(self, mounting: Mounting) -> list[float]:
        return [
            math.dist(_vehicle_step(step, mounting, mounting), pair.odometry_delta)
            for pair, step in self._steps
        ]


def _lidar_step(pair: ScanPair) -> Pose | None:
    """Return the lidar's step in its own frame, or None if the scans show none or several."""
    odometry = LidarOdometry()
    after = _in_own_frame(pair.after)
    odometry.add(_in_own_frame(pair.before), Pose())
    noise = SCAN_NOISE if after.returns else _DETECTION_NOISE
    moves = odometry.match(after, [_ANY_MOVE], noise).moves
    return moves[0].step.pose if len(moves) == 1 else None


def _vehicle_step(lidar_step: Pose, start: Mounting, end: Mounting) -> Pose:
    x, y, yaw = lidar_step
    upright = Pose(x, -y, -yaw) if end.upside_down else lidar_step
    return start.pose.compose(upright).compose(end.pose.inverse())


def _in_own_frame(scan: LocalizedScan) -> DeskewedScan:
    centres = scan._replace(mounting=Mounting()).centres
    returns = scan.detections.returns
    if returns:
        coverage = Coverage(returns.first, returns.span, reach=math.inf)
    else:
        coverage = Coverage(first=-math.pi, span=math.tau, reach=math.inf)
    return DeskewedScan(
        time=scan.localization.time,
        ranges=np.abs(centres),
        bearings=np.angle(centres),
        labels=None,
        indices=np.arange(len(centres)),
        mounting=Mounting(),
        coverage=coverage,
        max_range=math.inf,
        returns=returns,
    )
