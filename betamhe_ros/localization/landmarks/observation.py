"""What one view says of one pose, by the landmarks."""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.landmarks import alignment
from betamhe_ros.localization.landmarks.association import Expected, associate
from betamhe_ros.localization.landmarks.knowledge import WITNESSES, Knowledge
from betamhe_ros.localization.landmarks.survey import FEWEST
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.references.reference import Evidence
from betamhe_ros.localization.scene import all_objects
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief

MAX_SIGHTINGS = 16  # of a scan; more would hardly sharpen the pose
MISNAMED = -4.0  # the evidence of a landmark that the detector names in quite another place
USUAL = 0.6  # of the landmarks that have lately been matched; with fewer, something has happened


class LandmarkObservation:
    """See `Observation`."""

    guess = None

    def __init__(
        self, known: Knowledge, view: DeskewedScan, expected: list[Expected], prediction: Belief
    ) -> None:
        self._known, self._view, self._expected = known, view, expected
        self._matches, self.vague = associate(view, expected, prediction, known.settings)
        matches, usable = self._matches, len(known.site)
        if known.health.records:
            matches = [match for match in matches if known.health.counts(match.landmark)]
            usable -= len(known.health.faulty)
        whole = sum([match.whole for match in matches])
        self.matched = whole > 0
        self.usual = whole >= max(min(WITNESSES, usable), USUAL * known.matched_lately, 1)
        self.firm = self.usual and whole >= WITNESSES
        # With every landmark hidden, what lies on their bearings is the wall behind them.
        self._used = matches[:MAX_SIGHTINGS] if whole or known.matched_lately > 1 else []
        place = known.survey.place if len(self._used) < FEWEST else known.site.points.item
        ranges, bearings, lidar = view.ranges.item, view.bearings.item, view.origin
        self.rows = [
            (ranges(i), bearings(i), (at := place(landmark)).real, at.imag, lidar.real, lidar.imag)
            for landmark, i, _ in self._used
        ]

    def sightings(self, weights: list[list[float]]) -> list[Sighting]:
        index = self._view.indices.item
        return [
            Sighting(match.landmark, index(match.detection), *pair)
            for match, pair in zip(self._used, weights, strict=False)
        ]

    def evidence(self, belief: Belief) -> Evidence:
        known, found = self._known, {}
        if whole := {match.landmark: match.detection for match in self._used if match.whole}:
            objects = all_objects(self._view).only(np.array(list(whole.values())))
            radial, tangential = alignment.deviations(objects, known.settings)
            places = belief.pose.inverse().transform(known.site.points[list(whole)])
            misses = (places - objects.points) * objects.rays.conj() / np.abs(objects.rays)
            gains = alignment.peak_gains(objects, radial, tangential, len(known.site))
            gains -= ((misses.real / radial) ** 2 + (misses.imag / tangential) ** 2) / 2
            found = dict(zip(whole, np.maximum(gains, 0.0).tolist(), strict=True))
        if self._view.labels is not None and not self.vague:
            named = {label for label in self._view.labels.tolist() if label >= 0}
            astray = named - {match.landmark for match in self._matches} - known.health.faulty
            found |= dict.fromkeys(astray, MISNAMED)
        return Evidence(found, known.absences(self._view, self._expected, found))

    def learn(self, belief: Belief, seconds: float) -> None:
        self._known.learn(self._view, belief, self._expected, self._matches, seconds)
