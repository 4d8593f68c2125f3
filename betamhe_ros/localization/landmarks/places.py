"""The places where the objects in view lie on landmarks, each with its prior and its evidence."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.landmarks.known import KnownLandmarks
from betamhe_ros.localization.landmarks.objects import Objects
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.reference import Proposal
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief, inverse
from betamhe_ros.registration.geometry import Floats, Pose, offsets, wrap
from betamhe_ros.registration.patterns import Alignments

SITE_MARGIN = 5.0  # m around the landmarks in which the vehicle may be
LEAST_LOG_ODDS = -7.0  # of a place that is worth weighing, before any landmark is missed
MAX_PLACES = 8
# People drive where their landmarks are. A place that explains only a share of the objects that
# stand free, though the map has landmarks enough, is less likely by this power of that share.
UNEXPLAINED_POWER = 5.0
FREE_CLUTTER = 1.5  # an object in up to this many times the least clutter stands as free as any
# The noise settings are cautious: a share of all lidars and maps are several times better. That
# shows in the three values that a triangle of landmarks has to spare.
FINE_SHARE = 0.4
FINE_FACTOR = 4.0

_UNMATCHED = -1


class _Laid(NamedTuple):
    """Objects laid on the map in several ways, with a row for each."""

    objects: Objects
    alignments: Alignments
    gains: Floats  # the evidence of each object's match, or 0 if it has none


class PlaceFinder:
    def __init__(self, known: KnownLandmarks, max_range: float) -> None:
        self._known = known
        site = known.site
        self._area = float(np.prod(np.ptp(site.positions, axis=0) + 2 * SITE_MARGIN))
        sample = site.points[:: len(site) // 100 + 1].tolist()
        self._usually_in_range = np.median([len(site.within(at, max_range)) for at in sample])

    def within(self, scan: DeskewedScan, objects: Objects, guess: Belief) -> list[Proposal]:
        """Return the places within a guess. The log odds of each are its share of that guess."""
        poses = self._known.site.matcher.search_near(self._known.noise.pattern(objects), guess)
        if not len(poses):
            return []
        laid = self._laid(objects, poses, guess)
        strayed = offsets(laid.alignments.poses, np.array(guess.pose))
        mahalanobis_squared = (strayed @ inverse(guess.covariance) * strayed).sum(axis=1)
        _, log_narrowing = np.linalg.slogdet(laid.alignments.information @ guess.covariance)
        log_shares = -(log_narrowing + mahalanobis_squared) / 2
        return self._proposals(scan, laid, log_shares, fewest_matches=1)

    def anywhere(
        self, scan: DeskewedScan, objects: Objects, poses: Floats, fewest_matches: int
    ) -> list[Proposal]:
        """Refine a global search's poses. The log odds of each are its share of the whole site."""
        laid = self._laid(objects, poses, None)
        volumes = np.sqrt(math.tau**3 / np.linalg.det(laid.alignments.information))
        misfits = np.where(laid.gains > 0, laid.alignments.mahalanobis_squared, 0.0).sum(axis=1)
        if_fine = FINE_FACTOR**3 * np.exp((1 - FINE_FACTOR**2) / 2 * misfits)
        fineness = 1 - FINE_SHARE + FINE_SHARE * if_fine
        log_shares = np.log(volumes / (math.tau * self._area) * fineness)
        return self._proposals(scan, laid, log_shares, fewest_matches)

    def _laid(self, objects: Objects, poses: Floats, guess: Belief | None) -> _Laid:
        known = self._known
        pattern = known.noise.pattern(objects)
        alignments = known.site.matcher.align(pattern, poses, guess, known.health.displaced)
        peaks = known.noise.peak_ratios(objects, len(known.site))
        return _Laid(objects, alignments, np.maximum(peaks - alignments.mahalanobis_squared / 2, 0))

    def _proposals(
        self, scan: DeskewedScan, laid: _Laid, log_shares: Floats, fewest_matches: int
    ) -> list[Proposal]:
        """Return the best place for each way to assign the objects to landmarks.

        The first row is always kept, since it is where the vehicle is expected, if anywhere.
        """
        clutter = laid.objects.clutter
        free_objects = float(np.minimum(FREE_CLUTTER * clutter.min() / clutter, 1.0).sum())
        match_counts = (laid.gains > 0).sum(axis=1)
        explained = (match_counts / min(free_objects, self._usually_in_range)).clip(0.01, 1.0)
        log_shares = log_shares + UNEXPLAINED_POWER * np.log(explained)
        log_odds = log_shares + laid.gains.sum(axis=1)

        assignments = np.where(laid.gains > 0, laid.alignments.landmarks, _UNMATCHED)
        worthwhile = np.flatnonzero((match_counts >= fewest_matches) & (log_odds > LEAST_LOG_ODDS))
        best_rows: dict[bytes, int] = {}
        for row in sorted(worthwhile.tolist(), key=lambda row: (row > 0, -log_odds[row])):
            best_rows.setdefault(assignments[row].tobytes(), row)
        rows = list(best_rows.values())[:MAX_PLACES]
        return [self._proposal(scan, laid, row, log_shares.item(row)) for row in rows]

    def _proposal(self, scan: DeskewedScan, laid: _Laid, row: int, log_share: float) -> Proposal:
        known = self._known
        x, y, yaw = laid.alignments.poses[row].tolist()
        covariance = inverse(laid.alignments.information[row])
        belief = Belief(Pose(x, y, wrap(yaw)), (covariance + covariance.T) / 2)

        matched = laid.gains[row] > 0
        landmarks = laid.alignments.landmarks[row, matched].tolist()
        detections = laid.objects.indices[matched].tolist()
        of_found = dict(zip(landmarks, laid.gains[row, matched].tolist(), strict=True))
        evidence = known.evidence(scan, known.surroundings.expected(scan, belief), of_found)
        sightings = [
            Sighting(landmark, detection)
            for landmark, detection in zip(landmarks, detections, strict=True)
            if detection >= 0
        ]
        return Proposal(belief, log_share, evidence, tuple(sightings))
