"""The occupancy grid as a reference."""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.grid.evidence import evidence_of, trace
from betamhe_ros.localization.grid.map import Grid
from betamhe_ros.localization.grid.observation import Knowledge, WallObservation
from betamhe_ros.localization.grid.search import Search
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.references import surfaces
from betamhe_ros.localization.references.reference import (
    MAX_RIVALS,
    Proposal,
    belief_of,
    distinct,
    log_chances,
)
from betamhe_ros.localization.references.sweep import Sweep, Work
from betamhe_ros.localization.scene import Scene
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief, diagonal, inverse, turned
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings

COARSE_BLURS = (0.15**2, 0.1**2, 0.06**2, 0.03**2)  # for a candidate from the whole grid
BLURS = (0.1**2, 0.06**2, 0.03**2, 0.0, 0.0)  # for one near a guess; a refined one skips two
VAGUE = inverse(diagonal(0.5**2, 0.5**2, 0.2**2))  # the information of a coarse candidate
SEEDS = (0.15, 0.04)  # m and rad apart, around a guess
FINE_SEEDS = (0.05, 0.008)  # and around a coarse candidate, over these deviations:
FINE_SPREAD = diagonal(0.1**2, 0.1**2, 0.01**2)
MAX_SEEDS = 1000
SHORTLIST = 2 * MAX_RIVALS  # candidates whose evidence is weighed
FIT_SCORE = 100.0  # what a perfect fit adds to a candidate's coarse score
PLAUSIBLE = -12.0  # the log odds at which a candidate is worth fitting to the newest view
SAME_PLACE = (0.1, 0.03)  # m and rad within which two fits are one
SPOT = (0.04, 0.01)  # m and rad within which the evidence is much the same


class GridWalls:
    def __init__(self, grid: Grid, settings: LocalizerSettings) -> None:
        self.walls = Walls(grid)
        self.known = Knowledge(self.walls, settings)
        self.changes, self._search, self._sweep = self.known.changes, Search(self.walls), Sweep()

    def configure(self, settings: LocalizerSettings) -> None:
        self.known.configure(settings)

    def observe(self, view: DeskewedScan, prediction: Belief) -> WallObservation:
        return WallObservation(self.known, view, prediction)

    def propose(self, view: DeskewedScan, guess: Belief) -> list[Proposal]:
        if view.returns is None:
            return []
        guess = self.walls.inside(guess)
        poses = surfaces.lattice(np.array(guess.pose), guess.covariance, SEEDS, MAX_SEEDS)
        order = np.argsort(-self._search.scores(poses, view))[: 3 * SHORTLIST].tolist()
        apart = distinct(poses, order, 1.2 * SEEDS[0], 1.2 * SEEDS[1])
        return self._proposals(poses[apart[:MAX_RIVALS]], view, guess)

    def search(self, view: DeskewedScan, scene: Scene) -> list[Proposal] | None:
        if view.returns is None:
            return []
        poses = self._sweep.advance(scene.pose, lambda: self._candidates(view))
        return None if poses is None else self._proposals(poses, view, None)

    def forget(self) -> None:
        self._sweep.stop()

    def _candidates(self, view: DeskewedScan) -> Work:
        """From coarse to fine, with fewer poses at each stage."""
        poses = yield from self._search.sweep(view)
        if not len(poses):
            return poses
        points, variances, shares = self.walls.samples(view)
        samples = surfaces.Samples(points[::2], variances[::2], shares[::2])
        yield from self.walls.prepare(surfaces.placed(poses, points))
        yield
        fits = surfaces.fit(self.walls, samples, poses, poses, VAGUE, COARSE_BLURS)
        met = surfaces.soft(fits.squared) @ samples.shares / samples.shares.sum()
        order = np.argsort(-FIT_SCORE * met - self._search.scores(fits.poses, view))
        best = distinct(fits.poses, order[: 3 * SHORTLIST].tolist(), *SEEDS)[:SHORTLIST]
        seeds = np.vstack([fits.poses[best], self._around(poses[0], samples)])
        yield
        weighed = self._proposals(seeds, view, None)[: MAX_RIVALS + 2]
        kept = [self.walls.inside(each.belief).pose for each in weighed if each.odds > PLAUSIBLE]
        if kept:
            yield
        return np.array(kept).reshape(-1, 3)

    def _around(self, pose: Floats, samples: surfaces.Samples) -> Floats:
        """The sharpest peaks near a coarse one. Where goods are stacked, a fit that starts wide
        settles on them, and slides off the walls that are left."""
        poses = surfaces.lattice(pose, FINE_SPREAD, FINE_SEEDS, MAX_SEEDS)
        misses = self.walls.misses(surfaces.placed(poses, samples.points))
        order = np.argsort(-np.exp(-0.5 * misses / FINE_SEEDS[0] ** 2) @ samples.shares)
        return poses[distinct(poses, order[: 5 * SHORTLIST].tolist(), *SAME_PLACE)[:MAX_RIVALS]]

    def _proposals(self, seeds: Floats, view: DeskewedScan, guess: Belief | None) -> list[Proposal]:
        """`seeds` and `guess` are in the frame of the walls."""
        walls, samples = self.walls, self.walls.samples(view)
        if not len(seeds) or not len(samples.points):
            return []
        means = seeds if guess is None else np.array(guess.pose)
        prior = VAGUE if guess is None else inverse(guess.covariance)
        fits = surfaces.fit(walls, samples, seeds, means, prior, BLURS if guess else BLURS[2:])
        order = np.argsort(-surfaces.soft(fits.squared) @ samples.shares).tolist()
        before = guess.widened(*SPOT) if guess else self._search.area
        proposals = []
        for row in distinct(fits.poses, order, *SAME_PLACE):
            information = surfaces.trusted(fits.information[row]) + prior
            pose, covariance = fitted = belief_of(fits.poses[row], information)
            spot = inverse(fitted.widened(*SPOT).covariance)
            chance = log_chances(fits.poses[row : row + 1], spot[None], before).item()
            belief = Belief(walls.frame.compose(pose), turned(covariance, walls.frame.yaw))
            evidence = evidence_of(walls, view, trace(walls, view, pose))
            proposals.append(Proposal(belief, chance, evidence))
        return sorted(proposals, key=lambda proposal: -proposal.odds)
