"""The places that look like a track's place, and that no track follows.

Their weight is kept as log odds against the track. So they gain and lose with it from scan to
scan, as places that look alike would, and only a search can tell them apart from it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from betamhe_ros.localization.weights import IMPOSSIBLE, log_sum


class LookAlikes(NamedTuple):
    # What the track's source left open, or less if some search has since ruled them out
    settled_log_odds: float = IMPOSSIBLE
    # By how much they led the track in the latest search of each map, if they did
    leads: Mapping[str, float] = {}

    @property
    def log_odds(self) -> float:
        return self.settled_log_odds + max([0.0, *self.leads.values()])

    def searched(self, map_name: str, own: float, others: float, best_other: float) -> LookAlikes:
        """Take a search's log odds of the track's place, of all others, and of the best other.

        Searches share their scans, so their verdicts are not multiplied. The best for the track
        stands, and one against it lasts until the next search of that map.
        """
        verdict = others - own if own > IMPOSSIBLE else math.inf
        return LookAlikes(
            settled_log_odds=min(self.settled_log_odds, verdict),
            leads={**self.leads, map_name: lead_over(own, best_other)},
        )

    def widened(self, log_odds: float) -> LookAlikes:
        return self._replace(settled_log_odds=log_sum(self.settled_log_odds, log_odds))


def lead_over(own: float, rival: float) -> float:
    """Return by how much a search favours a rival over a track, given the log odds of each.

    Where the map is stale, the true place need not stand out at all. So a track keeps even odds
    however poorly it fits, and a rival must stand out by itself.
    """
    return rival - log_sum(own, 0.0)
