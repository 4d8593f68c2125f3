"""The landmark map as a reference."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.localization.evidence import log_likelihood_of
from betamhe_ros.localization.factors import FactorKind
from betamhe_ros.localization.fit import Fit
from betamhe_ros.localization.keyframes import Novelty
from betamhe_ros.localization.landmarks.association import MAX_SIGHTINGS, LandmarkAssociation
from betamhe_ros.localization.landmarks.health import LandmarkHealth, Look
from betamhe_ros.localization.landmarks.known import WITNESSES, KnownLandmarks
from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.landmarks.objects import objects_in, recent_objects
from betamhe_ros.localization.landmarks.places import MAX_PLACES, PlaceFinder
from betamhe_ros.localization.landmarks.sensor_model import Noise, next_blind_rate
from betamhe_ros.localization.outputs import LandmarkFault
from betamhe_ros.localization.reference import Association, Proposal, Proposals, Search
from betamhe_ros.localization.stretch import Stretch
from betamhe_ros.localization.weights import IMPOSSIBLE, log_sum
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

INLIER_MEMORY = 1.0  # s over which the number of matched landmarks is averaged
WATCH_PERIOD = 0.5  # s between looks at the health of landmarks that give no cause for one

ON_THE_MAP = 3.0  # the odds that a lost vehicle is somewhere on this map, before anything is seen
# Each while of searching in vain speaks against the map, and gives clutter one more chance to fit.
FRUITLESS_PERIOD = 3.0  # s
MAX_FRUITLESS_PERIODS = 20.0

UPSIDE_DOWN_ODDS = 0.02  # that the lidar is the other way up than its mounting says
MIRRORED = "the scan fits the given pose only when mirrored; check lidar_upside_down"


class LandmarkReference:
    name = "landmarks"
    factor_kind = FactorKind.RANGE_BEARING
    max_followed = 5
    always_matches = False
    needs_this_scan = True  # each sighting is a measurement, and shows its landmark's health

    def __init__(self, site: LandmarkMap, settings: LocalizerSettings) -> None:
        self.max_factors = min(len(site), MAX_SIGHTINGS)
        self._known = KnownLandmarks(site, Noise.of(settings, scale=1.0))
        self._last_inlier_count = 0
        self._unwatched_for = 0.0  # s
        self._has_tracked = False
        self._mirrored_log_odds = IMPOSSIBLE  # of the last scan that was tried near a start pose
        self._searching_since: float | None = None
        self.configure(settings)

    @property
    def faults(self) -> tuple[LandmarkFault, ...]:
        return self._known.health.faults

    def configure(self, settings: LocalizerSettings) -> None:
        self._settings = settings
        self._known.noise = Noise.of(settings, self._known.noise.scale)
        self._places = PlaceFinder(self._known, settings.max_range)

    def restart(self) -> None:
        """Forget what was concluded from a pose that no longer holds."""
        self._known.health = LandmarkHealth(self._known.site)
        self._searching_since = None

    def associate(
        self,
        scan: DeskewedScan,
        prediction: Belief,
        novelty: Novelty = Novelty.NEW_VIEW,
        fit_of_others: Fit = Fit.NONE,
    ) -> Association:
        return LandmarkAssociation(self._known, scan, prediction)

    def propose(self, scan: DeskewedScan, guess: Belief) -> Proposals:
        places = self._within(scan, guess)
        if self._has_tracked:
            return Proposals(places)
        # Two landmarks fit either way round, so a start pose near enough would else be taken.
        mirrored = [_with_evidence(place) for place in self._within(scan.mirrored(), guess)]
        self._mirrored_log_odds = math.log(UPSIDE_DOWN_ODDS) + log_sum(*mirrored)
        return Proposals(places, self._mirrored_log_odds, MIRRORED) if places else Proposals()

    def search(self, stretch: Stretch, expected: Pose | None) -> Search:
        began_at = stretch.newest.pose
        objects = recent_objects(stretch.recent)
        # Without ids, two objects fit any two landmarks both ways round.
        fewest_matches = WITNESSES if (objects.labels >= 0).any() else WITNESSES + 1
        pattern = self._known.noise.pattern(objects)
        poses = yield from self._known.site.matcher.search(pattern, fewest_matches)

        scan = stretch.newest.scan
        log_prior = self._log_odds_on_the_map(scan.time)
        objects = recent_objects(stretch.recent)
        starts = [*([expected] if expected else []), *map(Pose._make, poses.tolist())]
        if not starts or not len(objects.points):
            return Proposals()
        since = began_at.step_to(stretch.newest.pose)
        poses = np.array([start.compose(since) for start in starts])
        places = [
            place._replace(log_odds=log_prior + _with_evidence(place))
            for place in self._places.anywhere(scan, objects, poses, fewest_matches)
        ]
        # While a start pose fits the mirrored scan, a place elsewhere has that to beat.
        unlisted = self._mirrored_log_odds if expected and not self._has_tracked else IMPOSSIBLE
        if len(places) == MAX_PLACES:
            # The list is full, so there may be any number of places that fit as well as its last.
            last = min(place.log_odds for place in places)
            unlisted = log_sum(unlisted, last + math.log(MAX_PLACES))
        return Proposals(places, unlisted)

    def learn(
        self, association: Association, belief: Belief, novelty: Novelty, seconds: float
    ) -> None:
        assert isinstance(association, LandmarkAssociation)
        known = self._known
        inliers = [match for match in association.matches if not match.is_bearing_only]
        if inliers:
            self._has_tracked = True
            self._searching_since = None
        scale = known.noise.next_scale([match.mahalanobis_squared for match in inliers], seconds)
        if scale != known.noise.scale:
            known.noise = Noise.of(self._settings, scale)

        scan = association.scan
        if not scan.returns and not association.is_ambiguous:
            in_sight = [scan.visibility(each.range, each.bearing) for each in association.expected]
            known.blind_rate = next_blind_rate(
                known.blind_rate, len(inliers), sum(in_sight), seconds
            )

        # One that is missing twice running is worth a look. Once is mostly an outlier.
        are_fewer = max(len(inliers), self._last_inlier_count) < round(known.usual_inliers)
        self._last_inlier_count = len(inliers)
        known.usual_inliers += (len(inliers) - known.usual_inliers) * min(
            seconds / INLIER_MEMORY, 1
        )
        self._unwatched_for += seconds
        is_due = are_fewer or self._unwatched_for >= WATCH_PERIOD or known.health.displaced
        if is_due and len(inliers) >= WITNESSES:
            watched_for = min(self._unwatched_for, WATCH_PERIOD)
            self._unwatched_for = 0.0
            tolerance = self._settings.moved_distance
            look = Look(scan, belief, known.noise, tolerance, watched_for)
            at_home = known.health.watch(look, association.expected, inliers)
            known.survey.add(at_home, watched_for)

    def _within(self, scan: DeskewedScan, guess: Belief) -> list[Proposal]:
        return self._places.within(scan, objects_in(scan).likeliest(scan.max_range), guess)

    def _log_odds_on_the_map(self, time: float) -> float:
        if self._searching_since is None:
            self._searching_since = time
        periods = min(
            1 + abs(time - self._searching_since) / FRUITLESS_PERIOD, MAX_FRUITLESS_PERIODS
        )
        return math.log(ON_THE_MAP / periods)


def _with_evidence(place: Proposal) -> float:
    return place.log_odds + log_likelihood_of(place.evidence)
