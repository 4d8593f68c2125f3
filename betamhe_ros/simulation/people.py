"""People who walk about a site, stand for a while, and walk on. A lidar sees their two legs."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator

import numpy as np

from betamhe_ros.registration.geometry import Points
from betamhe_ros.simulation.casting import to_circles, to_sides
from betamhe_ros.simulation.sites import Site

LEG_RADIUS = 0.055  # m; shins are as thick as a cone, so the detector takes them for cones
STANCE = 0.22  # m between the legs

_STEP = 0.65  # m
_PACES = (0.7, 1.4)  # m/s
_WALKS = (2.0, 10.0)  # m in one direction
_STOP_CHANCE, _STOPS = 0.25, (3.0, 30.0)  # after each walk, and s
_ROOM = 0.4  # m that people keep from what stands about
_RESPECT = 0.8  # m that they keep from the vehicle, by stepping aside


class Crowd:
    """Times are in seconds from the first scan. Everyone starts in sight of the `path`."""

    def __init__(
        self, count: int, site: Site, path: Points, duration: float, rng: np.random.Generator
    ) -> None:
        self._site, self._rng = site, rng
        self._sides = site.sides()
        # One table holds everyone's turning points, each person's after the one before.
        rows: list[tuple[float, complex, complex, int]] = []
        starts = []
        for place in rng.choice(path, count).tolist():
            starts.append(rows[-1][0] + 1.0 if rows else 0.0)
            rows += self._stroll(place, starts[-1], duration)
        self._starts = np.array(starts)
        self._times, self._places, self._headings, self._steps = (
            np.array([row[column] for row in rows]) for column in range(4)
        )

    def legs(self, time: float, vehicle: complex) -> Points:
        if not len(self._starts):
            return np.empty(0, complex)
        times = self._starts + max(time, 0.0)
        away = np.interp(times, self._times, self._places) - vehicle
        places = vehicle + np.maximum(np.abs(away), _RESPECT) * np.exp(1j * np.angle(away))
        swing = _STEP / 2 * np.sin(math.pi * np.interp(times, self._times, self._steps))
        headings = self._headings[np.searchsorted(self._times, times)]
        left = (swing + 0.5j * STANCE) * headings
        return np.concatenate([places + left, places - left])

    def _stroll(
        self, place: complex, start: float, duration: float
    ) -> Iterator[tuple[float, complex, complex, int]]:
        """For each turning point: when, where, the heading to it, and the steps so far."""
        rng, time, steps = self._rng, start, 0
        heading, length = self._next_walk(place)
        place, pace = place + heading * length, rng.uniform(*_PACES)
        yield time, place, heading, steps
        while time <= start + duration:
            if rng.random() < _STOP_CHANCE:
                time += rng.uniform(*_STOPS)
                yield time, place, heading, steps
            heading, length = self._next_walk(place)
            time += max(length, _STEP) / pace
            place, steps = place + heading * length, steps + round(length / _STEP)
            yield time, place, heading, steps

    def _next_walk(self, place: complex) -> tuple[complex, float]:
        """A direction, and how far to go in it with both shoulders clear."""
        heading, site = cmath.rect(1.0, self._rng.uniform(0.0, math.tau)), self._site
        rays, shoulders = np.full(3, heading), 1j * heading * np.array([-_ROOM, 0.0, _ROOM]) / 2
        free = min(
            to_sides(rays, self._sides - place, shoulders).min(),
            to_circles(rays[:1], site.centres - place, site.radii + _ROOM).min(),
        )
        return heading, min(self._rng.uniform(*_WALKS), max(free - _ROOM, 0.0))
