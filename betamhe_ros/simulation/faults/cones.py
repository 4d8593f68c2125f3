"""Faults that befall the cones: pushed, hidden, shot through, or behind someone's legs."""

from __future__ import annotations

import cmath
import math

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import Indices, Points
from betamhe_ros.simulation.faults import objects
from betamhe_ros.simulation.faults.objects import View
from betamhe_ros.simulation.faults.settings import OUTLIER_RANGE, Faults
from betamhe_ros.simulation.faults.shadow import Cones, Shadow
from betamhe_ros.simulation.people import LEG_RADIUS, STANCE

_MARGIN = 0.12  # m; returns this far outside a cone's outline are still its own

# A walk this short keeps the legs so near the line of sight that they cover a part of the cone
# about half of the time.
_WALK = 0.35  # m to each side of the line of sight
_WALK_PERIODS = (2.0, 4.0)  # s there and back, a slow walk


class ConeFaults:
    def __init__(self, faults: Faults, shadow: Shadow, site: LandmarkMap, radius: float) -> None:
        self._faults = faults
        self._shadow = shadow
        self._radius = radius
        self._reach = radius + _MARGIN
        self._passes = faults.random("passes")
        self._noise = faults.random("beam noise")
        self._hiding_phase = faults.random("hiding").random()
        walks = faults.random("legs")
        self._walk_periods = walks.uniform(*_WALK_PERIODS, len(site))
        self._walk_phases = walks.random(len(site))
        self._pushes = faults.random("push")
        self._push = cmath.rect(faults.push_distance, self._pushes.uniform(0.0, math.tau))
        self.pushed: int | None = None  # the landmark, once it is chosen
        if faults.push_landmark:
            if faults.push_landmark not in site.ids:
                raise InputError(f"push_landmark: the map has no landmark {faults.push_landmark!r}")
            self.pushed = site.ids.index(faults.push_landmark)

    def apply(self, view: View, elapsed: float) -> View:
        """Add the faults to `view`, which the shadow has just seen."""
        faults = self._faults
        cones = self._shadow.cones()
        centres = cones.centres
        if faults.push_distance and elapsed >= faults.push_time:
            view, centres = self._pushed(view, cones)
        if faults.during(elapsed, faults.hidden_duration, self._hiding_phase):
            view = objects.removed(view, centres, self._reach)
        if faults.pass_through_probability:
            passed = self._passes.random(len(centres)) < faults.pass_through_probability
            view = objects.lengthened(view, centres[passed], self._reach, OUTLIER_RANGE)
        if faults.legs_distance:
            legs = self._legs(cones.landmarks, centres, elapsed)
            view = objects.added(view, legs, LEG_RADIUS, self._noise)
        return view

    def _legs(self, landmarks: Indices, centres: Points, elapsed: float) -> Points:
        """Return two legs in front of each cone that is far enough from the lidar."""
        distance = self._faults.legs_distance
        turns = elapsed / self._walk_periods[landmarks]
        across = _WALK * np.sin(math.tau * (turns + self._walk_phases[landmarks]))
        sides = np.array([[-STANCE / 2], [STANCE / 2]])
        lines_of_sight = np.exp(1j * np.angle(centres))
        legs = centres + (1j * (across + sides) - distance) * lines_of_sight
        return legs[:, np.abs(centres) > distance + LEG_RADIUS].ravel()

    def _pushed(self, view: View, cones: Cones) -> tuple[View, Points]:
        if self.pushed is None and len(cones.seen):
            self.pushed = int(self._pushes.choice(cones.seen))
        chosen = cones.landmarks == self.pushed
        if not chosen.any():
            return view, cones.centres
        centre = cones.centres[chosen][0]
        shift = self._shadow.as_seen(self._push)
        view = objects.moved(view, centre, shift, self._radius, self._reach, self._noise)
        return view, cones.centres + shift * chosen
