"""One scan, matched to the landmarks from one predicted pose."""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.evidence import Evidence
from betamhe_ros.localization.factors import RangeBearingFactor
from betamhe_ros.localization.fit import Fit
from betamhe_ros.localization.landmarks.known import WITNESSES, KnownLandmarks
from betamhe_ros.localization.landmarks.matching import Match, match
from betamhe_ros.localization.landmarks.objects import objects_in
from betamhe_ros.localization.landmarks.survey import FEWEST_LANDMARKS
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.gaussian import Belief, diagonal, inverse
from betamhe_ros.registration.geometry import Floats, Pose

MAX_SIGHTINGS = 16  # of a scan; more would hardly sharpen the pose
USUAL_SHARE = 0.6  # of the landmarks that have lately been matched; with fewer, something is wrong
MISNAMED = -4.0  # the log likelihood ratio of a landmark that the detector names in another place
MISFIT_DISTANCE = 0.5  # m from a landmark, within which a detection shows the timing of the beams
# The map's error is taken to leave the pose no vaguer than this, in m, m and rad.
VAGUEST = np.array([0.08, 0.08, 0.02])


class LandmarkAssociation:
    solution = None

    def __init__(self, known: KnownLandmarks, scan: DeskewedScan, prediction: Belief) -> None:
        self._known = known
        self._yaw = prediction.pose.yaw
        self.scan = scan
        self.expected = known.surroundings.expected(scan, prediction)
        self.matches, self.is_ambiguous = match(scan, self.expected, prediction, known.noise)

        counting = self.matches
        if known.health.in_doubt:
            counting = [each for each in counting if known.health.counts(each.landmark)]
        inlier_count = sum([not each.is_bearing_only for each in counting])
        self.fit = self._fit(inlier_count, bearing_count=len(counting) - inlier_count)
        self.invites_search = not inlier_count  # a landmark that is missing is mostly hidden

        # With every landmark hidden, what lies on their bearings is the wall behind them.
        all_hidden = not inlier_count and known.usual_inliers <= 1
        self._used = [] if all_hidden else counting[:MAX_SIGHTINGS]
        self.factors = [self._factor(each) for each in self._used]

    def evidence(self, belief: Belief) -> Evidence:
        """It comes from the innovations, so that it judges the matches and not the estimator."""
        return self._evidence()

    def is_recognized(self) -> bool:
        """Say whether more landmarks are found than are missing in plain sight."""
        if self.fit is Fit.NONE:
            return False
        values = [each.log_likelihood for each in self._evidence().values()]
        return sum(value > 0 for value in values) > sum(value < 0 for value in values)

    def map_covariance(self) -> Floats | None:
        """The same landmarks from the same side err alike, so the error of one scan lasts."""
        inliers = [each.detection for each in self._used if not each.is_bearing_only]
        if len(inliers) < WITNESSES:
            return None
        noise = self._known.noise
        ranges = self.scan.ranges[inliers]
        rays = np.exp(1j * (self.scan.bearings[inliers] + self._yaw))
        # How x, y and yaw move each range and each bearing, in standard deviations
        of_ranges = np.array([rays.real, rays.imag, np.zeros(len(rays))]) / noise.range
        of_bearings = np.array([-rays.imag, rays.real, ranges]) / (noise.bearing * ranges)
        information = of_ranges @ of_ranges.T + of_bearings @ of_bearings.T + np.diag(VAGUEST**-2)
        return inverse(information) + diagonal(noise.map**2, noise.map**2, 0.0)

    def misfits(self, pose: Pose, lags: Floats) -> Misfits | None:
        """Each detection near a landmark gives two: one along its ray, and one across it."""
        site = self._known.site
        distances, nearest = site.nearest(pose.transform(self.scan.points))
        near = np.flatnonzero(distances < MISFIT_DISTANCE).repeat(2)
        points = self.scan.points[near]
        normals = np.exp(1j * self.scan.bearings[near])
        normals[1::2] *= 1j
        landmarks = pose.inverse().transform(site.points[nearest[near]])
        errors = ((points - landmarks) / normals).real
        return Misfits.of(points, normals, errors, lags[near], 1.0)

    def _evidence(self) -> Evidence:
        known = self._known
        of_found: dict[int, float] = {}
        inliers = [each for each in self._used if not each.is_bearing_only]
        if inliers:
            peaks = known.noise.peak_ratios(objects_in(self.scan), len(known.site)).tolist()
            for each in inliers:
                gain = peaks[each.detection] - each.mahalanobis_squared / 2
                of_found[each.landmark] = max(gain, 0.0)
        if self.scan.labels is not None and not self.is_ambiguous:
            named = {label for label in self.scan.labels.tolist() if label >= 0}
            astray = named - {each.landmark for each in self.matches} - known.health.faulty
            of_found |= dict.fromkeys(astray, MISNAMED)
        return known.evidence(self.scan, self.expected, of_found)

    def _fit(self, inlier_count: int, bearing_count: int) -> Fit:
        known = self._known
        if not inlier_count:
            return Fit.NONE
        witnesses = inlier_count + bearing_count / 2  # a bearing alone is half of one
        usable = len(known.site) - (len(known.health.faulty) if known.health.in_doubt else 0)
        if witnesses < max(min(WITNESSES, usable), USUAL_SHARE * known.usual_inliers):
            return Fit.PARTIAL
        return Fit.COMPLETE if witnesses >= WITNESSES else Fit.USUAL

    def _factor(self, used: Match) -> RangeBearingFactor:
        known = self._known
        scan = self.scan
        if len(self._used) < FEWEST_LANDMARKS:
            position = known.survey.place(used.landmark)
        else:
            position = known.site.points.item(used.landmark)
        return RangeBearingFactor(
            range=scan.ranges.item(used.detection),
            bearing=scan.bearings.item(used.detection),
            landmark_position=position,
            lidar=scan.origin,
            noise_scale=known.noise.scale,
            landmark=used.landmark,
            detection=scan.indices.item(used.detection),
        )
