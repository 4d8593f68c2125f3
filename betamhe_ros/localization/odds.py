"""The judge: a hidden Markov model over the tracks and one state, "lost".

A track can be right in two ways: the map is right here and explains the scan, or the map is wrong
or hidden here and says nothing. Each way has a weight, kept as log odds against "lost". The
likelier one stands for the track, as in Viterbi's algorithm. So a poor fit does not undo a pose
that the map once bore out, and a new place, which has only the first way, must fit very well.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from betamhe_ros.localization.reference import Evidence

# Logs of odds
ACCEPT = 5.0  # from which a new pose is published: 150 to 1
KEEP = 3.0  # below which a published pose is withdrawn: 20 to 1
CONFIRMED = 4.5  # the least that a misfit leaves of a pose which has passed ACCEPT
CERTAIN = 17.0  # against being carried off unnoticed, however much was seen before
SECURE = CERTAIN / 2  # below which the chain of scans has been in doubt
MAP_FAULT = 3.5  # against the map going wrong at some place, or coming right again

BAD_MAP_EVIDENCE = 0.2  # the share of a misfit that counts even if the map is wrong here
SMOOTHING = 0.2  # s over which a feature's evidence follows what is seen of it
MEMORY = 60.0  # s after which a feature that comes back into view is new again


class Odds(NamedTuple):
    past: float  # the prior, and the evidence of the features that have left the view
    present: float = 0.0  # the evidence of those in view
    despite_map: float = -math.inf  # that the pose is right although the map is not
    counted: Mapping[int | complex, tuple[float, float]] = {}  # each feature's evidence, and when

    @property
    def value(self) -> float:
        return max(self.past + self.present, self.despite_map)

    def weighed(self, evidence: Evidence, time: float, accepted: bool) -> Odds:
        """Each feature counts once, and seeing it again only revises what it gave. So the
        evidence is tempered by how new the view is, and a parked vehicle learns once."""
        counted = {key: each for key, each in self.counted.items() if each[1] > time - MEMORY}
        past, present, news = self.past + self.present, 0.0, 0.0
        for feature, gain in evidence.items():
            if feature in counted:
                before, then = counted[feature]
                gain += (before - gain) * math.exp(-abs(time - then) / SMOOTHING)
                past -= before
            else:
                news += gain
            counted[feature] = gain, time
            present += gain
        despite_map = self.despite_map
        if present < 0:  # the map is wrong or hidden here, and may come right again further on
            if not accepted and despite_map < SECURE:  # withdrawn after a doubtful step
                despite_map = min(despite_map, 0.0)
            despite_map += BAD_MAP_EVIDENCE * min(news, 0.0)
            past = max(past, despite_map - MAP_FAULT)
        if accepted:  # the map may go wrong from here on
            held = CONFIRMED if past + present >= ACCEPT else -math.inf
            despite_map = max(despite_map, past + present - MAP_FAULT, held)
        return Odds(past, present, despite_map, counted)

    def without(self, evidence: Evidence) -> float:
        """The value if these features had never been seen, for a rival that claims them."""
        return self.value - sum(self.counted[each][0] for each in evidence if each in self.counted)

    def shifted(self, change: float) -> Odds:
        return Odds(self.past + change, self.present, self.despite_map + change, self.counted)


def after_hazard(odds: list[Odds], limit: float, map_was_right: bool = False) -> list[Odds]:
    """The prediction step: move weight to "lost", until nothing that was seen before the present
    view gives odds over the `limit`, which are those against having been carried off just now.
    If the step is doubtful and the map was right before, it takes a second mishap to be wrong now.
    """
    second = max(limit - MAP_FAULT, 0.0) if map_was_right and limit < SECURE else limit
    past = despite_map = 0.0  # by how much each is too high
    for each in odds:
        past = max(past, each.past - limit)
        despite_map = max(despite_map, each.despite_map - second)
    if not past and not despite_map:
        return odds
    return [Odds(e.past - past, e.present, e.despite_map - despite_map, e.counted) for e in odds]
