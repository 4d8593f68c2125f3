"""The places on a grid where a stretch of driving fits best."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.grid.beam_model import Outcome, classify
from betamhe_ros.localization.grid.map_error import MapError
from betamhe_ros.localization.grid.rays import Rays
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.registration.correlative import Progress
from betamhe_ros.registration.geometry import Floats, placed, suppress_duplicates
from betamhe_ros.registration.grid_search import SAME_PLACE_ANGLE, SAME_PLACE_DISTANCE, GridSearch

RIVALS = 20  # places that a search keeps
CANDIDATES = 32  # that are refined, since some end at the same place
REFINING_RAYS = 150
# In m, for the iterations of ICP in turn. A return before a wall may be on goods, and must not draw
# the pose toward them, so its kernel is the narrower one.
WIDTHS_BEHIND = (0.15, 0.1, 0.07, 0.05, 0.04)
WIDTHS_BEFORE = (0.075, 0.05, 0.035, 0.03, 0.03)
STEP_DEVIATIONS = np.array([0.2, 0.2, 0.05, 0.02])  # of x, y, yaw and scale in one iteration
SCALE_DEVIATION = 0.015  # by which ranges may read long or short, until that has been learnt
NEIGHBOUR_DISTANCE = 0.22  # m; goods before a wall make optima that lie this close together
COST_PER_RAY = 1.5e-6  # s that a typical computer takes to refine and classify one at one place


class Places(NamedTuple):
    """Poses of the vehicle at the end of a stretch, and how the stretch fits at each."""

    poses: Floats  # rows of x, y and yaw
    scales: Floats  # by which the stretch is enlarged to fit
    totals: Floats  # how much surface had each `Outcome`, with a row for each pose

    def joined(self, other: Places) -> Places:
        return Places._make(np.concatenate(columns) for columns in zip(self, other, strict=True))

    def only(self, rows: list[int]) -> Places:
        return Places._make(column[rows] for column in self)

    def distinct(self, count: int) -> Places:
        """Keep, of places that lie together, the one that is likeliest to lie on the walls.

        Goods stand before walls and never behind them. So where a pose lays the goods on the walls,
        the real walls come to lie behind.
        """
        beyond = self.totals[:, Outcome.BEHIND] + self.totals[:, Outcome.THROUGH]
        order = np.argsort(2 * beyond - self.totals[:, Outcome.HIT], kind="stable").tolist()
        return self.only(
            suppress_duplicates(self.poses, order, SAME_PLACE_DISTANCE, SAME_PLACE_ANGLE, count)
        )


def best_places(
    search: GridSearch, walls: Walls, error: MapError, rays: Rays, seeds: Floats
) -> Generator[Progress, None, Places]:
    """Search the whole grid. `seeds` are poses that are tried whatever the search finds."""
    found = yield from search.search(rays.ends, rays.lidars, CANDIDATES)
    poses = np.concatenate([seeds, found])
    if not len(poses):
        return Places(poses, np.empty(0), np.empty((0, len(Outcome))))
    places = yield from _fitted(walls, error, rays, poses)
    places = places.distinct(len(poses))

    directions = np.arange(8) * np.pi / 4
    ring = NEIGHBOUR_DISTANCE * np.column_stack(
        [np.cos(directions), np.sin(directions), np.zeros(8)]
    )
    neighbours = yield from _fitted(walls, error, rays, places.poses[0] + ring)
    return places.joined(neighbours).distinct(len(poses))


def _fitted(
    walls: Walls, error: MapError, rays: Rays, poses: Floats
) -> Generator[Progress, None, Places]:
    yield from walls.prepare(placed(poses, rays.ends))
    poses, scales = refine(walls, error, rays.thinned(REFINING_RAYS), poses)
    totals = classify(walls, rays, poses, error, scales).totals
    yield Progress(COST_PER_RAY * len(poses) * len(rays.ends), share=1.0)
    return Places(poses, scales, totals)


def refine(walls: Walls, error: MapError, rays: Rays, poses: Floats) -> tuple[Floats, Floats]:
    """Run point-to-line ICP from all poses at once, and return the poses and their scales.

    The tracker's ICP takes one pose at a time, and works out a covariance that is not needed here.
    """
    poses = poses.copy()
    scales = np.ones(len(poses))
    prior_information = np.diag(STEP_DEVIATIONS**-2 + [0, 0, 0, SCALE_DEVIATION**-2])
    for behind, before in zip(WIDTHS_BEHIND, WIDTHS_BEFORE, strict=True):
        turns = (scales * np.exp(1j * poses[:, 2]))[:, None]
        positions = poses[:, :1] + 1j * poses[:, 1:2]
        arms = turns * rays.ends
        pairs = walls.correspond(positions + arms, positions + turns * rays.lidars, error.depth)
        variances = np.where(pairs.residuals > 0, before, behind) ** 2 + rays.variances
        weights = np.exp(-0.5 * pairs.squared_distances / variances) * rays.surfaces / variances

        levers = pairs.normals * arms.conj()
        by_scale = levers.real + np.where(weights > 0, pairs.residuals, 0.0)  # as in `MapError`
        jacobians = np.stack([pairs.normals.real, pairs.normals.imag, levers.imag, by_scale], 1)
        weighted = jacobians * weights[:, None]
        information = weighted @ jacobians.transpose(0, 2, 1) + prior_information
        gradients = weighted @ pairs.residuals[..., None]
        gradients[:, 3, 0] -= (scales - 1) / SCALE_DEVIATION**2
        steps = np.linalg.solve(information, gradients)[..., 0]
        poses += steps[:, :3]
        scales += steps[:, 3]
    return poses, scales
