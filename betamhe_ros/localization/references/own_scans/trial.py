"""Fits of one scan to a keyframe, each under one of several guesses at the motion."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.references import surfaces
from betamhe_ros.localization.references.own_scans.keyframe import Keyframe
from betamhe_ros.localization.references.reference import distinct, offsets
from betamhe_ros.registration.gaussian import Belief, inverse
from betamhe_ros.registration.geometry import Floats, Pose

BLURS = (0.05**2, 0.02**2, 0.0)
FEWEST = 3.0  # independent samples that say anything
GAIN = 4.0  # the evidence of one that meets its surface, for a motion against others
MARGIN = 3.0  # by which one motion must lead another
SAME_MOTION = (0.1, 0.04)  # m and rad
SEEDS = (0.2, 0.06)  # m and rad apart
MAX_SEEDS = 1000
PROBES = 24  # samples by which seeds are judged
SHORTLIST = 5  # seeds that are fitted


class Fit(NamedTuple):
    odds: float
    pose: Pose  # in the keyframe's frame
    information: Floats
    weights: Floats  # how well each sample meets a surface
    guess: int


class Trial:
    def __init__(
        self, keyframe: Keyframe, samples: surfaces.Samples, guesses: list[Belief],
        odds: list[float],
    ) -> None:  # fmt: skip
        self._keyframe, self._samples, self._guesses = keyframe, samples, guesses
        self._means = np.array([guess.pose for guess in guesses])
        self._priors = inverse(np.array([guess.covariance for guess in guesses]))
        self._odds = np.linalg.slogdet(self._priors)[1] / 2 + odds
        self.fits: list[Fit] = []  # the best first
        self.hits = 0.0  # independent samples that the best lays on a surface
        self.met = 0.0  # their share of those that the keyframe could have seen

    def add(self, seeds: list[Pose] | Floats, guesses: list[int]) -> None:
        means, priors, (points, _, shares) = (
            self._means[guesses],
            self._priors[guesses],
            self._samples,
        )
        fits = surfaces.fit(
            self._keyframe.surfaces, self._samples, np.array(seeds), means, priors, BLURS
        )
        weights, strayed = surfaces.soft(fits.squared), offsets(fits.poses, means)
        surprises = (strayed[:, None] @ priors @ strayed[:, :, None]).ravel()
        freedom = np.linalg.slogdet(fits.information + priors)[1]
        odds = GAIN * (weights @ shares) + self._odds[guesses] - (surprises + freedom) / 2
        poses = [Pose(*pose) for pose in fits.poses.tolist()]
        self.fits += map(Fit, odds.tolist(), poses, fits.information, weights, guesses)
        self.fits.sort(key=lambda fit: -fit.odds)
        best = self.fits[0]
        covered = self._keyframe.covers(best.pose.transform(points)) | (best.weights > 0.5)
        self.hits = float(best.weights @ shares)
        self.met = self.hits / max(float(covered @ shares), FEWEST)

    def search(self, guess: int) -> None:
        """Add the most promising poses from all over a guess, if it is wide."""
        pose, covariance = belief = self._guesses[guess]
        if belief.heading_deviation > SEEDS[1]:
            poses = surfaces.lattice(np.array(pose), covariance, SEEDS, MAX_SEEDS)
            probes = self._samples.points[:: len(self._samples.points) // PROBES + 1]
            misses = self._keyframe.surfaces.misses(surfaces.placed(poses, probes))
            order = np.minimum(misses, SEEDS[0] ** 2).sum(axis=1).argsort()[: 5 * SHORTLIST]
            chosen = distinct(poses, order.tolist(), 1.5 * SEEDS[0], 1.5 * SEEDS[1])[:SHORTLIST]
            self.add(poses[chosen], [guess] * len(chosen))

    def winners(self) -> list[Fit]:
        close = [fit for fit in self.fits if fit.odds > self.fits[0].odds - MARGIN]
        poses = np.array([fit.pose for fit in close])
        return [close[index] for index in distinct(poses, range(len(close)), *SAME_MOTION)]
