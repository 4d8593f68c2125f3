"""Whether a scan follows from the one before, or is of another place."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.registration.icp import Registration, Source, welsch_weight
from betamhe_ros.registration.local_map import LocalMap

MIN_POINTS = 3.0  # independent ones, that say anything
# A sweep is deskewed as if the turn were even. Where one begins or ends, its bearings are off.
UNEVEN_TURN = 0.15  # of the turn since the last scan, as a standard deviation
LONGEST_SWEEP = 0.1  # s; of a longer step, only this much bends a scan

# Inlier ratios
FOLLOWING = 0.9  # what is expected, at first and at the most
AFTER_PAUSE = 0.6  # and at the most after a pause, in which people and doors have moved
UNRELATED = 0.2  # of a scan of an unrelated place
CHANCE = 0.4  # what the scan of another place may reach

USUAL = 0.8  # the share of the recent inlier ratio from which a scan fits as usual
PAUSE = 1.0  # s in which people and doors move
MEMORY = 2.0  # s over which the inlier ratio is averaged


class Overlap(NamedTuple):
    """How much of a registered scan lies on the local map."""

    visible: float  # independent points that the local map could have seen
    inlier_ratio: float  # among those

    @classmethod
    def of(
        cls, source: Source, local_map: LocalMap, registration: Registration, bearing_error: float
    ) -> Overlap:
        """`bearing_error` is a standard deviation in radians, on top of the points' own noise."""
        variances = source.variances + (bearing_error * np.abs(source.points - source.lidar)) ** 2
        of_bent_scan = welsch_weight(registration.correspondences.squared_distances / variances)
        weights = np.maximum(registration.weights, of_bent_scan)
        covered = local_map.covers(registration.pose.transform(source.points)) | (weights > 0.5)
        visible = max(float(covered @ source.information_weights), MIN_POINTS)
        return cls(visible, float(weights @ source.information_weights) / visible)


def bearing_error_of(turn: float, seconds: float) -> float:
    """Return by how much a step with this turn and this duration may have bent its scan."""
    return UNEVEN_TURN * abs(turn) * LONGEST_SWEEP / max(seconds, LONGEST_SWEEP)


class Continuity:
    """Remembers how well scans have lately followed from each other."""

    def __init__(self) -> None:
        self._usual_inlier_ratio = FOLLOWING

    def is_usual(self, overlap: Overlap) -> bool:
        return overlap.inlier_ratio >= USUAL * self._usual_inlier_ratio

    def begin_with(self, overlap: Overlap) -> None:
        """Take the first overlap of all as usual, since among mesh it is low from the start."""
        if not self.is_usual(overlap):
            self._usual_inlier_ratio = overlap.inlier_ratio

    def log_likelihood_ratio(self, overlap: Overlap, seconds: float) -> float:
        """Weigh "driven here in so many seconds" against "another place"."""
        found = overlap.inlier_ratio

        def log_likelihood(expected: float) -> float:
            of_outliers = (1 - found) * math.log(1 - expected)
            return overlap.visible * (found * math.log(expected) + of_outliers)

        # Among racks, the scan of another place lines up with the last one as far as chance can.
        if_carried_off = max(log_likelihood(UNRELATED), log_likelihood(CHANCE))
        return log_likelihood(self._expected_inlier_ratio(found, seconds)) - if_carried_off

    def learn(self, overlap: Overlap, seconds: float) -> None:
        gain = min(seconds / MEMORY, 0.25)
        self._usual_inlier_ratio += gain * (overlap.inlier_ratio - self._usual_inlier_ratio)

    def _expected_inlier_ratio(self, found: float, seconds: float) -> float:
        most = AFTER_PAUSE + (FOLLOWING - AFTER_PAUSE) * math.exp(-((seconds / PAUSE) ** 2))
        if found < CHANCE:
            return most  # however poor the recent scans were, none was this poor
        return min(max(self._usual_inlier_ratio, CHANCE), most)
