"""The landmark map as a reference."""

from __future__ import annotations

from collections.abc import Container, Generator, Sequence

import numpy as np

from betamhe_ros.localization.landmarks.association import Expected, Surroundings, associate
from betamhe_ros.localization.landmarks.health import LandmarkHealth
from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.landmarks.objects import Objects, objects_in, recent_objects
from betamhe_ros.localization.landmarks.sensor_model import Noise, miss_ratio
from betamhe_ros.localization.landmarks.survey import FEWEST, Survey
from betamhe_ros.localization.outputs import LandmarkFault, Sighting
from betamhe_ros.localization.reference import Association, Evidence, Fit, Proposal, RecentScan
from betamhe_ros.localization.vehicle_model import Kind, Residual
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.correlative import Progress
from betamhe_ros.registration.gaussian import Belief, diagonal, inverse
from betamhe_ros.registration.geometry import Floats, Pose, offsets, wrap
from betamhe_ros.registration.patterns import Alignments
from betamhe_ros.settings import LocalizerSettings

MAX_SIGHTINGS = 16  # of a scan; more would hardly sharpen the pose
WITNESSES = 2  # landmarks fix a pose
USUAL = 0.6  # of the landmarks that have lately been matched; with fewer, something has happened
MEMORY = 1.0  # s over which their number is averaged
WATCH_PERIOD = 0.5  # s between looks at the health of landmarks that give no cause for one
MISNAMED = -4.0  # the log likelihood ratio of a landmark that the detector names in another place
WORST = np.array([0.08, 0.08, 0.02])  # m, m and rad; that pose is taken to be no vaguer

# Of global localization
MARGIN = 5.0  # m around the landmarks in which the vehicle may be
PLAUSIBLE = -7.0  # the log odds, before any landmark is missed, at which a fit is worth weighing
MAX_PROPOSALS = 8
# People drive where their landmarks are. A fit that explains only a share of the objects that
# stand free, though the map has landmarks enough, is less likely by this power of that share.
UNEXPLAINED = 5.0
ALIKE = 1.5  # an object in up to this many times the least clutter stands as free as any
# The noise settings are cautious. So many lidars and maps are so many times better, which shows in
# the three values that a triangle has to spare.
FINE_SHARE, FINE = 0.4, 4.0


class LandmarkReference:
    kind = Kind.RANGE_BEARING

    def __init__(self, site: LandmarkMap, settings: LocalizerSettings) -> None:
        self.site, self.max_residuals = site, min(len(site), MAX_SIGHTINGS)
        self.noise = Noise.of(settings, 1.0)
        self.health, self.survey = LandmarkHealth(site), Survey(site)
        self.surroundings = Surroundings(site)
        self.usual_matches = 0.0  # in a scan, of late
        self._last_matches, self._unwatched = 0, 0.0
        self._area = float(np.prod(np.ptp(site.positions, axis=0) + 2 * MARGIN))
        self.configure(settings)

    def configure(self, settings: LocalizerSettings) -> None:
        self.noise, self._settings = Noise.of(settings, self.noise.scale), settings
        sample = self.site.points[:: len(self.site) // 100 + 1].tolist()
        self._in_range = np.median([len(self.site.within(at, settings.max_range)) for at in sample])

    @property
    def faults(self) -> tuple[LandmarkFault, ...]:
        return self.health.faults

    def forget_faults(self) -> None:
        self.health = LandmarkHealth(self.site)

    def associate(self, scan: DeskewedScan, prediction: Belief, stride: float = 0.0) -> Association:
        return LandmarkAssociation(self, scan, prediction)

    def shows_standstill(self, scan: DeskewedScan, belief: Belief) -> bool:
        """Never: each sighting is an observation of its own, and shows its landmark's health."""
        return False

    def propose(self, scan: DeskewedScan, guess: Belief) -> list[Proposal]:
        objects = objects_in(scan).likeliest(scan.max_range)
        poses = self.site.matcher.search_near(self.noise.pattern(objects), guess)
        if not len(poses):
            return []
        fits, gains = self._aligned(objects, poses, guess)
        strayed = offsets(fits.poses, np.array(guess.pose))
        squared = (strayed @ inverse(guess.covariance) * strayed).sum(axis=1)
        log_priors = -(np.linalg.slogdet(fits.information @ guess.covariance)[1] + squared) / 2
        return self._proposals(scan, objects, fits, gains, log_priors, least=1)

    def search(self, recent: Sequence[RecentScan]) -> Generator[Progress, None, Floats]:
        objects = recent_objects(recent)
        return self.site.matcher.search(self.noise.pattern(objects), _fewest(objects))

    def verify(self, poses: Floats, recent: Sequence[RecentScan]) -> list[Proposal]:
        if not len(poses) or not len((objects := recent_objects(recent)).points):
            return []
        fits, gains = self._aligned(objects, poses, None)
        volumes = np.sqrt((2 * np.pi) ** 3 / np.linalg.det(fits.information))
        misfits = np.where(gains > 0, fits.mahalanobis_squared, 0.0).sum(axis=1)
        fine = 1 - FINE_SHARE + FINE_SHARE * FINE**3 * np.exp((1 - FINE**2) / 2 * misfits)
        log_priors = np.log(volumes / (2 * np.pi * self._area) * fine)
        return self._proposals(recent[0].scan, objects, fits, gains, log_priors, _fewest(objects))

    def learn(self, association: Association, belief: Belief, seconds: float) -> None:
        assert isinstance(association, LandmarkAssociation)
        inliers = [match for match in association.matches if match.inlier]
        scale = self.noise.next_scale([match.mahalanobis_squared for match in inliers], seconds)
        if scale != self.noise.scale:
            self.noise = Noise.of(self._settings, scale)
        # One that is missing twice running is worth a look. Once is mostly an outlier.
        fewer = max(len(inliers), self._last_matches) < round(self.usual_matches)
        self._last_matches, self._unwatched = len(inliers), self._unwatched + seconds
        self.usual_matches += (len(inliers) - self.usual_matches) * min(seconds / MEMORY, 1.0)
        due = fewer or self._unwatched >= WATCH_PERIOD or self.health.displaced
        if due and len(inliers) >= WITNESSES:
            seconds, self._unwatched = min(self._unwatched, WATCH_PERIOD), 0.0
            at_home = self.health.watch(
                association.scan, belief, association.expected, inliers, self.noise,
                self._settings.moved_distance, seconds,
            )  # fmt: skip
            self.survey.add(at_home, seconds)

    def misses(
        self, scan: DeskewedScan, expected: list[Expected], found: Container[int]
    ) -> dict[int | complex, float]:
        """The evidence against a pose from each landmark that it puts in plain sight."""
        excused = self.health.faulty
        ratios = (
            (landmark, miss_ratio(scan, distance, bearing))
            for landmark, distance, bearing in expected
            if landmark not in found and landmark not in excused
        )
        return {landmark: ratio for landmark, ratio in ratios if ratio}

    def _aligned(
        self, objects: Objects, poses: Floats, guess: Belief | None
    ) -> tuple[Alignments, Floats]:
        """Refined poses, and for each the evidence of each object's match, or 0 if it has none."""
        pattern = self.noise.pattern(objects)
        fits = self.site.matcher.align(pattern, poses, guess, self.health.displaced)
        gains = self.noise.peak_ratios(objects, len(self.site)) - fits.mahalanobis_squared / 2
        return fits, np.maximum(gains, 0.0)

    def _proposals(
        self, scan: DeskewedScan, objects: Objects, fits: Alignments, gains: Floats,
        log_priors: Floats, least: int,
    ) -> list[Proposal]:  # fmt: skip
        """The best fit for each assignment of at `least` so many objects to landmarks."""
        free = float((objects.clutter.min() / objects.clutter).clip(max=1 / ALIKE).sum() * ALIKE)
        explained = ((gains > 0).sum(axis=1) / min(free, self._in_range)).clip(0.01, 1.0)
        log_priors = log_priors + UNEXPLAINED * np.log(explained)
        names, odds = np.where(gains > 0, fits.landmarks, -1), log_priors + gains.sum(axis=1)
        enough = ((names >= 0).sum(axis=1) >= least) & (odds > PLAUSIBLE)
        assignments: dict[bytes, int] = {}
        for row in sorted(np.flatnonzero(enough).tolist(), key=lambda row: -odds[row]):
            assignments.setdefault(names[row].tobytes(), row)
        proposals = []
        for row in list(assignments.values())[:MAX_PROPOSALS]:
            matched, (x, y, yaw) = names[row] >= 0, fits.poses[row].tolist()
            landmarks, indices = names[row, matched].tolist(), objects.indices[matched].tolist()
            covariance = inverse(fits.information[row])
            belief = Belief(Pose(x, y, wrap(yaw)), (covariance + covariance.T) / 2)
            evidence = self.misses(scan, self.surroundings.expected(scan, belief), landmarks)
            evidence.update(zip(landmarks, gains[row, matched].tolist(), strict=True))
            seen = [Sighting(j, i) for j, i in zip(landmarks, indices, strict=True) if i >= 0]
            proposals.append(Proposal(belief, log_priors.item(row), evidence, tuple(seen)))
        return proposals


class LandmarkAssociation:
    solution = None

    def __init__(self, known: LandmarkReference, scan: DeskewedScan, prediction: Belief) -> None:
        self._known, self.scan, self._yaw = known, scan, prediction.pose.yaw
        self.expected = known.surroundings.expected(scan, prediction)
        self.matches, self.ambiguous = associate(scan, self.expected, prediction, known.noise)
        matches, usable = self.matches, len(known.site)
        if known.health.in_doubt:
            matches = [match for match in matches if known.health.counts(match.landmark)]
            usable -= len(known.health.faulty)
        inliers = sum([match.inlier for match in matches])
        witnesses = (inliers + len(matches)) / 2  # a bearing alone is half of one
        self.fit = Fit.PARTIAL if inliers else Fit.NONE
        if inliers and witnesses >= max(min(WITNESSES, usable), USUAL * known.usual_matches):
            self.fit = Fit.COMPLETE if witnesses >= WITNESSES else Fit.USUAL
        self.uncontradicted = inliers > 0  # a landmark that is missing is mostly hidden
        # With every landmark hidden, what lies on their bearings is the wall behind them.
        self._used = matches[:MAX_SIGHTINGS] if inliers or known.usual_matches > 1 else []
        place = known.survey.place if len(self._used) < FEWEST else known.site.points.item
        distance, bearing, index = scan.ranges.item, scan.bearings.item, scan.indices.item
        origin, scale = scan.origin, known.noise.scale
        self.residuals = [
            Residual.range_bearing(distance(i), bearing(i), place(j), origin, scale, (j, index(i)))
            for j, i, _, _ in self._used
        ]

    def log_likelihood_ratio(self, belief: Belief) -> Evidence:
        """From the innovations, so that it judges the association and not the estimator."""
        known, scan, found = self._known, self.scan, {}
        if inliers := [match for match in self._used if match.inlier]:
            peaks = known.noise.peak_ratios(objects_in(scan), len(known.site)).tolist()
            found = {j: max(peaks[i] - squared / 2, 0.0) for j, i, _, squared in inliers}
        if scan.labels is not None and not self.ambiguous:
            named = {label for label in scan.labels.tolist() if label >= 0}
            astray = named - {match.landmark for match in self.matches} - known.health.faulty
            found |= dict.fromkeys(astray, MISNAMED)
        return known.misses(scan, self.expected, found) | found

    def map_covariance(self) -> Floats | None:
        """The same landmarks from the same side err alike, so the error of one scan lasts."""
        inliers = [match.detection for match in self._used if match.inlier]
        if len(inliers) < WITNESSES:
            return None
        noise, ranges = self._known.noise, self.scan.ranges[inliers]
        directions = np.exp(1j * (self.scan.bearings[inliers] + self._yaw))
        # How x, y and yaw move each range, and each bearing
        along = np.array([directions.real, directions.imag, 0 * ranges]) / noise.range
        across = np.array([-directions.imag, directions.real, ranges]) / (noise.bearing * ranges)
        single = inverse(along @ along.T + across @ across.T + np.diag(WORST**-2))
        return single + diagonal(noise.map**2, noise.map**2, 0.0)

    def misfits(self, pose: Pose, lags: Floats) -> Misfits | None:
        """Each detection near a landmark, along its ray and across it."""
        site, scan = self._known.site, self.scan
        distances, nearest = site.nearest(pose.transform(scan.points))
        near = (distances < 0.5).nonzero()[0].repeat(2)
        points, normals = scan.points[near], np.exp(1j * scan.bearings[near])
        normals[1::2] *= 1j
        errors = (points - pose.inverse().transform(site.points[nearest[near]])) / normals
        return Misfits.of(points, normals, errors.real, lags[near], 1.0)


def _fewest(objects: Objects) -> int:
    """That fix a pose. Without ids, two objects fit any two landmarks both ways round."""
    return WITNESSES if (objects.labels >= 0).any() else WITNESSES + 1
