"""Errors against the ground truth. Nothing is aligned first: the map frame is the truth's frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.evaluation.track import Track
from betamhe_ros.formats.events import PAUSE, SAME_TIME
from betamhe_ros.localization.geometry import CHI_SQUARE_95, Floats, wrap

FAR_OFF = 0.25  # m; a pose further off than this would steer a vehicle into a rack

# A gap in the truth is a wait of more than this many usual periods. One lost sample is not one.
_GAP_PERIODS = 2.5
_GAP_LIMITS = (0.05, 2.5)  # s; jitter is never a gap, and a vehicle can do anything in 2.5 s
_CLOCK_RESET = 2.0  # s; a stamp this far back starts a new lap of the clock, and is not just late
_TIME_TO_RECOVER = 1.0  # s; a run that ends sooner after a jump has not failed to recover


class Truth:
    """The true pose at any time that the samples cover. `samples` are rows of time, x, y, yaw."""

    def __init__(self, samples: ArrayLike) -> None:
        rows = np.asarray(samples, dtype=float).reshape(-1, 4)
        _, first = np.unique(rows[:, 0], return_index=True)
        self._times, self._poses = rows[first, 0], rows[first, 1:]
        period = np.median(np.diff(self._times)) if len(first) > 1 else 0.0
        self._gap = float(np.clip(_GAP_PERIODS * period, *_GAP_LIMITS))

    def at(self, times: ArrayLike) -> Floats:
        """Rows of x, y and yaw. NaN in a gap, before the first sample and after the last."""
        times = np.asarray(times, dtype=float)
        if not len(self._times):
            return np.full((len(times), 3), np.nan)
        following = np.searchsorted(self._times, times)
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(self._times) - 1)
        since, until = times - self._times[before], self._times[after] - times
        span = self._times[after] - self._times[before]
        bridged = (span > 0) & (span <= self._gap)
        share = np.where(bridged, since / np.where(bridged, span, 1.0), until < since)
        change = self._poses[after] - self._poses[before]
        change[:, 2] = wrap(change[:, 2])
        poses = self._poses[before] + share[:, None] * change
        poses[:, 2] = wrap(poses[:, 2])
        poses[~bridged & (np.minimum(np.abs(since), np.abs(until)) > SAME_TIME)] = np.nan
        return poses


@dataclass(frozen=True)
class Errors:
    """One value for each scan, or NaN where there is no pose or no truth."""

    position: Floats  # m
    heading: Floats  # rad, signed
    mahalanobis: Floats  # the position's error over its published covariance, squared

    @classmethod
    def of(cls, track: Track) -> Errors:
        errors = track.poses - true_poses(track)
        x, y, yaw = errors.T
        return cls(np.hypot(x, y), wrap(yaw), mahalanobis(errors, track.covariances))


def mahalanobis(errors: Floats, covariances: Floats) -> Floats:
    """Squared, for rows that begin with x and y, and rows that begin var_x, cov_xy, var_y."""
    (x, y), (var_x, cov_xy, var_y) = errors.T[:2], covariances.T[:3]
    with np.errstate(divide="ignore", invalid="ignore"):
        return (var_y * x**2 - 2 * cov_xy * x * y + var_x * y**2) / (var_x * var_y - cov_xy**2)


@dataclass(frozen=True)
class Score:
    """The figures of a run. Those that need the ground truth are None without it."""

    scans: int
    posed_scans: int
    scored_scans: int = 0  # with both a pose and the truth
    position_rmse: float | None = None  # m
    heading_rmse: float | None = None  # rad
    max_position_error: float | None = None  # m
    poses_over_25_cm: int | None = None
    share_inside_95_ellipse: float | None = None


def score(track: Track) -> Score:
    errors = Errors.of(track)
    posed, scored = np.isfinite(track.poses[:, 0]), np.isfinite(errors.position)
    if not scored.any():
        return Score(len(track), int(posed.sum()))
    position = errors.position[scored]
    return Score(
        scans=len(track),
        posed_scans=int(posed.sum()),
        scored_scans=len(position),
        position_rmse=root_mean_square(position),
        heading_rmse=root_mean_square(errors.heading[scored]),
        max_position_error=float(position.max()),
        poses_over_25_cm=int(np.sum(position > FAR_OFF)),
        share_inside_95_ellipse=float(np.mean(errors.mahalanobis[scored] <= CHI_SQUARE_95)),
    )


def true_poses(track: Track) -> Floats:
    """The truth at each scan. If the clock starts again, each lap has its own truth."""
    samples = track.true_poses
    scan_laps = np.split(track.times, _lap_starts(track.times))
    truth_laps = np.split(samples, _lap_starts(samples[:, 0]))
    if len(scan_laps) != len(truth_laps):
        return Truth(samples).at(track.times)
    return np.concatenate(
        [Truth(lap).at(times) for lap, times in zip(truth_laps, scan_laps, strict=True)]
    )


def recovery_times(track: Track, jumps: Sequence[float]) -> list[float]:
    """After each jump, the seconds of driving until the pose is back and is never far off again.

    Infinite if that has not happened by the next jump. A jump that cannot be judged is left out.
    """
    times, errors = track.times, Errors.of(track).position
    steps = np.diff(times, prepend=times[:1])
    driven = np.cumsum(np.where((steps > 0) & (steps < PAUSE), steps, 0.0))
    known = np.isfinite(true_poses(track)[:, 0])
    starts = np.searchsorted(times, np.asarray(jumps) - SAME_TIME)
    durations = []
    for start, end in zip(starts, [*starts[1:], len(times)], strict=False):
        wrong = start + np.flatnonzero(errors[start:end] > FAR_OFF)
        earliest = wrong[-1] + 1 if len(wrong) else start
        right = earliest + np.flatnonzero(errors[earliest:end] <= FAR_OFF)
        if len(right):
            durations.append(float(driven[right[0]] - driven[start]))
        elif known[start:end].any() and driven[end - 1] - driven[start] > _TIME_TO_RECOVER:
            durations.append(math.inf)
    return durations


def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _lap_starts(times: Floats) -> list[int]:
    return (np.flatnonzero(np.diff(times) < -_CLOCK_RESET) + 1).tolist()
