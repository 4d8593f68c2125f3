"""Lidar odometry: register each scan to a keyframe, to learn how the vehicle moved."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.correlative import search_near
from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.gaussian import (
    Belief,
    MotionHypothesis,
    Step,
    diagonal,
    inverse,
    turned,
)
from betamhe_ros.registration.geometry import Floats, Points, Pose, suppress_duplicates
from betamhe_ros.registration.icp import Registration, Source, register
from betamhe_ros.registration.surfaces import Surfaces

SCAN_NOISE = (0.015, 0.002)  # m, and m for each metre of range, between two scans of one surface
REACH = 30.0  # m; what is further off is left out
# A keyframe serves for so far and so long. Each new one adds the error of one registration.
KEYFRAME_LIFE = (0.8, 0.4, 20.0)  # m, rad and s
MIN_POINTS = 3.0  # independent ones, that say anything
MIN_OBJECTS = 5.0  # the same, of a detector whose objects come and go
SURROUNDED = 1.0  # m of surface close by: a cover, a crowd, or as well a narrow place
USUAL = 0.8  # of the recent inlier ratio; with less, the motion is searched for
CHANCE = 0.4  # the inlier ratio that the scan of another place may reach
MEMORY = 2.0  # s over which the inlier ratio is averaged
INLIER_GAIN = 4.0  # the log likelihood ratio of an independent inlier, between two motions
# The same between this place and another, where about 80% and 20% of the points are inliers
CONTINUITY_GAIN = math.log(0.8 / 0.2)
COVERED = -6.0  # the same for a view that opens or closes all round at once
MARGIN = 3.0  # the log odds by which one motion must lead another
SEEDS = (0.15, 0.05)  # m and rad between the starts of a search; closer motions are the same
_SETTLED = diagonal(0.003**2, 0.003**2, 0.001**2)  # how well the scan before lay on the keyframe
_SEED = diagonal(SEEDS[0] ** 2, SEEDS[0] ** 2, SEEDS[1] ** 2)


class LidarScan(Protocol):
    @property
    def time(self) -> float: ...

    @property
    def frame(self) -> str:
        """The name of its lidar."""

    @property
    def downsampled(self) -> DownsampledScan: ...

    def depths_at(self, rays: Points) -> Floats:
        """How far the lidar saw in these directions, or 0 outside its view."""


class Matched(NamedTuple):
    moves: list[MotionHypothesis]  # the likeliest first; none if the scans do not show the motion
    continuity: float = 0.0  # the log likelihood ratio of "driven here" to "another place"


class _Fit(NamedTuple):
    log_odds: float
    log_prior: float
    move: MotionHypothesis
    registration: Registration


class Keyframe:
    """The newest scan of each lidar, with its pose, as surfaces to register later ones to."""

    def __init__(self, scans: Collection[tuple[LidarScan, Pose]]) -> None:
        self._scans = scans
        newest, self.pose = max(scans, key=lambda each: each[0].time)
        self.time, points, normals = newest.time, [], []
        for scan, pose in scans:
            kept = _repeatable(scan.downsampled)
            points.append(pose.transform(scan.downsampled.points[kept]))
            normals.append(Pose(yaw=pose.yaw).transform(scan.downsampled.normals[kept]))
        self.surfaces = Surfaces.of_points(np.concatenate(points), np.concatenate(normals))

    def covers(self, points: Points) -> NDArray[np.bool_]:
        """Whether it looked toward each point."""
        covered = np.zeros(len(points), dtype=bool)
        for scan, pose in self._scans:
            rays = pose.inverse().transform(points) - scan.downsampled.lidar
            covered |= scan.depths_at(rays) > 0
        return covered


class LidarOdometry:
    """`pose` is the vehicle's in a frame that drifts but does not jump.

    `add` every scan, which costs next to nothing. `match` one before that if its motion is wanted.
    """

    def __init__(self) -> None:
        self.pose = Pose()
        self._latest: dict[str, tuple[LidarScan, Pose]] = {}
        self._keyframe: Keyframe | None = None
        self._keyframe_serves: LidarScan | None = None  # the last scan that it fitted well
        self._inlier_ratio = 0.8  # of the recent scans

    def add(self, scan: LidarScan, step: Pose) -> None:
        self.pose = self.pose.compose(step)
        if self._keyframe_serves is not scan:
            self._keyframe = None
        self._latest[scan.frame] = scan, self.pose
        if len(self._latest) > 1:  # a lidar may have fallen silent
            recent = scan.time - MEMORY
            self._latest = {k: each for k, each in self._latest.items() if each[0].time > recent}

    def skip(self, step: Pose) -> None:
        """Move on past a scan that nothing has checked, and that so cannot vouch for the next."""
        self.pose = self.pose.compose(step)

    def reset(self) -> None:
        """Nothing links the next scan to the last."""
        self._latest, self._keyframe = {}, None

    def match(
        self,
        scan: LidarScan,
        moves: Sequence[MotionHypothesis],
        noise: tuple[float, float] = SCAN_NOISE,
    ) -> Matched:
        """What remains of the things that the vehicle may have done, made sharper."""
        points, information_weights = scan.downsampled, _information_weights(scan.downsampled)
        if scan.frame not in self._latest:
            return Matched([])
        both = points, self._latest[scan.frame][0].downsampled
        fewer, more = sorted(float(_information_weights(each).sum()) for each in both)
        dense = bool(points.lengths.any())
        if fewer < (MIN_POINTS if dense else MIN_OBJECTS):
            surrounded = min(each.lengths.sum() for each in both) > SURROUNDED
            return Matched([], COVERED if surrounded and more > fewer + MIN_POINTS else 0.0)
        keyframe = self._keyframe = self._keyframe or Keyframe(list(self._latest.values()))
        variances = noise[0] ** 2 + (noise[1] * points.ranges) ** 2
        source = Source(points.points, variances, information_weights, points.lidar)
        fits, ratio, visible = self._fits(source, keyframe, moves)
        best, usual = fits[0], self._inlier_ratio
        continuity = best.log_prior + min(visible, fewer) * (2 * ratio - 1) * CONTINUITY_GAIN
        seconds = abs(scan.time - self._latest[scan.frame][0].time)
        self._inlier_ratio += min(seconds / MEMORY, 0.25) * (ratio - self._inlier_ratio)
        if ratio < CHANCE or ratio * visible < MIN_POINTS - 1:
            return Matched([], continuity)
        since = keyframe.pose.step_to(best.registration.pose)
        if dense and _wear(since, scan.time - keyframe.time) < 1 and ratio >= USUAL * usual:
            self._keyframe_serves = scan
        close = [fit for fit in fits if fit.log_odds > best.log_odds - MARGIN]
        poses = np.array([fit.registration.pose for fit in close])
        kept = [close[i] for i in suppress_duplicates(poses, range(len(close)), *SEEDS, len(close))]
        return Matched([self._move(fit, best, seconds, dense) for fit in kept], continuity)

    def _fits(
        self, source: Source, keyframe: Keyframe, moves: Sequence[MotionHypothesis]
    ) -> tuple[list[_Fit], float, float]:
        """Ever more registrations, until one is as good as usual. Returns them, the best first,
        with its inlier ratio and the number of points that the keyframe could have seen."""
        priors = [Belief(self.pose, _SETTLED).moved(move.step) for move in moves]
        fits: list[_Fit] = []

        def add(number: int, seed: Pose | None = None) -> None:
            prior, start = priors[number], seed and Belief(seed, _SEED)
            found = register(source, keyframe.surfaces, prior, start=start)
            log_prior = moves[number].log_odds + prior.log_chance(found.belief)
            log_odds = log_prior + INLIER_GAIN * float(found.weights @ source.information_weights)
            log_prior = moves[number].log_odds - min(prior.mahalanobis_squared(found.pose), 9) / 2
            fits.append(_Fit(log_odds, log_prior, moves[number], found))
            fits.sort(key=lambda fit: -fit.log_odds)

        def overlap() -> tuple[float, float]:
            pose, weights = fits[0].registration.pose, fits[0].registration.weights
            covered = keyframe.covers(pose.transform(source.points)) | (weights > 0.5)
            visible = max(float(covered @ source.information_weights), MIN_POINTS)
            return float(weights @ source.information_weights) / visible, visible

        for number in range(len(moves)):
            add(number)
        ratio, visible = overlap()
        for number, prior in enumerate(priors):
            if ratio < USUAL * self._inlier_ratio and prior.heading_deviation > SEEDS[1]:
                for seed in search_near(source, keyframe.surfaces, prior, SEEDS, 4).tolist():
                    add(number, Pose(*seed))
                ratio, visible = overlap()
        return fits, ratio, visible

    def _move(self, fit: _Fit, best: _Fit, seconds: float, dense: bool) -> MotionHypothesis:
        """Errors of registrations to one keyframe do not add up, so a step bears a share of one."""
        step = self.pose.step_to(fit.registration.pose)
        share = min(max(_wear(step, seconds), 1e-3), 1.0) if dense else 1.0
        information = turned(fit.registration.information, -self.pose.yaw) / share
        prior_information = inverse(fit.move.step.noise)
        noise = inverse(prior_information + information)
        sharper = Step(step, (noise + noise.T) / 2)
        return MotionHypothesis(sharper, fit.log_odds - best.log_odds, noise @ prior_information)


def _repeatable(scan: DownsampledScan) -> NDArray[np.bool_]:
    """False for a stray return, which the next scan will not repeat."""
    return ((scan.normals != 0) | (scan.beams >= 2) | (scan.lengths == 0)) & (scan.ranges < REACH)


def _information_weights(scan: DownsampledScan) -> Floats:
    return scan.information_weights * scan.static * _repeatable(scan)


def _wear(step: Pose, seconds: float) -> float:
    distance, angle, duration = KEYFRAME_LIFE
    return abs(step.position) / distance + abs(step.yaw) / angle + seconds / duration
