"""Scans that need not be registered, since they are much like the last one that was."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.grid.association import GridAssociation
from betamhe_ros.localization.motion_model import SKIDDING
from betamhe_ros.localization.reference import Evidence, Fit
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Pose

SAME_VIEW = (0.15, 0.15, 1.0)  # m, rad and s, of which any one makes a scan worth registering
SAME_DRIFT = 0.01  # m; so does this much more uncertainty
PROBES, AGREEMENT, AGREEING = 32, 0.05, 0.65  # so many returns; m; the share that must be within it
PARKED = (3.0, 0.85)  # s for which a vehicle is left to stand, while this share is within it


class Registered(NamedTuple):
    """The last scan that fitted completely, and where that left the vehicle."""

    association: GridAssociation
    belief: Belief

    def serves(self, scan: DeskewedScan, prediction: Belief, stride: float) -> bool:
        """Whether a scan is so much like this one that to register it would show nothing new."""
        step, (distance, angle, seconds) = self.belief.pose.step_to(prediction.pose), SAME_VIEW
        moved, elapsed = abs(step.position), abs(scan.time - self.association.scan.time)
        worn = (moved / distance + abs(step.yaw) / angle) / stride + elapsed / seconds >= 1
        drifted = prediction.deviation**2 > self.belief.deviation**2 + stride * SAME_DRIFT**2
        if worn or drifted or moved > SKIDDING * elapsed:
            return False
        return self._agreement(scan, step) > AGREEING

    def shows_standstill(self, scan: DeskewedScan, belief: Belief) -> bool:
        """Not so in a bare aisle, where a vehicle that is pushed along sees much the same."""
        before, (seconds, agreeing) = self.association, PARKED
        if belief.pose != self.belief.pose or abs(scan.time - before.scan.time) > seconds:
            return False
        constrained = before.found is not None and not before.found.degenerate
        return constrained and self._agreement(scan, Pose()) > agreeing

    def _agreement(self, scan: DeskewedScan, step: Pose) -> float:
        """The share of a few returns that lie where this scan saw something. It is small if the
        wheels have missed a move."""
        before = self.association.scan
        if scan.frame != before.frame or scan.returns is None or scan is before:
            return 0.0
        probes = scan.rays[:: len(scan.rays) // PROBES + 1]
        lidar = step.transform(scan.origin) - before.origin
        rays = Pose(lidar.real, lidar.imag, step.yaw).transform(probes)
        misses = before.ranges_at(np.arctan2(rays.imag, rays.real)) - np.abs(rays)
        return np.count_nonzero(np.abs(misses) < AGREEMENT) / max(len(probes), 1)


class Repeat:
    """A scan that was not registered. It adds nothing, and says what the last one said."""

    fit, ambiguous, residuals, solution = Fit.REPEATED, False, (), None

    def __init__(self, of: GridAssociation) -> None:
        self._of, self.uncontradicted = of, of.uncontradicted

    def log_likelihood_ratio(self, belief: Belief) -> Evidence:
        assert self._of.found
        return self._of.log_likelihood_ratio(self._of.found.belief)

    def map_covariance(self) -> Floats | None:
        return self._of.map_covariance()

    def misfits(self, pose: Pose, lags: Floats) -> None:
        """The next scan that is registered will show them."""
