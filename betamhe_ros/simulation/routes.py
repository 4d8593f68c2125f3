"""Where the driver wants to go. The driver sees the true pose, so a route holds for any time."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.geometry import Points, Pose, wrap

_CLEARANCE = 1.0  # m between the route and anything that is scattered
_STEERING = 1.5  # rad/s for each radian that the heading is off
_WEAVE = 0.3  # rad; turning both ways is what lets a calibration tell a delay from a mounting
_GUIDE_PACE = 0.9  # of the top speed, which leaves the vehicle some in hand to catch up
_GUIDE_LEAD = 1.0  # m
_SWAY = 0.15  # m to each side of a tour's line
_SWAY_LENGTH = 6.0  # m of driving for one sway to both sides
_ARRIVAL_DISTANCE = 0.15  # m from a stop of an errand
_DRIVING_BEARING = 0.5  # rad; a stop that is further to the side is turned to on the spot
_BRAKING = 2.0  # m/s for each metre that is left to a stop
_TOP_TURN_RATE = 1.0  # rad/s


@dataclass(frozen=True)
class Shuttle:
    """The vehicle drives towards the cones and back in reverse, as the paper's forklift did."""

    centre: complex = 3.3 - 6.0j
    reach: complex = 1.5 + 1.2j  # how far it goes from there, in x and in y

    @property
    def start(self) -> Pose:
        return Pose(self.centre.real, self.centre.imag - self.reach.imag, math.pi / 2)

    def steer(self, pose: Pose, time: float, speed: float) -> tuple[float, float]:
        """Return the speed and the turn rate to drive at."""
        phase = time * speed / self.reach.imag
        goal_x = self.centre.real + self.reach.real * math.sin(0.31 * phase)
        goal_y = self.centre.imag - self.reach.imag * math.cos(phase)
        pace = math.tanh(1.5 * math.sin(phase) + goal_y - pose.y)
        lean = 0.5 * math.tanh(pose.x - goal_x) * pace + _WEAVE * math.sin(2.7 * phase)
        return speed * pace, _STEERING * wrap(math.pi / 2 + lean - pose.yaw)

    def is_clear(self, points: Points, size: float = 0.0) -> NDArray[np.bool_]:
        """Tell which points are out of the way. The floor is kept free to the cones, 4 m ahead."""
        offsets = points - self.centre
        room = _CLEARANCE + size
        beside = np.abs(offsets.real) > self.reach.real + room
        return beside | (offsets.imag < -self.reach.imag - room) | (offsets.imag > 4.0 + room)

    def line(self) -> Points:
        """Return the corners of a line that the route keeps near to."""
        return self.centre + 1j * self.reach.imag * np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Circuit:
    """The vehicle weaves counter-clockwise round a hall."""

    centre: complex
    radius: float

    @property
    def start(self) -> Pose:
        return Pose(self.centre.real + self.radius, self.centre.imag, math.pi / 2)

    def steer(self, pose: Pose, time: float, speed: float) -> tuple[float, float]:
        distance, angle = cmath.polar(pose.position - self.centre)
        phase = 2.0 * time * speed
        lean = math.tanh(distance - self.radius) + _WEAVE * math.sin(phase)
        forward = speed * (0.75 - 0.25 * math.cos(0.43 * phase))
        steering = _STEERING * wrap(angle + math.pi / 2 + lean - pose.yaw)
        return forward, forward / self.radius + steering

    def is_clear(self, points: Points, size: float = 0.0) -> NDArray[np.bool_]:
        return np.abs(np.abs(points - self.centre) - self.radius) > _CLEARANCE + size

    def line(self) -> Points:
        return self.centre + self.radius * np.exp(1j * np.linspace(0.0, math.tau, 33))


class Tour:
    """The vehicle follows a swaying guide from each stop to the next, and back to the first."""

    def __init__(self, stops: Sequence[complex]) -> None:
        self._stops = np.array([*stops, stops[0]], complex)
        self._legs = np.diff(self._stops)
        self._distances = np.r_[0.0, np.abs(self._legs).cumsum()]
        self.start = Pose(stops[0].real, stops[0].imag, cmath.phase(self._legs[0]))

    def steer(self, pose: Pose, time: float, speed: float) -> tuple[float, float]:
        walked = _GUIDE_LEAD + _GUIDE_PACE * speed * time
        guide = complex(np.interp(walked % self._distances[-1], self._distances, self._stops))
        sway = 1j * _SWAY * math.sin(math.tau * walked / _SWAY_LENGTH)
        ahead = pose.inverse().transform(guide) + sway
        pace = min(max(ahead.real / _GUIDE_LEAD, 0.0), 1.0)
        return speed * pace, _STEERING * max(speed, 1.0) * cmath.phase(ahead)

    def is_clear(self, points: Points, size: float = 0.0) -> NDArray[np.bool_]:
        offsets = points[:, None] - self._stops[:-1]
        nearest = np.clip((offsets / self._legs).real, 0.0, 1.0) * self._legs
        return np.abs(offsets - nearest).min(axis=1) > _CLEARANCE + size

    def line(self) -> Points:
        return self._stops


class Errand:
    """The vehicle goes round its stops and turns on the spot at each, as narrow doors demand.

    It remembers which stop comes next, so it serves one drive.
    """

    def __init__(self, stops: Sequence[complex]) -> None:
        self._stops = stops
        self._next = 1
        self.start = Pose(stops[0].real, stops[0].imag, cmath.phase(stops[1] - stops[0]))

    def steer(self, pose: Pose, time: float, speed: float) -> tuple[float, float]:
        if abs(self._stops[self._next] - pose.position) < _ARRIVAL_DISTANCE:
            self._next = (self._next + 1) % len(self._stops)
        distance, bearing = cmath.polar(pose.inverse().transform(self._stops[self._next]))
        alignment = max(1.0 - abs(bearing) / _DRIVING_BEARING, 0.0)
        forward = alignment * min(speed, _BRAKING * distance)
        turn = _TOP_TURN_RATE * math.tanh(2 * _STEERING * bearing / _TOP_TURN_RATE)
        return forward, turn


HallRoute = Shuttle | Circuit | Tour
Route = HallRoute | Errand
