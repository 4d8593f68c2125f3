"""The vehicle's own recent scans as a reference: they tell how it moved, but not where it is."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.geometry import Floats, Pose
from betamhe_ros.localization.motion.belief import Belief, Move, Step, diagonal, inverse, turned
from betamhe_ros.localization.references import surfaces
from betamhe_ros.localization.references.keyframe import REACH, Keyframe
from betamhe_ros.localization.references.reference import distinct, offsets
from betamhe_ros.localization.sensing.scene import Scene
from betamhe_ros.localization.sensing.view import View
from betamhe_ros.localization.settings import LocalizerSettings

NOISE = (0.015, 0.002)  # m, and m for each metre of range, between two scans of one surface
SOFTNESS = 0.1  # the β of the fit's weights
BLURS = (0.06**2, 0.025**2, 0.0, 0.0)
FEWEST = 3.0  # independent samples that say anything
GAIN = 4.0  # the evidence of one that meets its surface, for a motion against others
MARGIN = 6.0  # by which one motion must lead another
GOOD = 0.8  # of the share of samples that have lately met their surface
FAMILIAR = 0.4  # the share of a scan that was there before, below which it is another place
STRANGE = 0.2
LATELY = 2.0  # s
SEEDS = (0.2, 0.06)  # m and rad apart
MAX_SEEDS, PROBES, SHORTLIST = 1500, 30, 6
# A keyframe serves for so far and so long. Each new one adds the error of one match.
LIFE = (0.8, 0.4, 20.0)  # m, rad and s


class Continuity(Enum):
    """Whether the vehicle got here from the scan before by driving."""

    SHOWN = auto()
    UNKNOWN = auto()
    BROKEN = auto()  # the surroundings changed at a stroke


class Matched(NamedTuple):
    moves: list[Move]  # the likeliest first
    continuity: Continuity


class OwnScans:
    def __init__(self, scene: Scene, settings: LocalizerSettings) -> None:
        self._scene, self.settings = scene, settings
        self._keyframe: Keyframe | None = None
        self._met_lately = 0.7

    def rest(self) -> None:
        """This scan is not matched, so the next one starts from a keyframe of its own."""
        self._keyframe = None

    def match(self, view: View, moves: list[Move], duration: float) -> Matched:
        """What remains of the things that the vehicle may have done, made sharper."""
        scene, samples = self._scene, self._samples(view)
        if not scene.latest or samples.shares.sum() < FEWEST:
            self.rest()
            return Matched(moves, Continuity.UNKNOWN)
        keyframe = self._keyframe = self._keyframe or Keyframe(list(scene.latest.values()))
        before = keyframe.corner.inverse().compose(scene.pose)
        guesses = [Belief(before, _SETTLED).moved(move.step) for move in moves]
        trial = _Trial(keyframe, samples, guesses, [move.odds for move in moves])
        told, wide = moves[0].step.pose, len(moves) - 1
        others = [before, before.compose(Pose(-told.x, -told.y, told.yaw))]
        trial.add([*(guess.pose for guess in guesses), *others], [*range(len(moves)), wide, wide])
        for which, guess in enumerate(guesses):
            if trial.met < GOOD * self._met_lately and guess.heading_deviation > SEEDS[1]:
                seeds = trial.seeds(guess)
                trial.add(seeds, [which] * len(seeds))
        continuity = trial.continuity(view)
        if continuity is not Continuity.SHOWN:
            self.rest()
            return Matched(moves, continuity)
        self._met_lately += (trial.met - self._met_lately) * min(duration / LATELY, 0.5)
        found = [
            Move(self._step(before, pose, moves[which].step, information, duration), odds)
            for pose, information, which, odds in trial.winners()
        ]
        since = keyframe.pose.inverse().compose(before).compose(found[0].step.pose)
        if _wear(since, view.time - keyframe.time) > 1 or trial.met < GOOD * self._met_lately:
            self.rest()
        return Matched(found, continuity)

    def _samples(self, view: View) -> surfaces.Samples:
        outline, settings = view.outline, self.settings
        noise = NOISE if view.returns else (settings.range_noise, settings.bearing_noise)
        variances = noise[0] ** 2 + (noise[1] * outline.ranges) ** 2
        return surfaces.Samples(
            outline.points,
            variances,
            outline.shares * (view.shape.solid & (outline.ranges < REACH)),
        )

    def _step(
        self, before: Pose, pose: Pose, told: Step, information: Floats, duration: float
    ) -> Step:
        """Errors of matches to one keyframe do not add up, so a step bears only a share."""
        step = before.inverse().compose(pose)
        rows = surfaces.principal(turned(information, -before.yaw), np.zeros(3))[0]
        share = min(max(_wear(step, duration), 1e-3), 1.0)
        noise = inverse(inverse(told.noise) + rows.T @ rows / share)
        return Step(step, (noise + noise.T) / 2)


_SETTLED = diagonal(0.003**2, 0.003**2, 0.001**2)  # how well the scan before lay on the keyframe


def _wear(step: Pose, duration: float) -> float:
    return abs(step.position) / LIFE[0] + abs(step.yaw) / LIFE[1] + duration / LIFE[2]


def _loss(squared: Floats) -> Floats:
    return np.exp(-SOFTNESS / 2 * squared)


class _Trial:
    """Fits of one scan to a keyframe, each under one of the guesses at the motion."""

    def __init__(
        self,
        keyframe: Keyframe,
        samples: surfaces.Samples,
        guesses: list[Belief],
        odds: list[float],
    ) -> None:
        self._keyframe, self._samples = keyframe, samples
        self._means = np.array([guess.pose for guess in guesses])
        self._priors = inverse(np.array([guess.covariance for guess in guesses]))
        self._odds = np.array(odds) + np.linalg.slogdet(self._priors)[1] / 2
        self._fits: list[tuple[float, list[float], Floats, Floats, int]] = []

    def add(self, seeds: list[Pose] | Floats, which: list[int]) -> None:
        means, priors = self._means[which], self._priors[which]
        fits = surfaces.fit(
            self._keyframe.surfaces, self._samples, np.array(seeds), means, priors, BLURS, _loss
        )
        weights, strayed = _loss(fits.squared), offsets(fits.poses, means)
        surprises = np.einsum("bi,bij,bj->b", strayed, priors, strayed)
        narrowness = np.linalg.slogdet(fits.information + priors)[1]
        scores = GAIN * weights @ self._samples.shares + self._odds[which]
        scores -= (surprises + narrowness) / 2
        self._fits += zip(
            scores.tolist(), fits.poses.tolist(), fits.information, weights, which, strict=True
        )
        self._fits.sort(key=lambda fit: -fit[0])
        _, pose, _, weights, _ = self._fits[0]
        covered = self._keyframe.covers(Pose(*pose).transform(self._samples.points))
        covered |= weights > 0.5
        self._hits = float(weights @ self._samples.shares)
        self.met = self._hits / max(float(covered @ self._samples.shares), FEWEST)

    def seeds(self, guess: Belief) -> Floats:
        """The most promising poses all over a wide guess."""
        poses = surfaces.lattice(np.array(guess.pose), guess.covariance, SEEDS, MAX_SEEDS)
        probes = self._samples.points[:: len(self._samples.points) // PROBES + 1]
        misses = self._keyframe.surfaces.misses(surfaces.placed(poses, probes))
        order = np.minimum(misses, SEEDS[0] ** 2).sum(axis=1).argsort()[: 5 * SHORTLIST]
        return poses[distinct(poses, order.tolist(), 1.5 * SEEDS[0], 1.5 * SEEDS[1])[:SHORTLIST]]

    def continuity(self, view: View) -> Continuity:
        shares = self._samples.shares
        if self._hits >= FEWEST * 0.7 and self.met >= FAMILIAR:
            return Continuity.SHOWN
        total = float(shares.sum())
        as_told = max(fit[3] @ shares for fit in self._fits if fit[4] == 0)
        broken = as_told < STRANGE * total and total - self._hits >= FEWEST
        return Continuity.BROKEN if broken else Continuity.UNKNOWN

    def winners(self) -> list[tuple[Pose, Floats, int, float]]:
        best = self._fits[0][0]
        close = [fit for fit in self._fits if fit[0] > best - MARGIN]
        kept = distinct(np.array([fit[1] for fit in close]), range(len(close)), 0.1, 0.04)
        return [(Pose(*close[i][1]), close[i][2], close[i][4], close[i][0] - best) for i in kept]
