"""One scan, matched to the grid from one predicted pose."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.localization.grid.beam_model import Beams, classify, log_likelihood_ratio
from betamhe_ros.localization.grid.map import FREE
from betamhe_ros.localization.grid.map_error import MapError
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.reference import Evidence, Fit
from betamhe_ros.localization.vehicle_model import Residual
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.gaussian import Belief, inverse, square_root_rows
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.registration.icp import Registration, Source, welsch_weight

MIN_INLIER_RATIO = 0.1  # that a scan reaches almost anywhere
FULL_INLIER_RATIO = 0.75  # with less, another place may fit better
USUAL = 0.8  # of the recent inlier ratio
MIN_CONSTRAINT = 1.0  # independent points that must face every motion, for the map alone to do
MAX_INNOVATION = 8.0  # squared deviations from the prediction; with more, the wheels are in doubt
MAX_DILUTION = 3.0  # times the map's error, by which poor geometry may displace the pose
MISFIT_SHARE = 0.3  # of an independent measurement, for a return that shows the timing of beams


class GridAssociation:
    """The scan is registered by ICP, and enters the horizon as three linear rows, in two pairs."""

    def __init__(
        self, walls: Walls, error: MapError, usual_inlier_ratio: float, scan: DeskewedScan,
        source: Source | None, prediction: Belief, found: Registration | None, ambiguous: bool,
        weight: float,
    ) -> None:  # fmt: skip
        """It counts for `weight` scans."""
        self.scan, self.source, self.found, self.ambiguous = scan, source, found, ambiguous
        self._walls, self._error, self._place = walls, error, prediction.pose.position
        self.solution, self.fit, self.inlier_ratio = found and found.pose, Fit.NONE, 0.0
        self.residuals: list[Residual] = []
        if not source or not found:
            return
        inliers = welsch_weight(found.correspondences.squared_distances / found.variances)
        self.inlier_ratio = float(inliers.dot(source.information_weights)) / math.fsum(
            source.information_weights.tolist()
        )

        # Where much of the scan misses the walls, some of the rest only seems to fit, and so all
        # of it counts for less.
        rows = square_root_rows(found.information, found.gradient)
        innovation = sum([row[3] ** 2 for row in rows])
        innovation += found.gradient.dot(prediction.offset_of(found.pose))
        if (trust := min(self.inlier_ratio / FULL_INLIER_RATIO, 1.0) * math.sqrt(weight)) != 1:
            rows = [[trust * value for value in row] for row in rows]
        self.residuals += [
            Residual.linear(found.pose, *two) for two in (rows[:2], [rows[2], _NONE])
        ]
        if self.inlier_ratio > max(USUAL * usual_inlier_ratio, MIN_INLIER_RATIO):
            complete = found.constraint > MIN_CONSTRAINT and innovation < MAX_INNOVATION
            self.fit = Fit.COMPLETE if complete else Fit.USUAL
        elif self.inlier_ratio > MIN_INLIER_RATIO:
            self.fit = Fit.PARTIAL

    @property
    def uncontradicted(self) -> bool:
        """True also off the map, where a search would find mapped rooms that look the same."""
        if self.inlier_ratio > FULL_INLIER_RATIO:
            return True
        return bool(self._walls.occupancy.take(self._walls.cells(np.array([self._place]))) < FREE)

    def beams(self, pose: Pose) -> Beams:
        assert self.source
        return classify(self._walls, self.scan.downsampled, self.source, pose, self._error)

    def log_likelihood_ratio(self, belief: Belief) -> Evidence:
        if not self.source:
            return {}
        evidence = log_likelihood_ratio(self.beams(belief.pose))
        # The middle of a vague prediction fits by luck, and only a proposal pays for that.
        return {} if not self.found and sum(evidence.values()) > 0 else evidence

    def map_covariance(self) -> Floats | None:
        """The points' own variance, diluted by the geometry and by the share that does not fit."""
        if not self.source or not self.found or self.fit is Fit.NONE:
            return None
        counts = self.found.weights * self.source.information_weights + 1e-9
        variance = counts.sum() / (counts @ (1 / self.found.variances)) / self.inlier_ratio
        geometry = (self.found.jacobian * counts) @ self.found.jacobian.T / counts.sum()
        return variance * inverse(2 * geometry + np.eye(3) / MAX_DILUTION**2)

    def misfits(self, pose: Pose, lags: Floats) -> Misfits | None:
        returns = self.scan.returns
        if returns is None or returns.lags is None:
            return None
        every = len(returns.lags) // 100 + 1
        points = (self.scan.rays[::every] + self.scan.origin) * (1 + self._error.stretch)
        lidar = pose.transform(self.scan.origin)
        pairs = self._walls.correspond(pose.transform(points), lidar, self._error.depth)
        near = (pairs.squared_distances < 1).nonzero()[0]
        normals = Pose(yaw=-pose.yaw).transform(pairs.normals[near])
        return Misfits.of(
            points[near], normals, -pairs.residuals[near], returns.lags[::every][near], MISFIT_SHARE
        )


_NONE = [0.0] * 4
