"""The running log odds that a hypothesis is right, against "none of these"."""

from __future__ import annotations

import math

from betamhe_ros.localization.references.reference import Evidence

GLANCE = 0.2  # s over which a feature's evidence follows what is seen of it
MEMORY = 60.0  # s after which a feature that comes back into view is new again
MAX_PAST = 20.0  # however much was seen before, something may have gone wrong unnoticed since
BEYOND_CHANCE = 15.0  # from here on, what is missing is likelier gone than the pose is wrong


class Odds:
    """Each feature of the map counts once, however often it is seen, so a parked vehicle does
    not talk itself into a chance match."""

    def __init__(self, prior: float, evidence: Evidence | None = None, time: float = 0.0) -> None:
        self._past, self._present = prior, 0.0  # the prior and what has left the view; the rest
        self._features: dict[int, tuple[float, float]] = {}  # each one's evidence, and its time
        if evidence is not None:
            self.weigh(evidence, time, confirmed=False)

    @property
    def value(self) -> float:
        return min(self._past, MAX_PAST) + self._present

    def shift(self, change: float) -> None:
        self._past += change

    def weigh(self, evidence: Evidence, time: float, confirmed: bool) -> None:
        """Landmarks get hidden, and goods get stacked. So a pose that has been `confirmed` keeps
        what a feature once gave it, unless that feature now contradicts it."""
        excused = confirmed and self.value >= BEYOND_CHANCE
        features, past, present = self._features, self._past + self._present, 0.0
        for feature, gain in (evidence.found | evidence.missed).items():
            counted, then = features.pop(feature, (0.0, -math.inf))
            missed = feature in evidence.missed
            if confirmed and (excused or counted > 0 if missed else counted > gain >= 0):
                features[feature] = counted, time
                continue
            gain += (counted - gain) * math.exp(-abs(time - then) / GLANCE)
            features[feature] = gain, time
            past, present = past - counted, present + gain
        while features and features[oldest := next(iter(features))][1] < time - MEMORY:
            del features[oldest]
        self._past, self._present = past, present
