"""The settings that follow from how far apart a drive's landmarks are, in space and in time.

A limit is only ever widened, and only as far as the drive shows to be necessary.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from betamhe_ros.commissioning.adjustment.terms import MOTION_NOISES, STRIDE, wheel_steps
from betamhe_ros.commissioning.timeline import Sightings, Timeline
from betamhe_ros.registration.geometry import Floats, Indices, Points, wrap
from betamhe_ros.settings import LocalizerSettings

LIMITS = ("max_range", "moved_distance", "dead_reckoning_timeout", "max_drift")
ENOUGH_IN_VIEW = 3  # landmarks; two fix a pose, and the third checks them
_MARGIN = 2.0  # the next drive's longest blind spell may be this much worse than these drives'
_OUTLIERS = 0.01  # of the sightings, which no limit is widened for
_DEVIATIONS_95 = 1.96  # of a Gaussian
_FEWEST_STRETCHES = 40  # for a 95th percentile


def range_needed(timeline: Timeline, sightings: Sightings, settings: LocalizerSettings) -> float:
    """`max_range`, so that nearly every scan keeps its nearest few sightings."""
    scans = timeline.scan_of[sightings.detections]
    ranges = timeline.ranges[sightings.detections]
    order = np.lexsort((ranges, scans))
    rank = np.arange(len(order)) - scans[order].searchsorted(scans[order])
    nearest = ranges[order][rank < ENOUGH_IN_VIEW]
    furthest = np.ceil(np.quantile(nearest, 1 - _OUTLIERS)) if len(nearest) else 0.0
    return max(float(furthest), settings.max_range)


def moved_distance_needed(misses: Floats, settings: LocalizerSettings) -> float:
    """`misses` are how far from their places the landmarks were seen, though none had moved."""
    misses = misses[np.isfinite(misses)]
    usual = _MARGIN * float(np.quantile(misses, 0.95)) if len(misses) else 0.0
    return max(round(usual, 2), settings.moved_distance)


def covering_noise(names: Sequence[str], errors: Floats) -> dict[str, float]:
    """For each column, the deviation of the Gaussian that holds 95% of it."""
    deviations = np.nanquantile(np.abs(errors), 0.95, axis=0) / _DEVIATIONS_95
    return dict(zip(names, deviations.tolist(), strict=True))


class DeadReckoning:
    """The path that the velocities alone give, and the spells in which no landmark was seen."""

    def __init__(self, timeline: Timeline, wheels: Floats, sightings: Sightings) -> None:
        times = timeline.times
        chords, turns = wheel_steps(timeline, times[:-1], times[1:], wheels)
        unbroken = timeline.follows[1:] & np.isfinite(turns)
        chords = np.where(unbroken, chords, 0.0)
        turns = np.where(unbroken, turns, 0.0)
        self._runs = np.cumsum(np.r_[False, ~unbroken])
        self._driven = np.cumsum(np.r_[0.0, np.abs(np.diff(times)) * timeline.follows[1:]])
        self._yaws = np.cumsum(np.r_[0.0, turns])
        self._places = np.cumsum(np.r_[0.0, chords * np.exp(1j * (self._yaws[1:] - turns / 2))])
        sighted = np.unique(timeline.scan_of[sightings.detections])
        one_drive = np.diff(timeline.drive_of[sighted]) == 0
        self._last_seen = sighted[:-1][one_drive]
        self._next_seen = sighted[1:][one_drive]
        self._spells = self._driven[self._next_seen] - self._driven[self._last_seen]

    def drift_noise(self, poses: Floats) -> dict[str, float]:
        """The noise that holds 95% of the drift from `poses` over a usual blind spell.

        The adjustment's own figure leaves out the wheels' bad moments. But with no landmark in
        view, those are what the pose is left with.
        """
        usual = self._spells @ self._spells / (self._spells.sum() or 1.0)  # around any moment
        posed = np.flatnonzero(np.isfinite(poses[:, 0]))
        ends = self._driven[posed].searchsorted(self._driven[posed] + max(usual, STRIDE))
        first = posed[ends < len(posed)]
        last = posed[ends[ends < len(posed)]]
        first, last = (each[self._runs[first] == self._runs[last]] for each in (first, last))
        if len(first) < _FEWEST_STRETCHES:
            return {}
        true_step, true_turn = _steps(poses[:, 0] + 1j * poses[:, 1], poses[:, 2], first, last)
        step, turn = _steps(self._places, self._yaws, first, last)
        errors = np.abs([(true_step - step).real, (true_step - step).imag, wrap(true_turn - turn)])
        rates = errors / np.sqrt(self._driven[last] - self._driven[first])
        return covering_noise(MOTION_NOISES, rates.T)

    def blind_limits(self, settings: LocalizerSettings) -> dict[str, float]:
        """`dead_reckoning_timeout` and `max_drift`, so that the pose outlives every blind spell."""
        if not len(self._spells) or self._spells.max() <= settings.dead_reckoning_timeout:
            return {}
        lengths = np.abs(self._places[self._next_seen] - self._places[self._last_seen])
        slip = max(settings.forward_noise, settings.sideways_noise)
        drifts = np.sqrt(self._spells * (slip**2 + (settings.turn_noise * lengths) ** 2))
        return {
            "dead_reckoning_timeout": float(np.ceil(_MARGIN * self._spells.max())),
            "max_drift": max(round(_MARGIN * float(drifts.max()), 2), settings.max_drift),
        }


def _steps(places: Points, yaws: Floats, first: Indices, last: Indices) -> tuple[Points, Floats]:
    return (places[last] - places[first]) * np.exp(-1j * yaws[first]), yaws[last] - yaws[first]
