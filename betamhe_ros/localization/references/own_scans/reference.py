"""Matching a scan to recent ones, to learn how the vehicle moved and whether it was carried off."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.references import surfaces
from betamhe_ros.localization.references.own_scans.keyframe import REACH, Keyframe
from betamhe_ros.localization.references.own_scans.trial import FEWEST, Fit, Trial
from betamhe_ros.localization.scene import Scene
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.odometer import CRAWL
from betamhe_ros.registration.gaussian import Belief, Move, Step, diagonal, inverse, turned
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

NOISE = (0.015, 0.002)  # m, and m for each metre of range, between two scans of one surface
SETTLED = diagonal(0.003**2, 0.003**2, 0.001**2)  # how well the scan before lay on the keyframe
# Shares of a scan's samples that meet a surface
GOOD = 0.8  # of the share that lately has; with fewer, the motion is searched for
FAMILIAR = 0.4  # with so many, the scans show the motion
STRANGE = 0.2  # with fewer after the reported motion, it may be another place
JUMP = 4.5  # the evidence that it takes to believe so
SLIDING = 0.9  # the cosine of the angle within which a motion runs along a surface
MOST_RIDERS = 1 / 3  # of a scan's surfaces; if more stand still, it is the wheels that spin
LATELY = 2.0  # s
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
        self._met_lately = 0.8  # of the samples that the keyframe could have seen
        self.repeatability = 0.7  # of all

    def rest(self) -> None:
        """This scan is not matched, so the next one starts from a keyframe of its own."""
        self._keyframe = None

    def match(self, view: DeskewedScan, moves: list[Move], duration: float) -> Matched:
        """What remains of the things that the vehicle may have done, made sharper. The first of
        `moves` is the reported one, and the last the widest."""
        scene, samples = self._scene, self._samples(view)
        if math.hypot(*moves[0].step.pose) > CRAWL * duration:
            samples = _without_riders(samples, view, moves[0].step.pose)
        if view.frame not in scene.latest or samples.shares.sum() < FEWEST:
            self.rest()
            return Matched(moves, Continuity.UNKNOWN)
        keyframe = self._keyframe or Keyframe(list(scene.latest.values()))
        before = keyframe.corner.inverse().compose(scene.pose)
        guesses = [Belief(before, SETTLED).moved(move.step) for move in moves]
        trial = Trial(keyframe, samples, guesses, [move.log_odds for move in moves])
        told, numbers, good = moves[0].step.pose, list(range(len(moves))), GOOD * self._met_lately
        stood_or_reversed = [before, before.compose(Pose(-told.x, -told.y, told.yaw))]
        trial.add([g.pose for g in guesses] + stood_or_reversed, numbers + numbers[-1:] * 2)
        for number in numbers:
            if trial.met < good:
                trial.search(number)

        self.rest()
        if keyframe.size >= FEWEST and self._is_strange(trial, samples):
            return Matched(moves, Continuity.BROKEN)
        news = min(duration / LATELY, 0.25)
        self._met_lately += news * (trial.met - self._met_lately)
        self.repeatability += news * (trial.hits / samples.shares.sum() - self.repeatability)
        if not _is_familiar(trial):
            return Matched(moves, Continuity.UNKNOWN)
        winners = trial.winners()
        worn = _wear(keyframe.pose.inverse().compose(winners[0].pose), view.time - keyframe.time)
        if worn < 1 and trial.met >= good and view.returns:
            self._keyframe = keyframe
        found = [
            Move(
                _step(before, fit, moves[fit.guess].step, duration, view),
                fit.odds - winners[0].odds,
            )
            for fit in winners
        ]
        return Matched(found, Continuity.SHOWN)

    def _samples(self, view: DeskewedScan) -> surfaces.Samples:
        outline, settings = view.outline, self.settings
        noise = NOISE if view.returns else (settings.range_noise, settings.bearing_noise)
        variances = noise[0] ** 2 + (noise[1] * outline.ranges) ** 2
        shares = outline.shares * (view.shape.solid & (outline.ranges < REACH))
        return surfaces.Samples(outline.points, variances, shares)

    def _is_strange(self, trial: Trial, samples: surfaces.Samples) -> bool:
        """It takes more to say so of a lidar whose scans seldom repeat anyway."""
        total = float(samples.shares.sum())
        as_told = max(fit.weights @ samples.shares for fit in trial.fits if fit.guess == 0)
        evidence = (trial.hits - total) * math.log(1 - min(self.repeatability, 0.9))
        return bool(not _is_familiar(trial) and as_told < STRANGE * total and evidence > JUMP)


def _is_familiar(trial: Trial) -> bool:
    return trial.hits > FEWEST - 1 and trial.met >= FAMILIAR


def _step(before: Pose, fit: Fit, told: Step, duration: float, view: DeskewedScan) -> Step:
    """Errors of matches to one keyframe do not add up, so each step bears only a share of one."""
    step = before.inverse().compose(fit.pose)
    information = surfaces.trusted(turned(fit.information, -before.yaw))
    share = min(max(_wear(step, duration), 1e-3), 1.0) if view.returns else 1.0
    noise = inverse(inverse(told.noise) + information / share)
    return Step(step, (noise + noise.T) / 2)


def _without_riders(samples: surfaces.Samples, view: DeskewedScan, told: Pose) -> surfaces.Samples:
    """A load that is not yet known for one would hold the vehicle still against its wheels."""
    if view.may_be_body is None:
        return samples
    shifts = told.transform(samples.points) - samples.points
    slides = np.abs((shifts * view.shape.tangents.conj()).real) > SLIDING * np.abs(shifts)
    riders = samples.shares * (~slides & view.may_be_body(samples.points - view.origin))
    if riders.sum() > MOST_RIDERS * samples.shares.sum():
        return samples
    return samples._replace(shares=samples.shares - riders)


def _wear(step: Pose, duration: float) -> float:
    return abs(step.position) / LIFE[0] + abs(step.yaw) / LIFE[1] + duration / LIFE[2]
