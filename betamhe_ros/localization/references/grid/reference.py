"""The occupancy grid as a reference."""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.geometry import Floats, Pose
from betamhe_ros.localization.motion.belief import Belief, diagonal, inverse, turned
from betamhe_ros.localization.motion.vehicle import loss_of, pose_rows
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.references import surfaces
from betamhe_ros.localization.references.grid.changes import Changes
from betamhe_ros.localization.references.grid.evidence import Beams, evidence_of, trace
from betamhe_ros.localization.references.grid.map import Grid
from betamhe_ros.localization.references.grid.search import Search
from betamhe_ros.localization.references.grid.walls import Walls
from betamhe_ros.localization.references.reference import (
    Evidence,
    Proposal,
    belief_of,
    distinct,
    log_chances,
)
from betamhe_ros.localization.references.sweep import Sweep, Work
from betamhe_ros.localization.sensing.scene import Scene
from betamhe_ros.localization.sensing.view import View
from betamhe_ros.localization.settings import LocalizerSettings

NOISE = (0.3, 0.001)  # cells, and m for each metre of range, between a return and its wall
SHARP = (0.1, 0.05)  # m and rad; from a vaguer prediction, returns meet the wrong walls
USUAL = 0.7  # of the share of samples that have lately met a wall
LATELY = 2.0  # s
SCALE = 0.3
ROUTINE = 0.5  # s between looks at what has changed
BLURS = (0.15**2, 0.1**2, 0.06**2, 0.03**2, 0.0, 0.0)  # for a candidate from a coarse search
SEEDS = (0.15, 0.04)  # m and rad apart
MAX_SEEDS = 1500
SAME_PLACE = (0.1, 0.03)  # m and rad within which two fits are one
VAGUE = np.diag([1 / 0.5**2, 1 / 0.5**2, 1 / 0.2**2])  # the information of a coarse candidate


class GridWalls:
    def __init__(self, grid: Grid, settings: LocalizerSettings) -> None:
        self.walls, self.met_lately, self.unwatched = Walls(grid), 0.5, 0.0
        self.changes, self._search, self._sweep = Changes(self.walls), Search(self.walls), Sweep()
        self._to_walls = self.walls.frame.inverse()
        self.configure(settings)

    def configure(self, settings: LocalizerSettings) -> None:
        self.settings, self.loss = settings, loss_of(settings)

    def observe(self, view: View, prediction: Belief) -> WallObservation:
        return WallObservation(self, view, self.inside(prediction))

    def propose(self, view: View, guess: Belief) -> list[Proposal]:
        if view.returns is None:
            return []
        guess = self.inside(guess)
        poses = surfaces.lattice(np.array(guess.pose), guess.covariance, SEEDS, MAX_SEEDS)
        order = np.argsort(-self._search.scores(poses, view))[:40].tolist()
        seeds = poses[distinct(poses, order, 1.2 * SEEDS[0], 1.2 * SEEDS[1])[:8]]
        return self._proposals(seeds, view, guess)

    def search(self, view: View, scene: Scene) -> list[Proposal] | None:
        if view.returns is None:
            return []
        poses = self._sweep.advance(scene.pose, lambda: self._candidates(view))
        return None if poses is None else self._proposals(poses, view, None)

    def forget(self) -> None:
        self._sweep.stop()

    def inside(self, belief: Belief) -> Belief:
        """In the frame of the walls."""
        frame = self._to_walls
        covariance = turned(belief.covariance, frame.yaw) if frame.yaw else belief.covariance
        return Belief(frame.compose(belief.pose), covariance)

    def samples(self, view: View) -> surfaces.Samples:
        outline = view.outline
        variances = (NOISE[0] * self.walls.cell) ** 2 + (NOISE[1] * outline.ranges) ** 2
        return surfaces.Samples(outline.points, variances, outline.shares * SCALE)

    def _candidates(self, view: View) -> Work:
        poses = yield from self._search.sweep(view)
        if not len(poses):
            return poses
        yield
        samples = self.samples(view)
        samples = surfaces.Samples(samples.points[::2], samples.variances[::2], samples.shares[::2])
        fits = surfaces.fit(self.walls, samples, poses[:80], poses[:80], VAGUE, BLURS[:4])
        scores = surfaces.soft(fits.squared) @ samples.shares
        scores = scores / samples.shares.sum() * 100 + self._search.scores(fits.poses, view)
        return fits.poses[distinct(fits.poses, np.argsort(-scores)[:40].tolist(), 0.2, 0.06)[:12]]

    def _proposals(self, seeds: Floats, view: View, guess: Belief | None) -> list[Proposal]:
        samples = self.samples(view)
        if not len(seeds) or not len(samples.points):
            return []
        means = seeds if guess is None else np.array(guess.pose)
        prior = VAGUE if guess is None else inverse(guess.covariance)
        fits = surfaces.fit(self.walls, samples, seeds, means, prior, BLURS[1:])
        order = np.argsort(-surfaces.soft(fits.squared) @ samples.shares).tolist()
        proposals = []
        for row in distinct(fits.poses, order, *SAME_PLACE):
            rows = surfaces.principal(fits.information[row], fits.gradients[row])[0]
            information = rows.T @ rows + prior
            chance = log_chances(
                fits.poses[row : row + 1],
                inverse(inverse(information) + diagonal(0.04**2, 0.04**2, 0.01**2))[None],
                guess.widened(0.04, 0.01) if guess else self._search.area,
            )
            pose, covariance = belief_of(fits.poses[row], information)
            evidence = evidence_of(self.walls, view, trace(self.walls, view, pose))
            frame = self.walls.frame
            belief = Belief(frame.compose(pose), turned(covariance, frame.yaw))
            proposals.append(Proposal(belief, chance.item(), evidence))
        return sorted(proposals, key=lambda proposal: -proposal.odds)


class WallObservation:
    firm = False  # much of a room looks the same from a little further on

    def __init__(self, grid: GridWalls, view: View, prediction: Belief) -> None:
        self._grid, self._view = grid, view
        self.rows: list[tuple[float, ...]] = []
        self.guess: Pose | None = None
        self._met = 0.0
        self._beams: Beams | None = None
        covariance = prediction.covariance
        narrowest = covariance.item(0) + covariance.item(4) - prediction.deviation**2
        self._seen = view.returns is not None and len(view.rays) > 0
        self.vague = narrowest > SHARP[0] ** 2 or prediction.heading_deviation > SHARP[1]
        if self._seen and not self.vague:
            self._fit(prediction, narrowest)
        self.matched = self._met > 0.1
        self.usual = self.matched and self._met >= USUAL * grid.met_lately

    def _fit(self, prediction: Belief, narrowest: float) -> None:
        grid, samples = self._grid, self._grid.samples(self._view)
        covariance, start = prediction.covariance, np.array([prediction.pose])
        position = min(prediction.deviation, SHARP[0]) ** 2
        blur = position + covariance.item(8) * self._view.outline.ranges**2
        blurs = (
            (blur, blur / 6, 0.0) if position + covariance.item(8) * 25 > 0.02**2 else (blur, 0.0)
        )
        fits = surfaces.fit(
            grid.walls, samples, start, start, inverse(covariance), blurs, grid.loss
        )
        self._met = float(surfaces.soft(fits.squared[0]) @ samples.shares / samples.shares.sum())
        frame = grid.walls.frame
        self.guess = frame.compose(Pose(*fits.poses[0].tolist()))
        rows, values = surfaces.principal(fits.information[0], fits.gradients[0])
        self.rows = pose_rows(self.guess, frame.yaw, rows.tolist(), values.tolist(), grid.settings)

    def sightings(self, weights: list[list[float]]) -> list[Sighting]:
        return []

    def evidence(self, belief: Belief) -> Evidence:
        if not self._seen:
            return Evidence({}, {})
        return evidence_of(self._grid.walls, self._view, self._traced(belief))

    def learn(self, belief: Belief, seconds: float) -> None:
        grid = self._grid
        if not self.rows:
            return
        grid.met_lately += (self._met - grid.met_lately) * min(seconds / LATELY, 0.5)
        grid.unwatched += seconds
        if self._beams is not None:
            lidar = grid.inside(belief).pose.transform(self._view.origin)
            grid.changes.note(self._view, lidar, self._beams, min(grid.unwatched, ROUTINE))
            grid.unwatched = 0.0

    def _traced(self, belief: Belief) -> Beams:
        self._beams = trace(self._grid.walls, self._view, self._grid.inside(belief).pose)
        return self._beams
