"""The occupancy grid as a reference."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence

import numpy as np

from betamhe_ros.localization.grid.association import GridAssociation
from betamhe_ros.localization.grid.beam_model import classify, log_likelihood_ratio, recognition
from betamhe_ros.localization.grid.changes import Changes
from betamhe_ros.localization.grid.map import Grid
from betamhe_ros.localization.grid.map_error import MapError
from betamhe_ros.localization.grid.repeats import SAME_DRIFT, Registered, Repeat
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.outputs import WallChanges
from betamhe_ros.localization.reference import Association, Fit, Proposal, RecentScan
from betamhe_ros.localization.solver import kernel_of
from betamhe_ros.localization.vehicle_model import Kind
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.correlative import GridSearch, Progress, search_near
from betamhe_ros.registration.gaussian import Belief, diagonal
from betamhe_ros.registration.geometry import Floats, Pose, placed, suppress_duplicates
from betamhe_ros.registration.icp import Kernel, Registration, Source, register, welsch_weight
from betamhe_ros.settings import LocalizerSettings

BASIN = (0.15, 0.06)  # m and rad of deviation; from a vaguer start, ICP meets the wrong walls
SEEDS = (0.12, 0.035)  # m and rad between the starts of ICP; closer results are the same
SPOT = (0.04, 0.01)  # m and rad within which the evidence is much the same
CANDIDATES, LOCAL_CANDIDATES = 16, 4  # that are refined, of a global search and of a local one
REFINING = 1e-3  # s that a typical computer takes for one
MEMORY = 2.0  # s over which the inlier ratio is averaged
LEARNING_PERIOD = 0.5  # s
_SEED = diagonal(SEEDS[0] ** 2, SEEDS[0] ** 2, SEEDS[1] ** 2) / 4
_ANYWHERE = diagonal(0.5**2, 0.5**2, 0.2**2)  # around a result of the global search


class GridReference:
    kind, max_residuals = Kind.LINEAR, 2

    def __init__(self, grid: Grid, settings: LocalizerSettings) -> None:
        self.walls = Walls(grid)
        self.error = MapError(depth=0.6 * grid.resolution)
        self.inlier_ratio = 0.5  # of the recent scans
        self._search = GridSearch(grid.cells, grid.resolution, grid.origin)
        self._changes = Changes(self.walls)
        self._unlearnt = 1.0  # s
        self._registered: Registered | None = None
        self.configure(settings)

    def configure(self, settings: LocalizerSettings) -> None:
        self._settings, self._kernel = settings, kernel_of(settings)

    @property
    def changes(self) -> WallChanges:
        return self._changes.found()

    def associate(self, scan: DeskewedScan, prediction: Belief, stride: float = 0.0) -> Association:
        if stride and self._registered and self._registered.serves(scan, prediction, stride):
            return Repeat(self._registered.association)
        # Along a corridor it may be as vague as it likes, and still find the walls at its sides.
        widest, covariance = prediction.deviation, prediction.covariance
        narrowest = covariance.item(0, 0) + covariance.item(1, 1) - widest**2
        lost = narrowest > BASIN[0] ** 2 or prediction.heading_deviation > BASIN[1]
        source = self._source(scan)
        found = None
        if source and not lost:
            found = self._register(source, prediction, None, self._kernel)
        known, ambiguous = (self.walls, self.error, self.inlier_ratio), lost or widest > BASIN[0]
        return GridAssociation(*known, scan, source, prediction, found, ambiguous, max(stride, 1.0))

    def shows_standstill(self, scan: DeskewedScan, belief: Belief) -> bool:
        return self._registered is not None and self._registered.shows_standstill(scan, belief)

    def propose(self, scan: DeskewedScan, guess: Belief) -> list[Proposal]:
        if not (source := self._source(scan)):
            return []
        found = _distinct(source, self._refined(source, self._seeds(source, guess), guess))
        wider = guess.widened(*SPOT)
        return [self._proposal(scan, source, e, wider.log_chance(e.widened(*SPOT))) for e in found]

    def search(self, recent: Sequence[RecentScan]) -> Generator[Progress, None, Floats]:
        return self._candidates(recent[0].scan)

    def verify(self, poses: Floats, recent: Sequence[RecentScan]) -> list[Proposal]:
        scan, proposals = recent[0].scan, []
        if not len(poses) or not (source := self._source(scan)):
            return []
        found = self._refined(source, poses, None)
        # Goods before a wall make optima that lie closer together than the search tells apart.
        seeds = self._seeds(source, _distinct(source, found)[0].widened(*SEEDS))
        for belief in _distinct(source, found + self._refined(source, seeds, None)):
            volume = math.sqrt(math.tau**3 * np.linalg.det(belief.widened(*SPOT).covariance))
            log_prior = math.log(volume / (math.tau * self._search.area))
            proposals.append(self._proposal(scan, source, belief, log_prior))
        best = max(proposals, key=lambda each: each.log_odds).belief.pose
        beams = classify(self.walls, scan.downsampled, source, best, self.error)
        gain = recognition(beams, scan.downsampled)
        return [each._replace(recognition=gain) for each in proposals]

    def learn(self, association: Association, belief: Belief, seconds: float) -> None:
        self._unlearnt += seconds
        if not isinstance(association, GridAssociation):
            return
        source, found, before = association.source, association.found, self._registered
        complete = association.fit is Fit.COMPLETE
        self._registered = Registered(association, belief) if complete else None
        if not source or not found:
            return
        elapsed = abs(association.scan.time - before.association.scan.time) if before else seconds
        self.inlier_ratio += min(elapsed / MEMORY, 0.5) * (
            association.inlier_ratio - self.inlier_ratio
        )
        if self._unlearnt >= LEARNING_PERIOD and association.fit > Fit.NONE:
            depth, seconds = self.error.depth, min(self._unlearnt, 1.0)
            self.error, self._unlearnt = self.error.updated(source, found, seconds), 0.0
            if abs(self.error.depth - depth) > SAME_DRIFT:  # the same scan would now fit otherwise
                self._registered = None
        if self._changes.is_due(association.scan.time):
            self._changes.note(association.scan.time, association.beams(belief.pose))

    def _source(self, scan: DeskewedScan) -> Source | None:
        if scan.returns is None or not len(scan.returns.points):
            return None
        return self.error.source(scan.downsampled, self.walls.cell, self._settings)

    def _register(
        self, source: Source, prior: Belief, start: Belief | None, kernel: Kernel
    ) -> Registration:
        return register(
            source, self.walls, prior, start=start, kernel=kernel,
            depth=self.error.depth, depth_variance=self.error.covariance.item(0),
        )  # fmt: skip

    def _candidates(self, scan: DeskewedScan) -> Generator[Progress, None, Floats]:
        if not (source := self._source(scan)):
            return np.empty((0, 3))
        poses = yield from self._search.search(source.points - scan.origin, scan.origin, CANDIDATES)
        yield from self.walls.prepare(placed(poses, source.points))
        yield Progress(REFINING * (len(poses) + LOCAL_CANDIDATES), 1.0)
        return poses

    def _seeds(self, source: Source, guess: Belief) -> Floats:
        return search_near(source, self.walls, guess, SEEDS, LOCAL_CANDIDATES, self.error.depth)

    def _refined(self, source: Source, seeds: Floats, guess: Belief | None) -> list[Registration]:
        found = []
        for seed in map(Pose._make, seeds.tolist()):
            prior, start = guess or Belief(seed, _ANYWHERE), Belief(seed, _SEED)
            found.append(self._register(source, prior, start, welsch_weight))
        return found

    def _proposal(
        self, scan: DeskewedScan, source: Source, belief: Belief, log_prior: float
    ) -> Proposal:
        beams = classify(self.walls, scan.downsampled, source, belief.pose, self.error)
        hits = float(beams.classes[0] @ beams.weights / (beams.weights.sum() + 1e-9))
        return Proposal(belief, log_prior, log_likelihood_ratio(beams), explained=hits)


def _distinct(source: Source, found: list[Registration]) -> list[Belief]:
    """The best first."""
    order = np.argsort([-each.weights @ source.information_weights for each in found]).tolist()
    poses = np.array([each.pose for each in found])
    return [found[row].belief for row in suppress_duplicates(poses, order, *SEEDS, len(found))]
