"""What a diagnosis works from, how it compares two explanations, and what it gives."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.diagnosis.thinning import Thinned
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Velocity
from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.settings import LocalizerSettings

FEWEST_WINS = 6  # a fair coin wins six throws in a row once in 64 times
_WINS_FOR_A_LOSS = 4

_KEPT = 48  # views, and as many moves
_VIEW_PERIOD = 0.5  # s
# A move is long enough to show its direction through a lidar's noise, and short enough for the
# velocity to be right about it.
_MOVE_TRAVEL, _MOVE_TURN, _MOVE_DURATION = 0.25, 0.2, 3.0  # m, rad, s
_MAX_GAP = 0.5  # s between two scans, over which the velocity at the second can be held

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Finding:
    cause: str  # a fixed word, for programs
    message: str  # what was seen, and the remedy


@dataclass(frozen=True)
class Setup:
    """What the user gave."""

    settings: LocalizerSettings
    landmarks: LandmarkMap
    grid: Grid | None = None
    tf_mounting: Mounting | None = None  # which the setting lidar_mounting overrides

    @property
    def has_grid(self) -> bool:
        return self.settings.has_grid or self.grid is not None


class View(NamedTuple):
    """One scan, and what the localizer made of it."""

    detections: Detections
    mounting: Mounting
    found: Localization

    @property
    def points(self) -> Points:
        return upright(centres(self.detections), self.mounting)


class Move(NamedTuple):
    """Two scans of one lidar, and the step between them as the wheels or commands have it."""

    before: View
    after: View
    step: Pose


class Sample:
    """A few dozen views and moves: the most `recent`, or else from all over the run."""

    def __init__(self, recent: bool = False) -> None:
        self._recent = recent
        self._views: Thinned[View] = Thinned()
        self._moves: Thinned[Move] = Thinned()
        self._start: View | None = None  # of the move that is under way
        self._travel, self._turn = 0j, 0.0
        self._time = self._viewed = -np.inf

    @property
    def views(self) -> list[View]:
        return self._views.items.copy()

    @property
    def moves(self) -> list[Move]:
        return self._moves.items.copy()

    def add(self, view: View, velocity: Velocity) -> None:
        """`velocity` is the vehicle's at that scan."""
        elapsed, self._time = view.found.time - self._time, view.found.time
        if abs(self._time - self._viewed) >= _VIEW_PERIOD:
            self._viewed = self._time
            self._keep(self._views, view)
        start = self._start
        if start and 0 <= elapsed <= _MAX_GAP and self._time - start.found.time <= _MOVE_DURATION:
            heading = self._turn + velocity.turn * elapsed / 2
            self._travel += complex(velocity.forward, velocity.sideways) * cmath.rect(
                elapsed, heading
            )
            self._turn += velocity.turn * elapsed
            if abs(self._travel) < _MOVE_TRAVEL and abs(self._turn) < _MOVE_TURN:
                return
            if view.detections.frame != start.detections.frame:
                return
            step = Pose(self._travel.real, self._travel.imag, self._turn)
            self._keep(self._moves, Move(start, view, step))
        self._start, self._travel, self._turn = view, 0j, 0.0

    def _keep(self, kept: Thinned[Any], item: View | Move) -> None:
        if kept.is_due():
            kept.items.append(item)
        if len(kept.items) > _KEPT:
            if self._recent:
                del kept.items[0]
            else:
                kept.halve()


def centres(detections: Detections) -> Points:
    """In the lidar's frame, less any that a faulty detector left without a place."""
    usable = (np.abs(detections.ranges) < 1e6) & np.isfinite(detections.bearings)
    return detections.ranges[usable] * np.exp(1j * detections.bearings[usable])


def upright(points: Points, mounting: Mounting) -> Points:
    """Points in the lidar's frame, as seen from above."""
    return points.conj() if mounting.upside_down else points


def rows(points: Points) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def spread(items: Sequence[_Item], most: int) -> list[_Item]:
    """At most `most` of the items, evenly spaced."""
    chosen = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[index] for index in chosen.round().astype(int)]


def tracking_share(views: Sequence[View]) -> float:
    return sum(view.found.status is Status.TRACKING for view in views) / max(len(views), 1)


def beats(fits: ArrayLike, rival: ArrayLike, margin: float, share: float = 0.0) -> bool:
    """Whether one explanation is ahead by `margin` in `share` of the cases, and seldom behind."""
    lead = np.subtract(fits, rival)
    wins, losses = np.sum(lead > margin), np.sum(lead < -margin)
    return bool(wins >= max(FEWEST_WINS, _WINS_FOR_A_LOSS * losses, share * len(lead)))
