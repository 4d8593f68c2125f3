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
MAP_FAULT_PROBABILITY = 0.05  # that walls which cease to fit do so through the map's fault


def log_sum(*log_weights: float) -> float:
    """Add weights that are given as logarithms."""
    total = IMPOSSIBLE
    for each in log_weights:
        if each > total:
            total = each + math.log1p(math.exp(total - each))
        elif each > IMPOSSIBLE:
            total += math.log1p(math.exp(each - total))
    return total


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

        It is its prior share of this track's weight without that scan, times its own likelihood.
        """
        log_prior = self._total_without_last_scan() + log_share
        log_likelihood = log_likelihood_of(evidence) - self.record.counted_just_before(
            evidence, time
        )
        inherited = self.record.without(self.record.view).without(evidence)
        return TrackWeight(log_prior + log_likelihood, record=inherited.updated(evidence, time))

    def continuity_by(self, evidence: Evidence) -> float:
        """Return the log likelihood ratio, by a scan's evidence, of not having been carried off.

        Features that stay in view are not counted again, and yet they tell. After a kidnapping
        they would fit only by chance. Walls that cease to fit may also be the map's fault.
        """
        of_scan = log_likelihood_of(evidence)
        if of_scan < 0:
            of_walls = [each.log_likelihood for each in evidence.values() if each.is_surface]
            return min(max(sum(of_walls), math.log(MAP_FAULT_PROBABILITY)), 0.0)
        lasting = [each.log_likelihood for key, each in evidence.items() if key in self.record.view]
        return min(max(sum(lasting), 0.0), of_scan)

    def _total_without_last_scan(self) -> float:
        if self.view_log_likelihood >= 0:
            return self.total - self.view_log_likelihood
        # A misfit has cost only the mode of a right map, and only as far as it was news.
        cost = min(-self.view_log_likelihood, -self.record.given_by(self.record.view))
        return max(self.map_right + cost, self.total)
