"""The running log odds that a hypothesis is right, against "none of these"."""

from __future__ import annotations

import math

from betamhe_ros.localization.references.reference import Evidence

GLANCE = 0.2  # s over which a feature's evidence follows what is seen of it
MEMORY = 10.0  # s after which a feature that comes back into view is new again
MAX_PAST = 20.0  # however much was seen before, something may have gone wrong unnoticed since


class Odds:
    """Each feature of the map counts once, however often it is seen, so a parked vehicle does
    not talk itself into a chance match."""

    def __init__(self, prior: float, evidence: Evidence | None = None, time: float = 0.0) -> None:
        self._past, self._present = prior, 0.0  # the prior and what has left the view; the rest
        self._features: dict[int, tuple[float, float]] = {}  # each one's evidence, and its time
        if evidence is not None:
            self.weigh(evidence.found | evidence.missed, time)

    @property
    def value(self) -> float:
        return min(self._past, MAX_PAST) + self._present

    def shift(self, change: float) -> None:
        self._past += change

    def weigh(self, evidence: dict[int, float], time: float, keep: bool = False) -> None:
        features, past, self._present = self._features, self._past + self._present, 0.0
        for feature, gain in evidence.items():
            if feature in features:
                counted, then = features.pop(feature)
                past -= counted
                fading = (
                    1.0 if keep and counted > gain >= 0 else math.exp(-abs(time - then) / GLANCE)
                )
                gain += (counted - gain) * fading
            features[feature] = gain, time
            self._present += gain
        while features and features[oldest := next(iter(features))][1] < time - MEMORY:
            del features[oldest]
        self._past = past
