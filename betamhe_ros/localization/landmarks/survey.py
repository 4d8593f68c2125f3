"""Small corrections to the map's shape, learnt while three landmarks or more are in view.

A measured map is a few centimetres off. With many landmarks in view those errors largely cancel,
and with two they do not, so the pose would shift whenever one is hidden or pushed over. The
corrections serve only then.
"""

from __future__ import annotations

from collections.abc import Mapping

from betamhe_ros.localization.landmarks.map import LandmarkMap

FEWEST = 3  # landmarks in a scan; two say nothing of the shape but their distance
TRUST = 1.5  # s of sightings that the map itself is worth
MEMORY = 60.0  # s that count, after which the oldest fade


class Survey:
    def __init__(self, landmarks: LandmarkMap) -> None:
        self._map = landmarks
        self._corrections: dict[int, tuple[complex, float]] = {}  # each with its seconds

    def place(self, landmark: int) -> complex:
        return self._map.points.item(landmark) + self._corrections.get(landmark, _NONE)[0]

    def add(self, seen: Mapping[int, complex], seconds: float) -> None:
        """Take where landmarks were seen, in any frame. The pattern is laid on the map as a rigid
        whole, so the corrections can never shift or turn the map."""
        if len(seen) < FEWEST:
            return
        points, places = list(seen.values()), [self._map.points.item(index) for index in seen]
        middle, centre = sum(points) / len(seen), sum(places) / len(seen)
        pairs = list(zip(points, places, strict=True))
        turn = sum((place - centre) * (point - middle).conjugate() for point, place in pairs)
        for landmark, (point, place) in zip(seen, pairs, strict=True):
            laid = centre + (point - middle) * turn / (abs(turn) or 1.0)
            correction, watched = self._corrections.get(landmark, _NONE)
            watched = min(watched + seconds, MEMORY)
            correction += (laid - place - correction) * seconds / watched
            self._corrections[landmark] = correction, watched


_NONE = (0j, TRUST)
