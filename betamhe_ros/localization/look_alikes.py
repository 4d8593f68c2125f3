"""The places that look like a track's place, and that no track follows.

Their weight is kept as log odds against the track. So they gain and lose with it from scan to
scan, as places that look alike would, and only a search can tell them apart from it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from betamhe_ros.localization.weights import IMPOSSIBLE, log_sum


class LookAlikes(NamedTuple):
    # What the track's source left open, or less if some search has since ruled them out
    prior_log_odds: float = IMPOSSIBLE
    # By how much the best of them led the track, in the latest search of each reference
    lead_by_reference: Mapping[str, float] = {}

    @property
    def log_odds(self) -> float:
        return self.prior_log_odds + max([0.0, *self.lead_by_reference.values()])

    def after_search(
        self, reference: str, own: float, others: float, best_other: float
    ) -> LookAlikes:
        """Take a search's log odds of the track's place, of all others, and of the best other.

        Searches share their scans, so their results are not multiplied. The one that favours the
        track most stands for good. One against it lasts until the next search of that reference.
        """
        prior_log_odds = self.prior_log_odds
        if own > IMPOSSIBLE:
            prior_log_odds = min(prior_log_odds, others - own)
        lead = best_other - at_least_even(own)
        return LookAlikes(prior_log_odds, {**self.lead_by_reference, reference: lead})

    def plus(self, log_odds: float) -> LookAlikes:
        """Add the odds of further look-alikes."""
        return LookAlikes(log_sum(self.prior_log_odds, log_odds), self.lead_by_reference)


def at_least_even(own_log_odds: float) -> float:
    """Return what a rival must beat, given a search's log odds of the track's own place.

    Where the map is stale, the true place need not stand out at all. So a track keeps even odds
    however poorly it fits, and a rival must stand out by itself.
    """
    return log_sum(own_log_odds, 0.0)
