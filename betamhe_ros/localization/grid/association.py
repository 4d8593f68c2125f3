"""One scan, matched to the grid from one predicted pose."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.evidence import Evidence, log_likelihood_of
from betamhe_ros.localization.factors import PoseFactor
from betamhe_ros.localization.fit import Fit
from betamhe_ros.localization.grid.beam_model import Beams, classify
from betamhe_ros.localization.grid.fitted import VIEW_MODEL
from betamhe_ros.localization.grid.map_error import MapError
from betamhe_ros.localization.grid.rays import Rays
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.reference import Unmatched
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.gaussian import Belief, inverse, square_root_rows
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.registration.icp import Registration, Source, welsch_weight

MIN_INLIER_RATIO = 0.1  # that a scan reaches almost anywhere
FULL_INLIER_RATIO = 0.75  # with less, another place may fit better
USUAL_SHARE = 0.8  # of the recent inlier ratio
MIN_CONSTRAINT = 1.0  # independent points that must face every motion, for the map alone to do
MAX_INNOVATION = 8.0  # squared deviations from the prediction; with more, the wheels are in doubt
MAX_DILUTION = 3.0  # times the map's error, by which poor geometry may displace the pose
MISFIT_RETURNS = 100  # of a scan that show the timing of its beams
MISFIT_SHARE = 0.3  # of an independent measurement, for each of them


class KnownWalls(NamedTuple):
    """The walls, and what has been learnt of them."""

    walls: Walls
    error: MapError
    usual_inlier_ratio: float

    def beams(self, scan: DeskewedScan, source: Source, pose: Pose) -> Beams:
        rays = Rays.of_scan(scan.downsampled, source)
        return classify(self.walls, rays, np.array([pose]), self.error)


class GridAssociation:
    """The scan is registered by ICP, and enters the β cost as a linear measurement of the pose."""

    def __init__(
        self,
        known: KnownWalls,
        scan: DeskewedScan,
        source: Source,
        prediction: Belief,
        registration: Registration,
        is_ambiguous: bool,
        is_keyframe: bool,
    ) -> None:
        self._known = known
        self._is_keyframe = is_keyframe
        self.scan = scan
        self.source = source
        self.registration = registration
        self.is_ambiguous = is_ambiguous
        self.solution = registration.pose

        weights = source.information_weights
        squared_misses = registration.correspondences.squared_distances / registration.variances
        self.inlier_ratio = float(welsch_weight(squared_misses) @ weights / weights.sum())
        self.invites_search = self.inlier_ratio < FULL_INLIER_RATIO

        rows = square_root_rows(registration.information, registration.gradient)
        # The misfit that is left at the solution, and how hard the scan had to pull to get there
        innovation = sum([row[-1] ** 2 for row in rows])
        innovation += registration.gradient.dot(prediction.offset_of(registration.pose))
        self.fit = self._fit(innovation)

        # Where much of the scan misses the walls, some of the rest only seems to fit.
        if self.inlier_ratio < FULL_INLIER_RATIO:
            trust = self.inlier_ratio / FULL_INLIER_RATIO
            rows = [[trust * value for value in row] for row in rows]
        self.factors = PoseFactor.of_rows(registration.pose, rows)

    def beams(self, pose: Pose) -> Beams:
        return self._known.beams(self.scan, self.source, pose)

    def evidence(self, belief: Belief) -> Evidence:
        """It is taken where ICP ended, also if that has not been allowed to move the track."""
        return VIEW_MODEL.evidence(self.beams(self.registration.pose), self._is_keyframe)

    def is_recognized(self) -> bool:
        return VIEW_MODEL.recognizes(self.beams(self.registration.pose))

    def map_covariance(self) -> Floats | None:
        """Return the points' variance, diluted by the geometry and by the share that misses."""
        if self.fit is Fit.NONE:
            return None
        registration = self.registration
        counts = registration.weights * self.source.information_weights + 1e-9
        variance = counts.sum() / (counts @ (1 / registration.variances)) / self.inlier_ratio
        geometry = (registration.jacobian * counts) @ registration.jacobian.T / counts.sum()
        return variance * inverse(2 * geometry + np.eye(3) / MAX_DILUTION**2)

    def misfits(self, pose: Pose, lags: Floats) -> Misfits | None:
        returns = self.scan.returns
        if returns is None or returns.lags is None:
            return None
        walls, error, _ = self._known
        chosen = slice(None, None, len(returns.lags) // MISFIT_RETURNS + 1)
        points = (self.scan.rays[chosen] + self.scan.origin) * (1 + error.stretch)
        lidar = pose.transform(self.scan.origin)
        pairs = walls.correspond(pose.transform(points), lidar, error.depth)
        near = np.flatnonzero(pairs.squared_distances < 1)
        normals = Pose(yaw=-pose.yaw).transform(pairs.normals[near])
        near_lags = returns.lags[chosen][near]
        return Misfits.of(points[near], normals, -pairs.residuals[near], near_lags, MISFIT_SHARE)

    def _fit(self, innovation: float) -> Fit:
        if self.inlier_ratio <= MIN_INLIER_RATIO:
            return Fit.NONE
        if self.inlier_ratio <= USUAL_SHARE * self._known.usual_inlier_ratio:
            return Fit.PARTIAL
        if self.registration.constraint > MIN_CONSTRAINT and innovation < MAX_INNOVATION:
            return Fit.COMPLETE
        return Fit.USUAL


class VagueAssociation(Unmatched):
    """The prediction is too vague for ICP, which would meet the wrong walls."""

    def __init__(
        self, known: KnownWalls, scan: DeskewedScan, source: Source, is_keyframe: bool
    ) -> None:
        super().__init__(Fit.NONE, is_ambiguous=True, invites_search=True)
        self._known = known
        self._is_keyframe = is_keyframe
        self._scan = scan
        self._source = source

    def evidence(self, belief: Belief) -> Evidence:
        """The middle of a vague prediction fits only by luck, so it gains nothing if it does."""
        beams = self._known.beams(self._scan, self._source, belief.pose)
        evidence = VIEW_MODEL.evidence(beams, self._is_keyframe)
        return evidence if log_likelihood_of(evidence) < 0 else {}
