"""The occupancy grid as a reference."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.localization.factors import FactorKind
from betamhe_ros.localization.fit import Fit
from betamhe_ros.localization.grid.association import GridAssociation, KnownWalls, VagueAssociation
from betamhe_ros.localization.grid.changes import Changes
from betamhe_ros.localization.grid.fitted import LEAD_MODEL, VIEW_MODEL
from betamhe_ros.localization.grid.likelihoods import RIVALS
from betamhe_ros.localization.grid.map import Grid
from betamhe_ros.localization.grid.map_error import MapError
from betamhe_ros.localization.grid.places import best_places
from betamhe_ros.localization.grid.rays import Rays
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.keyframes import Novelty
from betamhe_ros.localization.outputs import WallChanges
from betamhe_ros.localization.reference import Association, Proposal, Proposals, Search, Unmatched
from betamhe_ros.localization.solver import kernel_of
from betamhe_ros.localization.stretch import Stretch
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.correlative import search_near
from betamhe_ros.registration.gaussian import Belief, diagonal
from betamhe_ros.registration.geometry import Pose, suppress_duplicates
from betamhe_ros.registration.grid_search import GridSearch
from betamhe_ros.registration.icp import Kernel, Registration, Source, register, welsch_weight
from betamhe_ros.settings import LocalizerSettings

# From a prediction with wider standard deviations, ICP may meet the wrong walls.
BASIN_POSITION = 0.15  # m
BASIN_HEADING = 0.06  # rad
# Starts of ICP lie this far apart, and results that are closer are the same.
SEED_DISTANCE = 0.12  # m
SEED_ANGLE = 0.035  # rad
SEED_COUNT = 4  # from a search near a guess

CARRIED_PLACES = 4  # of one global search are tried again by the next
FIRST_INLIER_RATIO = 0.5  # that is taken as usual, until scans have shown otherwise
INLIER_RATIO_MEMORY = 2.0  # s

_SEED_COVARIANCE = diagonal(SEED_DISTANCE**2, SEED_DISTANCE**2, SEED_ANGLE**2) / 4


class GridReference:
    name = "grid"
    factor_kind = FactorKind.POSE
    max_factors = 2
    # Among racks, one of several rivals would sooner or later fit some goods better than the true
    # place does. So rivals are compared by each search afresh, and only a clear leader is followed.
    max_followed = 1
    always_matches = True
    needs_this_scan = False

    def __init__(self, grid: Grid, settings: LocalizerSettings) -> None:
        self._walls = Walls(grid)
        self._resolution = grid.resolution
        self._search = GridSearch(grid.cells, grid.resolution, grid.origin)
        self._changes = Changes(self._walls)
        self.configure(settings)
        self.restart()

    @property
    def changes(self) -> WallChanges:
        return self._changes.found()

    def configure(self, settings: LocalizerSettings) -> None:
        self._settings = settings
        self._kernel = kernel_of(settings)

    def restart(self) -> None:
        """Forget what was learnt from a pose that may have been wrong."""
        error = MapError.at_first(self._resolution)
        self._known = KnownWalls(self._walls, error, FIRST_INLIER_RATIO)
        self._last_learnt: GridAssociation | None = None
        self._odometry_frames: list[Pose] = []  # in the map, as the last search's leaders had it

    def associate(
        self,
        scan: DeskewedScan,
        prediction: Belief,
        novelty: Novelty = Novelty.NEW_VIEW,
        fit_of_others: Fit = Fit.NONE,
    ) -> Association:
        if novelty <= Novelty.REPEAT and self._last_learnt:
            return Unmatched(Fit.REPEATED, invites_search=self._last_learnt.invites_search)
        source = self._source(scan)
        if source is None:
            return Unmatched(Fit.NONE)
        is_keyframe = novelty is Novelty.NEW_VIEW
        # Along a corridor it may be as vague as it likes, and still find the walls at its sides.
        widest = prediction.deviation
        total_variance = prediction.covariance.item(0, 0) + prediction.covariance.item(1, 1)
        narrowest = math.sqrt(max(total_variance - widest**2, 0.0))
        if narrowest > BASIN_POSITION or prediction.heading_deviation > BASIN_HEADING:
            return VagueAssociation(self._known, scan, source, is_keyframe)
        registration = self._register(source, prediction, None, self._kernel)
        is_ambiguous = widest > BASIN_POSITION
        return GridAssociation(
            self._known, scan, source, prediction, registration, is_ambiguous, is_keyframe
        )

    def propose(self, scan: DeskewedScan, guess: Belief) -> Proposals:
        source = self._source(scan)
        if source is None:
            return Proposals()
        wider = guess.widened(SEED_DISTANCE, SEED_ANGLE)
        places = []
        for belief in self._optima_within(source, guess):
            # An optimum stands for all the poses from which ICP would reach it.
            log_share = wider.log_chance(belief.widened(SEED_DISTANCE, SEED_ANGLE))
            evidence = VIEW_MODEL.evidence(self._known.beams(scan, source, belief.pose))
            places.append(Proposal(belief, log_share, evidence))
        return Proposals(places)

    def search(self, stretch: Stretch, expected: Pose | None) -> Search:
        began_at = stretch.newest.pose
        rays = self._joined(stretch)
        if rays is None:
            return Proposals()
        seeds = [frame.compose(began_at) for frame in self._odometry_frames]
        seeds += [expected] if expected else []
        walls, error, _ = self._known
        places = yield from best_places(
            self._search, walls, error, rays, np.reshape(seeds, (-1, 3))
        )
        if not len(places.poses):
            return Proposals()

        log_odds = LEAD_MODEL.log_odds(places.totals, rays.surfaces.sum())
        ranking = np.argsort(-log_odds, kind="stable")[:RIVALS]
        frames = [
            Pose(*pose).compose(began_at.inverse()) for pose in places.poses[ranking].tolist()
        ]
        self._odometry_frames = frames[:CARRIED_PLACES]
        proposals = [
            Proposal(Belief(frame.compose(stretch.newest.pose), _SEED_COVARIANCE), each)
            for frame, each in zip(frames, log_odds[ranking].tolist(), strict=True)
        ]
        proposals[0] = self._sharpened(proposals[0], stretch.newest.scan)
        # The odds are against none of these places being right. That may be so at a place which
        # looks the same, on another floor or among changed goods, and so it is no unrelated place.
        return Proposals(proposals, unlisted=0.0)

    def learn(
        self, association: Association, belief: Belief, novelty: Novelty, seconds: float
    ) -> None:
        if not isinstance(association, GridAssociation):
            return
        walls, error, usual_inlier_ratio = self._known
        time = association.scan.time
        elapsed = abs(time - self._last_learnt.scan.time) if self._last_learnt else seconds
        share = min(elapsed / INLIER_RATIO_MEMORY, 0.5)
        usual_inlier_ratio += share * (association.inlier_ratio - usual_inlier_ratio)
        if novelty is Novelty.NEW_VIEW:
            if association.fit > Fit.NONE:
                error = error.updated(association.source, association.registration)
            if self._changes.is_due(time):
                self._changes.note(time, association.beams(belief.pose))
        self._known = KnownWalls(walls, error, usual_inlier_ratio)
        self._last_learnt = association

    def _source(self, scan: DeskewedScan) -> Source | None:
        if scan.returns is None or not len(scan.returns.points):
            return None
        return self._known.error.source(scan.downsampled, self._known.walls.cell, self._settings)

    def _joined(self, stretch: Stretch) -> Rays | None:
        """Return the keyframes and the newest scan as one view, in the newest scan's frame."""
        newest = stretch.newest
        views = []
        for placed in [newest, *[each for each in stretch.keyframes if each is not newest]]:
            source = self._source(placed.scan)
            if source is not None:
                rays = Rays.of_scan(placed.scan.downsampled, source)
                views.append(rays.seen_from(newest.pose.step_to(placed.pose)))
        return Rays.joined(views) if views else None

    def _sharpened(self, place: Proposal, scan: DeskewedScan) -> Proposal:
        """Register the newest scan at a place that a whole stretch has found."""
        source = self._source(scan)
        if source is None:
            return place
        belief = self._register(source, place.belief, None, welsch_weight).belief
        evidence = VIEW_MODEL.evidence(self._known.beams(scan, source, belief.pose))
        return Proposal(belief, place.log_odds, evidence)

    def _optima_within(self, source: Source, guess: Belief) -> list[Belief]:
        """Run ICP from the guess itself and from the best poses around it. The best comes first."""
        walls, error, _ = self._known
        spacing = (SEED_DISTANCE, SEED_ANGLE)
        seeds = search_near(source, walls, guess, spacing, SEED_COUNT, error.depth)
        found = [
            self._register(source, guess, Belief(seed, _SEED_COVARIANCE), welsch_weight)
            for seed in [guess.pose, *map(Pose._make, seeds.tolist())]
        ]
        inliers = np.array([each.weights @ source.information_weights for each in found])
        poses = np.array([each.pose for each in found])
        distinct = suppress_duplicates(poses, np.argsort(-inliers).tolist(), *spacing, len(found))
        return [found[row].belief for row in distinct]

    def _register(
        self, source: Source, prior: Belief, start: Belief | None, kernel: Kernel
    ) -> Registration:
        walls, error, _ = self._known
        return register(
            source,
            walls,
            prior,
            start=start,
            kernel=kernel,
            depth=error.depth,
            depth_variance=error.depth_variance,
        )
