"""One track's share of the forward filter: its weight in each mode of the map.

A track can be right in two ways. Either the map is right around it, and explains what the lidar
sees. Or the map is wrong or hidden there, and says nothing. So a poor fit does not undo a pose that
the map once bore out, while a new place has only the first way, and must fit.

All weights and likelihoods are natural logarithms.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from betamhe_ros.localization.evidence import Evidence, log_likelihood_of
from betamhe_ros.localization.feature_record import FeatureRecord

IMPOSSIBLE = -math.inf

MAP_RIGHT_DISTANCE = 20.0  # m of travel, on average, until the map goes wrong
MAP_WRONG_DISTANCE = 6.0  # and until it comes right again


def log_sum(*log_weights: float) -> float:
    """Add weights that are given as logarithms."""
    largest = max(log_weights, default=IMPOSSIBLE)
    if largest == IMPOSSIBLE:
        return IMPOSSIBLE
    return largest + math.log(sum([math.exp(each - largest) for each in log_weights]))


class TrackWeight(NamedTuple):
    map_right: float
    map_wrong: float = IMPOSSIBLE
    record: FeatureRecord = FeatureRecord()

    @property
    def total(self) -> float:
        return log_sum(self.map_right, self.map_wrong)

    @property
    def view_log_likelihood(self) -> float:
        """Return what the scan that was weighed last says, whether or not it was news."""
        return log_likelihood_of(self.record.view)

    def scaled(self, log_factor: float) -> TrackWeight:
        return TrackWeight(self.map_right + log_factor, self.map_wrong + log_factor, self.record)

    def plus(self, other: TrackWeight) -> TrackWeight:
        map_right = log_sum(self.map_right, other.map_right)
        return TrackWeight(map_right, log_sum(self.map_wrong, other.map_wrong), self.record)

    def after_travel(self, distance: float) -> TrackWeight:
        """Let the map change its mode on the way."""
        distance = min(max(distance, 1e-6), MAP_WRONG_DISTANCE)
        stays_right = -distance / MAP_RIGHT_DISTANCE
        stays_wrong = -distance / MAP_WRONG_DISTANCE
        goes_wrong = math.log(-math.expm1(stays_right))
        # This weight has kept the features' best, and must not gain it again when they recover.
        comes_right = math.log(-math.expm1(stays_wrong)) - self.record.shortfall()
        map_right = log_sum(self.map_right + stays_right, self.map_wrong + comes_right)
        map_wrong = log_sum(self.map_wrong + stays_wrong, self.map_right + goes_wrong)
        return TrackWeight(map_right, map_wrong, self.record)

    def weighed(self, evidence: Evidence, time: float) -> TrackWeight:
        """Count what is news in a scan's evidence. It concerns only the mode of a right map."""
        record = self.record.updated(evidence, time)
        news = record.given_by(evidence) - self.record.given_by(evidence)
        return TrackWeight(self.map_right + news, self.map_wrong, record)

    def of_child(self, log_share: float, evidence: Evidence, time: float) -> TrackWeight:
        """Return the weight of a child, which explains the last scan by this evidence instead.

        It takes its prior share of what this track would weigh without that scan's features.
        """
        record = self.record
        view = self.view_log_likelihood
        if view >= 0:
            without_view = self.total - view
        else:
            paid = max(view, record.given_by(record.view))
            without_view = max(self.map_right - paid, self.total)
        claimed = {
            feature: seen for feature, seen in evidence.items() if feature not in record.view
        }
        counted_before = record.given_by(claimed) - record.sighted_anew(claimed, time)
        log_weight = without_view - counted_before + log_share + log_likelihood_of(evidence)
        inherited = record.without(record.view).without(evidence)
        return TrackWeight(log_weight, record=inherited.updated(evidence, time))

    def continuity_by(self, evidence: Evidence) -> float:
        """Return the log likelihood ratio, by a scan's evidence, of not having been carried off.

        Features that stay in view are not counted again, and yet they tell. After a kidnapping
        they would fit only by chance. Walls that cease to fit may also be the map's fault.
        """
        view = log_likelihood_of(evidence)
        if view < 0:
            of_surfaces = [
                each.log_likelihood for each in evidence.values() if each.extent is not None
            ]
            return min(max(sum(of_surfaces), -math.log(MAP_RIGHT_DISTANCE)), 0.0)
        lasting = [each.log_likelihood for key, each in evidence.items() if key in self.record.view]
        return min(max(sum(lasting), 0.0), view)
