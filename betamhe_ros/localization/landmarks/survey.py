"""Small corrections to the map's shape, learnt while three landmarks or more are in view.

A measured map is a few centimetres off. With many landmarks in view those errors largely cancel,
and with two they do not, so the pose would shift whenever one is hidden or pushed over. The
corrections serve only then.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from betamhe_ros.localization.landmarks.map import LandmarkMap

FEWEST_LANDMARKS = 3  # in a scan; two say nothing of the shape but their distance
MAP_WORTH = 1.5  # s of sightings that the map itself is worth
MEMORY = 60.0  # s that count, after which the oldest fade


class _Correction(NamedTuple):
    offset: complex = 0j
    watched_for: float = MAP_WORTH  # s


class Survey:
    def __init__(self, landmarks: LandmarkMap) -> None:
        self._map = landmarks
        self._corrections: dict[int, _Correction] = {}

    def place(self, landmark: int) -> complex:
        correction = self._corrections.get(landmark, _Correction())
        return self._map.points.item(landmark) + correction.offset

    def add(self, seen: Mapping[int, complex], seconds: float) -> None:
        """Take where landmarks were seen, in any frame.

        The pattern is laid on the map as a rigid whole, so the corrections never shift or turn it.
        """
        if len(seen) < FEWEST_LANDMARKS:
            return
        places = {landmark: self._map.points.item(landmark) for landmark in seen}
        seen_centre = sum(seen.values()) / len(seen)
        map_centre = sum(places.values()) / len(seen)
        turn = sum(
            (places[landmark] - map_centre) * (point - seen_centre).conjugate()
            for landmark, point in seen.items()
        )
        rotation = turn / (abs(turn) or 1.0)
        for landmark, point in seen.items():
            offset = map_centre + (point - seen_centre) * rotation - places[landmark]
            before = self._corrections.get(landmark, _Correction())
            watched_for = min(before.watched_for + seconds, MEMORY)
            mean_offset = before.offset + (offset - before.offset) * seconds / watched_for
            self._corrections[landmark] = _Correction(mean_offset, watched_for)
