"""What each feature has given a track so far, so that it counts once however often it is seen."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from betamhe_ros.localization.evidence import NO_EVIDENCE, Evidence, FeatureEvidence, FeatureId

MEMORY = 60.0  # s after which a feature that comes back into view is news again
SMOOTHING = 0.2  # s over which a point's evidence follows what is seen of it
SIGHTING_GAP = 1.0  # s out of view, after which a point is being sighted anew


class CountedFeature(NamedTuple):
    log_likelihood: float = 0.0
    best_log_likelihood: float = 0.0  # of a point, so far
    extent: float = 0.0  # of a surface, so far
    seen_at: float = -math.inf

    def revised(self, seen: FeatureEvidence, time: float) -> CountedFeature:
        if seen.extent is None:
            # A point's newest sightings replace the earlier ones. Being hidden does not undo them.
            newest = seen.log_likelihood
            if seen.may_be_hidden:
                newest += self.best_log_likelihood
            kept = math.exp(-abs(time - self.seen_at) / SMOOTHING)
            value = kept * self.log_likelihood + (1 - kept) * newest
            return CountedFeature(value, max(value, self.best_log_likelihood), 0.0, time)
        # Of a surface, only as much counts as is new.
        extent = max(self.extent, seen.extent)
        new_share = 1 - self.extent / extent if extent else 0.0
        value = self.log_likelihood + new_share * seen.log_likelihood
        return CountedFeature(value, value, extent, time)


_UNSEEN = CountedFeature()


class FeatureRecord(NamedTuple):
    counted: Mapping[FeatureId, CountedFeature] = {}
    view: Evidence = NO_EVIDENCE  # of the scan that was weighed last

    def given_by(self, features: Evidence) -> float:
        """Return the log likelihood that these features have given so far."""
        return sum([self.counted.get(feature, _UNSEEN).log_likelihood for feature in features])

    def shortfall(self) -> float:
        """Return by how much the points in view have fallen from their best, and so may recover."""
        in_view = [self.counted[feature] for feature in self.view]
        return sum([each.best_log_likelihood - each.log_likelihood for each in in_view])

    def updated(self, evidence: Evidence, time: float) -> FeatureRecord:
        counted = {key: each for key, each in self.counted.items() if each.seen_at > time - MEMORY}
        for feature, seen in evidence.items():
            counted[feature] = self.counted.get(feature, _UNSEEN).revised(seen, time)
        return FeatureRecord(counted, evidence)

    def without(self, features: Evidence) -> FeatureRecord:
        return FeatureRecord(
            {key: each for key, each in self.counted.items() if key not in features}
        )

    def without_lost_points(self, time: float) -> FeatureRecord:
        """Forget the sightings of points that are out of view or missing, so they count anew."""
        counted = {}
        for feature, each in self.counted.items():
            if each.extent or each.seen_at > time - SIGHTING_GAP or feature in self.view:
                is_missing = not each.extent and each.log_likelihood < 0
                counted[feature] = each._replace(best_log_likelihood=0.0) if is_missing else each
        return FeatureRecord(counted, self.view)

    def counted_just_before(self, evidence: Evidence, time: float) -> float:
        """Return what those features gave that were in view just now, but not in the last scan."""
        returning = {key: seen for key, seen in evidence.items() if key not in self.view}
        return self.given_by(returning) - self.sighted_anew(returning, time)

    def sighted_anew(self, evidence: Evidence, time: float) -> float:
        """Return what the points gave before that are back in view, where they should be.

        Such a sighting shows where the vehicle is within a track that has grown vague. It does not
        make that track any likelier, since whatever stands there would be seen again in any case.
        """
        given = 0.0
        for feature, seen in evidence.items():
            if not seen.is_surface and seen.log_likelihood > 0 and feature not in self.view:
                before = self.counted.get(feature, _UNSEEN)
                if abs(time - before.seen_at) > SIGHTING_GAP:
                    given += max(before.log_likelihood, 0.0)
        return given
