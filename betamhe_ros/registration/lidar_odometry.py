"""Lidar odometry: register each scan to a recent one, to learn how the vehicle moved."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.continuity import (
    CHANCE,
    MIN_POINTS,
    Continuity,
    Overlap,
    bearing_error_of,
)
from betamhe_ros.registration.correlative import search_near
from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.gaussian import (
    Belief,
    MotionHypothesis,
    Step,
    inverse,
    isotropic,
    turned,
)
from betamhe_ros.registration.geometry import Floats, Pose, offsets, suppress_duplicates
from betamhe_ros.registration.icp import Registration, Source, register, welsch_weight
from betamhe_ros.registration.local_map import LidarScan, LocalMap, PosedScan, repeatable


class PointNoise(NamedTuple):
    """The standard deviation between two scans of one point."""

    range: float  # m
    bearing: float  # rad


class Spacing(NamedTuple):
    position: float  # m
    heading: float  # rad


SCAN_NOISE = PointNoise(range=0.015, bearing=0.002)
SEEDS = Spacing(position=0.15, heading=0.05)  # between a search's starts; closer motions are one
SEED_COUNT = 4  # starts of a search that are registered
MIN_OBJECTS = 5.0  # that say anything, of a detector whose objects come and go
SURROUNDED = 1.0  # m of surface close by: a cover, a crowd, or as well a narrow place

# The local map is renewed after this far, this much turning or this long, or shares that add up.
KEYFRAME_DISTANCE = 0.8  # m
KEYFRAME_TURN = 0.4  # rad
KEYFRAME_SECONDS = 20.0
SILENCE = 2.0  # s after which a lidar is left out of it

# These are log likelihood ratios.
INLIER_GAIN = 4.0  # of an independent inlier, between two motions
MOVER_GAIN = 3.0  # the same, for one that lies on something which moves through the scene
MOVER_ODDS = -10.0  # that there is such a thing, large enough to be mistaken for the world
MARGIN = 3.0  # by which one motion must lead another, for that to be dropped
COVERED = -6.0  # against another place, for a view that opens or closes all round at once

TEMPERING = 0.25  # of a lead that counts where it sets a covariance, since its errors go together
MAX_MOVER_SIZE = 2.0  # times the part of the scene that stands still

_LAST_POSE_COVARIANCE = isotropic(position=0.003, heading=0.001)  # against the local map


class Matched(NamedTuple):
    moves: list[MotionHypothesis]  # the likeliest first; none if the scans do not show the motion
    continuity: float = 0.0  # the log likelihood ratio of "driven here" to "another place"


class _Candidate(NamedTuple):
    """One hypothesis of the motion, with the scan registered under it."""

    move: MotionHypothesis
    prior: Belief
    registration: Registration
    inliers: Floats  # how much of an independent inlier each point is
    log_prior: float  # of the hypothesis, and of ending up at this pose under it
    allows_mover: bool = False  # as the reported motion does: see `_log_posteriors`


class _Problem(NamedTuple):
    """One scan, and what it is registered to."""

    source: Source
    local_map: LocalMap
    telling: NDArray[np.bool_]  # whether each point may decide between two motions
    allows_mover: bool
    bearing_error: float  # rad

    def registered(
        self, move: MotionHypothesis, prior: Belief, start: Belief | None = None
    ) -> _Candidate:
        registration = register(self.source, self.local_map.surfaces, prior, start=start)
        inliers = registration.weights * self.source.information_weights * self.telling
        log_prior = move.log_odds + prior.log_chance(registration.belief)
        return _Candidate(move, prior, registration, inliers, log_prior)

    def overlap(self, candidate: _Candidate) -> Overlap:
        return Overlap.of(self.source, self.local_map, candidate.registration, self.bearing_error)


class LidarOdometry:
    """`pose` is the vehicle's in a frame that drifts but does not jump.

    `add` every scan, which costs next to nothing. `match` one before that if its motion is wanted.
    """

    def __init__(self) -> None:
        self.pose = Pose()
        self._latest: dict[str, PosedScan] = {}  # of each lidar
        self._local_map: LocalMap | None = None
        self._well_matched: LidarScan | None = None  # the last scan that the local map served well
        self._continuity = Continuity()
        self._first_time: float | None = None  # of the first scan of all

    def add(self, scan: LidarScan, step: Pose, renew: bool = False) -> None:
        """Move on by `step` to a scan, which later ones can then be matched to.

        `renew` makes it the local map at once, as is needed if `step` is not what `match` found.
        """
        self.pose = self.pose.compose(step)
        if self._first_time is None:
            self._first_time = scan.time
        if renew or self._well_matched is not scan:
            self._local_map = None
        self._latest[scan.frame] = PosedScan(scan, self.pose)
        if len(self._latest) > 1:  # One of the lidars may have fallen silent.
            self._latest = {
                frame: latest
                for frame, latest in self._latest.items()
                if latest.scan.time > scan.time - SILENCE
            }

    def skip(self, step: Pose) -> None:
        """Move on past a scan that nothing has checked, and that so cannot vouch for the next."""
        self.pose = self.pose.compose(step)

    def reset(self) -> None:
        """Forget the scans, because nothing links the next one to them."""
        self._latest = {}
        self._local_map = None

    def match(
        self, scan: LidarScan, moves: Sequence[MotionHypothesis], noise: PointNoise = SCAN_NOISE
    ) -> Matched:
        """Return what remains of the things that the vehicle may have done, made sharper."""
        if scan.frame not in self._latest:
            return Matched([])
        previous = self._latest[scan.frame].scan
        points = scan.downsampled
        seconds = abs(scan.time - previous.time)
        dense = bool(points.lengths.any())  # whether these are returns, and not detected objects
        weights = _static_weights(points)
        fewer, more = sorted((weights.sum(), _static_weights(previous.downsampled).sum()))
        variances = noise.range**2 + (noise.bearing * points.ranges) ** 2
        hemmed_in = fewer < (MIN_POINTS if dense else MIN_OBJECTS)
        if hemmed_in:
            if min(points.lengths.sum(), previous.downsampled.lengths.sum()) <= SURROUNDED:
                return Matched([])
            if more > fewer + MIN_POINTS:
                return Matched([], COVERED)
            weights = _wall_weights(points)
            # A turn moves close points very little, but each is the mean of many beams.
            variances /= np.sqrt(points.beams)

        local_map = self._local_map or LocalMap(list(self._latest.values()))
        self._local_map = local_map
        source = Source(points.points, variances, weights, points.lidar)
        problem = _Problem(
            source=source,
            local_map=local_map,
            telling=~points.is_grazed,
            allows_mover=not hemmed_in,  # a tight place has no room for a large one
            bearing_error=bearing_error_of(moves[0].step.pose.yaw, seconds),
        )
        candidates, overlap = self._candidates(problem, moves)
        best = candidates[0]

        since = local_map.pose.step_to(best.registration.pose)
        fits_as_usual = self._continuity.is_usual(overlap)
        if dense and fits_as_usual and _keyframe_share(since, scan.time - local_map.time) < 1:
            self._well_matched = scan
        if hemmed_in and _could_ride_along(source, local_map, best):
            return Matched([])

        if previous.time == self._first_time:
            self._continuity.begin_with(overlap)
        overlap = overlap._replace(visible=min(overlap.visible, fewer))
        surprise = min(best.prior.mahalanobis_squared(best.registration.pose), 3**2) / 2
        continuity = self._continuity.log_likelihood_ratio(overlap, seconds)
        continuity += best.move.log_odds - surprise
        self._continuity.learn(overlap, seconds)
        if overlap.inlier_ratio < CHANCE or best.registration.weights @ weights < MIN_POINTS - 1:
            self._well_matched = None
            return Matched([], continuity)
        return Matched(self._likely_moves(candidates, seconds, dense), continuity)

    def _candidates(
        self, problem: _Problem, moves: Sequence[MotionHypothesis]
    ) -> tuple[list[_Candidate], Overlap]:
        """Register under each hypothesis, and search within the vague ones if none fits as usual.

        Returns the candidates with the likeliest first, and that one's overlap.
        """
        priors = [Belief(self.pose, _LAST_POSE_COVARIANCE).moved(move.step) for move in moves]
        hypotheses = list(zip(moves, priors, strict=True))
        reported, *others = [problem.registered(move, prior) for move, prior in hypotheses]
        candidates = _ranked([reported._replace(allows_mover=problem.allows_mover), *others])
        overlap = problem.overlap(candidates[0])
        for move, prior in hypotheses:
            if self._continuity.is_usual(overlap):
                break
            if prior.heading_deviation > SEEDS.heading:
                surfaces = problem.local_map.surfaces
                seeds = search_near(problem.source, surfaces, prior, SEEDS, SEED_COUNT)
                for seed in seeds.tolist():
                    start = Belief(Pose(*seed), isotropic(SEEDS.position, SEEDS.heading))
                    candidates.append(problem.registered(move, prior, start))
                candidates = _ranked(candidates)
                overlap = problem.overlap(candidates[0])
        return candidates, overlap

    def _likely_moves(
        self, candidates: list[_Candidate], seconds: float, dense: bool
    ) -> list[MotionHypothesis]:
        """Return the steps of the distinct candidates that come close to the first.

        Each is made less sure in the direction of the others, as far as those are not ruled out.
        """
        log_odds = _log_posteriors(candidates)
        log_odds -= log_odds[0]
        poses = np.array([each.registration.pose for each in candidates])
        inliers = np.array([each.inliers for each in candidates])
        close = np.flatnonzero(log_odds > -MARGIN).tolist()
        chances = np.exp(TEMPERING * log_odds)
        chances /= chances.sum()
        moves = []
        for index in suppress_duplicates(poses, close, SEEDS.position, SEEDS.heading, len(close)):
            registration = candidates[index].registration
            step = self.pose.step_to(registration.pose)
            # Errors against one local map do not add up, so each step bears only a share of one.
            share = min(max(_keyframe_share(step, seconds), 1e-3), 1.0) if dense else 1.0
            information = turned(registration.information, -self.pose.yaw) / share
            prior_information = inverse(candidates[index].move.step.noise)
            noise = inverse(prior_information + information)
            gain = noise @ prior_information
            # A rival lays other points on the local map, and is not just this fit with noise.
            is_rival = np.abs(inliers - inliers[index]).sum(axis=1) > MIN_POINTS
            if is_rival.any():
                rivals = offsets(poses[is_rival], poses[index])
                noise += turned((rivals.T * chances[is_rival]) @ rivals, -self.pose.yaw)
            moves.append(MotionHypothesis(Step(step, noise), log_odds.item(index), gain))
        return moves


def _ranked(candidates: list[_Candidate]) -> list[_Candidate]:
    order = np.argsort(-_log_posteriors(candidates), kind="stable")
    return [candidates[index] for index in order]


def _log_posteriors(candidates: list[_Candidate]) -> Floats:
    """Weigh each motion by its prior and by the points that it explains.

    Not all that moves as one body is the world: a lorry may pass, and on a rocking floor the line
    where the beams meet the ground races to and fro. So the reported motion gets the benefit of
    the doubt, that what another candidate explains and it does not may be such a mover.
    """
    log_posteriors = []
    for candidate in candidates:
        inliers = candidate.inliers.sum()
        log_posterior = candidate.log_prior + INLIER_GAIN * inliers
        if candidate.allows_mover:
            lacks = max(
                np.maximum(each.inliers - candidate.inliers, 0).sum() for each in candidates
            )
            on_a_mover = min(lacks, MAX_MOVER_SIZE * inliers)
            log_posterior += np.logaddexp(0.0, MOVER_ODDS + MOVER_GAIN * on_a_mover)
        log_posteriors.append(log_posterior)
    return np.array(log_posteriors)


def _could_ride_along(source: Source, local_map: LocalMap, best: _Candidate) -> bool:
    """Return whether the scan fits nearly as well if all in it moves with the vehicle."""
    pose = local_map.pose
    pairs = local_map.surfaces.correspond(
        pose.transform(source.points), pose.transform(source.lidar), depth=0.0
    )
    if_riding = welsch_weight(pairs.squared_distances / source.variances)
    lead = (best.registration.weights - if_riding) @ source.information_weights
    return bool(INLIER_GAIN * lead < MARGIN)


def _static_weights(scan: DownsampledScan) -> Floats:
    """Weigh each point by how surely it belongs to the world, which close ones may not."""
    return scan.information_weights * scan.static * repeatable(scan)


def _wall_weights(scan: DownsampledScan) -> Floats:
    """Count each point on a line in full, for a tight place that has only close walls."""
    return (scan.normals != 0).astype(float)


def _keyframe_share(step: Pose, seconds: float) -> float:
    """Return the share of a local map's life that a step uses up."""
    return (
        abs(step.position) / KEYFRAME_DISTANCE
        + abs(step.yaw) / KEYFRAME_TURN
        + seconds / KEYFRAME_SECONDS
    )
