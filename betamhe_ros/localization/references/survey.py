"""Small corrections to the map's shape, learnt while three landmarks or more are in view.

A measured map is a few centimetres off. With many landmarks in view those errors largely cancel,
and with two they do not, so the pose would shift whenever one is hidden or pushed over. The
corrections serve only then.
"""

from __future__ import annotations

from collections.abc import Mapping

from betamhe_ros.localization.references.landmarks import LandmarkMap

FEWEST = 3  # landmarks in a scan; two say nothing of the shape but their distance
STRIDE = 5  # scans; those in between show nothing new
TRUST = 5  # scans that the map itself is worth
MEMORY = 200  # scans that count, after which the oldest fade


class Survey:
    def __init__(self, landmarks: LandmarkMap) -> None:
        self._map = landmarks
        self._corrections: dict[int, tuple[complex, int]] = {}  # each with its count of scans
        self._scans = 0

    def place(self, landmark: int) -> complex:
        return self._map.points.item(landmark) + self._corrections.get(landmark, _NONE)[0]

    def add(self, seen: Mapping[int, complex]) -> None:
        """Take where landmarks were seen, in any frame. The pattern is laid on the map as a rigid
        whole, so the corrections can never shift or turn the map."""
        self._scans += 1
        if len(seen) < FEWEST or self._scans % STRIDE:
            return
        points, places = list(seen.values()), [self._map.points.item(index) for index in seen]
        middle, centre = sum(points) / len(seen), sum(places) / len(seen)
        pairs = list(zip(points, places, strict=True))
        turn = sum((place - centre) * (point - middle).conjugate() for point, place in pairs)
        for landmark, (point, place) in zip(seen, pairs, strict=True):
            laid = centre + (point - middle) * turn / (abs(turn) or 1.0)
            correction, count = self._corrections.get(landmark, _NONE)
            count = min(count + 1, MEMORY)
            self._corrections[landmark] = correction + (laid - place - correction) / count, count


_NONE = (0j, TRUST)
