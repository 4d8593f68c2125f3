"""Errors against the ground truth. The map's frame is the truth's, unless a caller aligns them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.formats.events import PAUSE, SAME_TIME
from betamhe_ros.registration.geometry import CHI_SQUARE_95, Floats, Points, Pose, wrap

FAR_OFF = 0.25  # m; a pose further off than this would steer a vehicle into a rack
RELATIVE_DISTANCE = 1.0  # m of the true path, over which the relative pose error is taken
_RELATIVE_TOLERANCE = 0.1  # m by which such a stretch may be longer or shorter, as in evo

# A gap in the truth is a wait of more than this many usual periods. One lost sample is not one.
_GAP_PERIODS = 2.5
_SHORTEST_GAP = 0.05  # s; jitter is never a gap
_LONGEST_BRIDGE = 2.5  # s; a longer wait is always a gap, because a vehicle can do anything in it
_KEYFRAME_PERIOD = 0.5  # s; truth that is rarer than this, and given at scans, is not interpolated
_STANDING = 0.1  # m; the spread of a path that is too short to have a direction
_CLOCK_RESET = 2.0  # s; a stamp this far back starts a new lap of the clock, and is not just late
_TIME_TO_RECOVER = 1.0  # s; a run that ends sooner after a jump has not failed to recover


class Truth:
    """The true pose at any time that the samples cover. `samples` are rows of time, x, y, yaw."""

    def __init__(self, samples: ArrayLike) -> None:
        rows = np.asarray(samples, dtype=float).reshape(-1, 4)
        _, first = np.unique(rows[:, 0], return_index=True)
        self._times = rows[first, 0]
        self._poses = rows[first, 1:]
        self._period = np.median(np.diff(self._times)) if len(first) > 1 else 0.0
        self._gap = float(np.clip(_GAP_PERIODS * self._period, _SHORTEST_GAP, _LONGEST_BRIDGE))

    def at(self, times: ArrayLike) -> Floats:
        """Rows of x, y and yaw. NaN in a gap, before the first sample and after the last."""
        times = np.asarray(times, dtype=float)
        if not len(self._times):
            return np.full((len(times), 3), np.nan)
        following = np.searchsorted(self._times, times)
        before = np.maximum(following - 1, 0)
        after = np.minimum(following, len(self._times) - 1)
        since = times - self._times[before]
        until = self._times[after] - times
        span = self._times[after] - self._times[before]
        sampled = np.minimum(np.abs(since), np.abs(until)) <= SAME_TIME
        # A SLAM system's keyframes are exact at their scans, and say little about those between.
        keyframes = self._period > _KEYFRAME_PERIOD and 2 * sampled.sum() > len(self._times)
        bridged = (span > 0) & (span <= self._gap) & (not keyframes)
        share = np.where(bridged, since / np.where(bridged, span, 1.0), until < since)
        change = self._poses[after] - self._poses[before]
        change[:, 2] = wrap(change[:, 2])
        poses = self._poses[before] + share[:, None] * change
        poses[:, 2] = wrap(poses[:, 2])
        poses[~bridged & ~sampled] = np.nan
        return poses


@dataclass(frozen=True)
class Errors:
    """One value for each scan, or NaN where there is no pose or no truth."""

    position: Floats  # m
    heading: Floats  # rad, signed
    mahalanobis: Floats  # the position's error over its published covariance, squared

    @classmethod
    def of(cls, log: PoseLog) -> Errors:
        errors = log.poses - true_poses(log)
        x, y, yaw = errors.T
        with np.errstate(invalid="ignore"):
            return cls(np.hypot(x, y), wrap(yaw), mahalanobis(errors, log.covariances))

    def misleading(self, far_off: float = FAR_OFF) -> NDArray[np.bool_]:
        """Which poses are far off, and do not say so."""
        return (self.position > far_off) & ~(self.mahalanobis <= CHI_SQUARE_95)


def mahalanobis(errors: Floats, covariances: Floats) -> Floats:
    """Squared, for rows that begin with x and y, and rows that begin var_x, cov_xy, var_y."""
    x, y = errors.T[:2]
    var_x, cov_xy, var_y = covariances.T[:3]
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
    misleading_poses: int | None = None  # far off, and outside their own 95% ellipse
    median_position_error: float | None = None  # m
    p95_position_error: float | None = None  # m, the 95th percentile
    relative_position_rmse: float | None = None  # m, over `RELATIVE_DISTANCE`
    relative_heading_rmse: float | None = None  # rad, over the same


def score(log: PoseLog, far_off: float = FAR_OFF) -> Score:
    """`far_off` is the error, in metres, above which a pose can count as misleading."""
    errors = Errors.of(log)
    posed = np.isfinite(log.poses[:, 0])
    scored = np.isfinite(errors.position)
    if not scored.any():
        return Score(len(log), int(posed.sum()))
    position = errors.position[scored]
    shifts, turns = relative_errors(log.poses[scored], true_poses(log)[scored])
    return Score(
        scans=len(log),
        posed_scans=int(posed.sum()),
        scored_scans=len(position),
        position_rmse=root_mean_square(position),
        heading_rmse=root_mean_square(errors.heading[scored]),
        max_position_error=float(position.max()),
        poses_over_25_cm=int(np.sum(position > FAR_OFF)),
        share_inside_95_ellipse=float(np.mean(errors.mahalanobis[scored] <= CHI_SQUARE_95)),
        misleading_poses=int(errors.misleading(far_off).sum()),
        median_position_error=float(np.median(position)),
        p95_position_error=float(np.percentile(position, 95)),
        relative_position_rmse=root_mean_square(shifts) if len(shifts) else None,
        relative_heading_rmse=root_mean_square(turns) if len(turns) else None,
    )


def relative_errors(poses: Floats, truth: Floats) -> tuple[Floats, Floats]:
    """The error of the motion, in position and in heading, over a stretch from each pose."""
    driven = np.cumsum(np.hypot(*np.diff(truth[:, :2], axis=0, prepend=truth[:1, :2]).T))
    goals = driven + RELATIVE_DISTANCE
    beyond = np.minimum(np.searchsorted(driven, goals), len(driven) - 1)
    short = np.searchsorted(driven, driven[np.maximum(beyond - 1, 0)])
    ends = np.where(goals - driven[short] <= driven[beyond] - goals, short, beyond)
    starts = np.flatnonzero(np.abs(driven[ends] - goals) <= _RELATIVE_TOLERANCE)

    def steps(rows: Floats) -> tuple[Points, Floats]:
        x, y, yaw = (rows[ends[starts]] - rows[starts]).T
        return (x + 1j * y) * np.exp(-1j * rows[starts, 2]), yaw

    shift, turn = steps(poses)
    true_shift, true_turn = steps(truth)
    return np.abs(shift - true_shift), np.abs(wrap(turn - true_turn))


def alignment(log: PoseLog) -> Pose | None:
    """The map's origin in the truth's frame that makes the position RMSE least (Umeyama, 1991).

    A vehicle that hardly moves gives no direction, so then the headings give the turn.
    """
    truth = true_poses(log)
    scored = np.isfinite(log.poses[:, 0] + truth[:, 0])
    if not scored.any():
        return None
    ours, true = (rows[scored, 0] + 1j * rows[scored, 1] for rows in (log.poses, truth))
    turn = np.vdot(ours - ours.mean(), true - true.mean())
    if true.std() < _STANDING:
        turn = np.exp(1j * (truth[scored, 2] - log.poses[scored, 2])).sum()
    yaw = float(np.angle(turn))
    shift = true.mean() - Pose(yaw=yaw).transform(ours.mean())
    return Pose(float(shift.real), float(shift.imag), yaw)


def true_poses(log: PoseLog) -> Floats:
    """The truth at each scan. If the clock starts again, each lap has its own truth."""
    samples = log.true_poses
    scan_laps = np.split(log.times, _lap_starts(log.times))
    truth_laps = np.split(samples, _lap_starts(samples[:, 0]))
    if len(scan_laps) != len(truth_laps):
        return Truth(samples).at(log.times)
    return np.concatenate(
        [Truth(lap).at(times) for lap, times in zip(truth_laps, scan_laps, strict=True)]
    )


def recovery_times(log: PoseLog, jumps: Sequence[float]) -> list[float]:
    """After each jump, the seconds of driving until the pose is back and is never far off again.

    Infinite if that has not happened by the next jump. A jump that cannot be judged is left out.
    """
    times = log.times
    errors = Errors.of(log).position
    steps = np.diff(times, prepend=times[:1])
    driven = np.cumsum(np.where((steps > 0) & (steps < PAUSE), steps, 0.0))
    known = np.isfinite(true_poses(log)[:, 0])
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
