"""People who walk about a site, stand for a while, and walk on. A lidar sees their two legs."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from betamhe_ros.registration.geometry import Points
from betamhe_ros.simulation.casting import to_circles, to_sides
from betamhe_ros.simulation.sites import Site

LEG_RADIUS = 0.055  # m; shins are as thick as a cone, so the detector takes them for cones
STANCE = 0.22  # m between the legs

_STEP = 0.65  # m
# A pair is the least and the most that is drawn.
_PACES = (0.7, 1.4)  # m/s
_WALKS = (2.0, 10.0)  # m in one direction
_STOP_CHANCE = 0.25  # after each walk
_STOPS = (3.0, 30.0)  # s
_ROOM = 0.4  # m that people keep from what stands about
_RESPECT = 0.8  # m that they keep from the vehicle, by stepping aside


class _TurningPoint(NamedTuple):
    time: float
    place: complex
    heading: complex  # the unit vector along which the person came here
    steps: int  # that the person has taken so far


class Crowd:
    """Times are in seconds from the first scan. Everyone starts in sight of the `path`."""

    def __init__(
        self, count: int, site: Site, path: Points, duration: float, rng: np.random.Generator
    ) -> None:
        self._site = site
        self._rng = rng
        self._sides = site.sides()
        # One table holds everyone's turning points, each person's after the one before.
        rows: list[_TurningPoint] = []
        starts = []
        for place in rng.choice(path, count).tolist():
            starts.append(rows[-1].time + 1.0 if rows else 0.0)
            rows += self._stroll(place, starts[-1], duration)
        self._starts = np.array(starts)
        self._times = np.array([row.time for row in rows])
        self._places = np.array([row.place for row in rows])
        self._headings = np.array([row.heading for row in rows])
        self._steps = np.array([row.steps for row in rows])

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

    def _stroll(self, place: complex, start: float, duration: float) -> Iterator[_TurningPoint]:
        """Yield the turning points of one person's walk."""
        rng = self._rng
        time = start
        steps = 0
        heading, length = self._next_walk(place)
        place = place + heading * length
        pace = rng.uniform(*_PACES)
        yield _TurningPoint(time, place, heading, steps)
        while time <= start + duration:
            if rng.random() < _STOP_CHANCE:
                time += rng.uniform(*_STOPS)
                yield _TurningPoint(time, place, heading, steps)
            heading, length = self._next_walk(place)
            time += max(length, _STEP) / pace
            place = place + heading * length
            steps = steps + round(length / _STEP)
            yield _TurningPoint(time, place, heading, steps)

    def _next_walk(self, place: complex) -> tuple[complex, float]:
        """Choose a direction, and how far to go in it with both shoulders clear."""
        heading = cmath.rect(1.0, self._rng.uniform(0.0, math.tau))
        site = self._site
        rays = np.full(3, heading)
        shoulders = 1j * heading * np.array([-_ROOM, 0.0, _ROOM]) / 2
        free = min(
            to_sides(rays, self._sides - place, shoulders).min(),
            to_circles(rays[:1], site.centres - place, site.radii + _ROOM).min(),
        )
        return heading, min(self._rng.uniform(*_WALKS), max(free - _ROOM, 0.0))
