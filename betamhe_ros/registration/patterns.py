"""The pattern matcher: lay a few points on a map of many, without knowing which is which.

Poses are rows of x, y and yaw. A `tolerance` is how far each point may be from its landmark.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from betamhe_ros.registration.correlative import Progress
from betamhe_ros.registration.gaussian import Belief, inverse
from betamhe_ros.registration.geometry import Floats, Indices, Points, offsets, placed
from betamhe_ros.registration.icp import welsch_weight
from betamhe_ros.registration.rasters import flat_indices

ANY_LANDMARK, NO_LANDMARK = -1, -2  # the label of a point without an id, and of an unknown id
MAX_POINTS = 15  # the first so many, from which pairs are formed
MIN_BASELINE = 0.25  # m; a shorter pair says too little about the heading
GATE = 20.0  # the squared Mahalanobis distance within which a pose is near a guess
MAX_PAIRINGS = 60  # of a point with a landmark, around a guess
NEIGHBOURS = 24  # of each landmark, with which it forms a pair in the index
MAX_TRIALS, MIN_PAIRS = 15_000, 4  # a search ends after so many poses, from at least so many pairs
SHORTLIST = 60  # poses that are looked at closely
CELL, MAX_CELLS = 0.25, 2_000  # m, and cells along a side, of a raster of where landmarks are
TRIAL = 2e-6  # s that a typical computer takes for one pose
ITERATIONS = 3  # of reweighted Gauss-Newton; the poses start close
ANYWHERE = np.diag([1e-2, 1e-2, 0.1])  # the information of a pose that may be anywhere


class Pattern(NamedTuple):
    """Points to lay on the map, the likeliest first."""

    points: Points
    rays: Points  # along which each was seen
    radial: Floats  # m, the standard deviation along that ray
    tangential: Floats  # m, and across it
    labels: Indices  # the landmark that each is known to be, or `ANY_LANDMARK`

    @classmethod
    def of(cls, points: Points, noise: Floats | float) -> Pattern:
        """Unnamed points, with the same noise in all directions."""
        deviations = np.full(len(points), noise, dtype=float)
        return cls(points, points, deviations, deviations, np.full(len(points), ANY_LANDMARK))

    @property
    def tolerances(self) -> Floats:
        return 3 * np.maximum(self.radial, self.tangential)


class Alignments(NamedTuple):
    """A row for each pose."""

    poses: Floats
    information: Floats  # 3×3 each
    landmarks: Indices  # the nearest to each point
    mahalanobis_squared: Floats  # of each point; infinite if another has that landmark


class PatternMatcher:
    def __init__(self, landmarks: Points, neighbours: int = NEIGHBOURS) -> None:
        from scipy.spatial import cKDTree

        self._landmarks, self.tree = landmarks, cKDTree(_rows(landmarks))
        self._random, self._neighbours = np.random.default_rng(0), neighbours

    def within(self, centre: complex, radius: float) -> Indices:
        """The landmarks within `radius` of `centre`, in the map's order."""
        found = self.tree.query_ball_point((centre.real, centre.imag), radius, return_sorted=True)
        return np.array(found, dtype=np.intp)

    def nearest(self, points: Points) -> tuple[Floats, Indices]:
        """For each point, the distance to the nearest landmark, and that landmark."""
        return self.tree.query(_rows(points))

    def search_near(self, pattern: Pattern, guess: Belief, count: int = 16) -> Floats:
        """The guess, moved as little as lays one point on a landmark, or laid on two."""
        pose, points, tolerances = guess.pose, pattern.points[:MAX_POINTS], pattern.tolerances
        if not len(points):
            return np.empty((0, 3))
        seen, tolerances = pose.transform(points), tolerances[:MAX_POINTS]
        radius = np.abs(points).max() + math.sqrt(GATE) * guess.deviation + tolerances.max()
        around = self._landmarks[self.within(pose.position, radius)]
        # One step of a Kalman filter for each pairing
        arms = 1j * (seen - pose.position)
        jacobians = np.zeros((len(points), 2, 3))
        jacobians[:, 0, 0] = jacobians[:, 1, 1] = 1.0
        jacobians[:, 0, 2], jacobians[:, 1, 2] = arms.real, arms.imag
        spread = jacobians @ guess.covariance
        noise = (tolerances / 3)[:, None, None] ** 2 * np.eye(2)
        innovations = _rows(around - seen[:, None])
        pulls = innovations @ inverse(spread @ jacobians.transpose(0, 2, 1) + noise)
        squared = (pulls * innovations).sum(axis=2)
        best = squared.ravel().argsort()[:MAX_PAIRINGS]
        which, onto = np.unravel_index(best[squared.ravel()[best] < GATE], squared.shape)
        point, landmark = points[which], around[onto]
        yaws = pose.yaw + (pulls[which, onto] * spread[which, :, 2]).sum(axis=1)

        lengths = np.abs(point[:, None] - point)
        misfits = np.abs(np.abs(landmark[:, None] - landmark) - lengths)
        fitting = (misfits < tolerances[which]) & (lengths > MIN_BASELINE)
        i, j = np.nonzero(fitting & (which[:, None] < which))
        paired = _laid_on_two(point[i], point[j], landmark[i], landmark[j])
        strayed = offsets(paired, np.array(pose))
        slack = inverse(guess.widened(tolerances.min(), 0.02).covariance)
        paired = paired[(strayed @ slack * strayed).sum(axis=1) < GATE]
        poses = np.vstack([_laid(point, landmark, yaws), paired])
        return self._most_inliers(poses, points, tolerances, 1, count)

    def search(
        self, pattern: Pattern, least: int = 3, count: int = 16
    ) -> Generator[Progress, None, Floats]:
        """RANSAC over pairs: lay two points on every two landmarks that are as far apart.

        One true pair finds the pose, and every rival that the map's repeats give it. Returns the
        best `count` poses that have at `least` so many inliers.
        """
        (first, second, lengths), points = self._pairs, pattern.points
        a, b = np.triu_indices(min(len(points), MAX_POINTS), k=1)
        shuffled = self._random.permutation(len(a))  # so that a later search tries others
        a, b, tolerances = a[shuffled], b[shuffled], pattern.tolerances
        wanted, slack = np.abs(points[a] - points[b]), np.maximum(tolerances[a], tolerances[b])
        low = lengths.searchsorted(wanted - slack)
        counts = lengths.searchsorted(wanted + slack) - low
        useful = ((counts > 0) & (wanted > MIN_BASELINE)).nonzero()[0]
        useful = useful[: max(int(counts[useful].cumsum().searchsorted(MAX_TRIALS)), MIN_PAIRS)]
        ends = counts[useful].cumsum()
        total, shortlist = int(ends[-1]) if len(ends) else 0, [np.empty((0, 3))]
        for numbers in np.array_split(np.arange(total), total // 2500 + 1):
            which = ends.searchsorted(numbers, side="right")
            pair = useful[which]
            rows = low[pair] + ends[which] - 1 - numbers
            poses = _laid_on_two(points[a[pair]], points[b[pair]], first[rows], second[rows])
            shortlist.append(self._at_a_glance(poses, points))
            yield Progress(TRIAL * len(numbers), numbers.max(initial=0) / (total + 1))
        poses = self._at_a_glance(np.vstack(shortlist), points)
        return self._most_inliers(poses, points, tolerances, least, count)

    def align(
        self, pattern: Pattern, poses: Floats, prior: Belief | None = None,
        moved: Mapping[int, complex] | None = None,
    ) -> Alignments:  # fmt: skip
        """Refine poses by point-to-point ICP. A landmark that has `moved` by some offset may be
        at either of its places."""
        points, rays, radial, tangential, labels = pattern
        directions, poses = np.exp(1j * np.angle(rays)), poses.copy()
        prior_information = ANYWHERE if prior is None else inverse(prior.covariance)
        for iteration in range(ITERATIONS + 1):
            rotations = np.exp(1j * poses[:, 2:])
            arms = rotations * points
            seen = arms + (poses[:, :1] + 1j * poses[:, 1:2])
            if iteration % 2 == 0:
                landmarks = np.where(labels >= 0, labels, self.nearest(seen)[1])
            misses = self._landmarks[landmarks] - seen
            for landmark, shift in (moved or {}).items():
                misses[(landmarks == landmark) & (np.abs(misses + shift) < np.abs(misses))] += shift
            # Whitened, as complex numbers: along the ray, and across it
            axes = np.conj(rotations * directions)
            shifts = np.stack([axes, 1j * axes, 1j * arms * axes], axis=-1)
            jacobians = shifts.real / radial[:, None] + 1j * shifts.imag / tangential[:, None]
            errors = (misses * axes).real / radial + 1j * (misses * axes).imag / tangential
            squared = _one_to_one(np.abs(errors) ** 2, landmarks, labels)
            weighted = np.conj(jacobians) * welsch_weight(squared)[..., None]
            information = (weighted.transpose(0, 2, 1) @ jacobians).real + prior_information
            if iteration < ITERATIONS:
                gradients = (weighted * errors[..., None]).real.sum(axis=1)
                if prior is not None:
                    gradients -= offsets(poses, np.array(prior.pose)) @ prior_information
                poses += np.linalg.solve(information, gradients[..., None])[..., 0]
        return Alignments(poses, information, landmarks, squared)

    @cached_property
    def _pairs(self) -> tuple[Points, Points, Floats]:
        """Each landmark with each of its neighbours, ordered by the distance between them."""
        ranks = np.arange(1, min(self._neighbours + 1, len(self._landmarks)) + 1)
        lengths, neighbours = self.tree.query(self.tree.data, k=ranks)
        order = lengths[:, 1:].ravel().argsort(kind="stable")
        first = np.repeat(self._landmarks, len(ranks) - 1)
        second = self._landmarks[neighbours[:, 1:].ravel()]
        return first[order], second[order], lengths[:, 1:].ravel()[order]

    @cached_property
    def _raster(self) -> tuple[Any, complex, float]:
        """3 in a landmark's cell, 2 beside it and 0 round the rim; its corner; its cell."""
        cell = max(CELL, np.ptp(self.tree.data, axis=0).max() / MAX_CELLS)
        corner = complex(*self.tree.mins) - cell * (2 + 2j)
        j, i = _rows((self._landmarks - corner) / cell).astype(np.intp).T
        raster, around = np.zeros((i.max() + 3, j.max() + 3), dtype=np.uint8), np.arange(-1, 2)
        raster[i[:, None, None] + around[:, None], j[:, None, None] + around] = 2
        raster[i, j] = 3
        return raster, corner, cell

    def _at_a_glance(self, poses: Floats, points: Points) -> Floats:
        if len(poses) <= SHORTLIST:
            return poses
        raster, corner, cell = self._raster
        close = raster.take(flat_indices((placed(poses, points) - corner) / cell, raster.shape))
        return poses[np.argsort(-close.sum(axis=1, dtype=int), kind="stable")[:SHORTLIST]]

    def _most_inliers(
        self, poses: Floats, points: Points, tolerances: Floats, least: int, count: int
    ) -> Floats:
        """Those that lay the most points near landmarks, no two of them in the same way."""
        if not len(poses):
            return poses
        distances, landmarks = self.nearest(placed(poses, points))
        close = distances < 2 * tolerances
        support = np.where(close, 1 - (distances / tolerances) ** 2 / 8, 0.0).sum(axis=1)
        enough = (close.sum(axis=1) >= least).nonzero()[0]
        chosen: dict[bytes, int] = {}
        assignments = np.where(distances < tolerances, landmarks, -1)
        for row in enough[np.argsort(-support[enough], kind="stable")].tolist():
            chosen.setdefault(assignments[row].tobytes(), row)
        return poses[list(chosen.values())[:count]]


def _rows(points: Points) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def _laid(points: Points, landmarks: Points, yaws: Floats) -> Floats:
    positions = landmarks - points * np.exp(1j * yaws)
    return np.column_stack([positions.real, positions.imag, yaws])


def _laid_on_two(a: Points, b: Points, on_a: Points, on_b: Points) -> Floats:
    return _laid((a + b) / 2, (on_a + on_b) / 2, np.angle((on_b - on_a) * np.conj(b - a)))


def _one_to_one(squared: Floats, landmarks: Indices, labels: Indices) -> Floats:
    """The squared errors, infinite for a point that may not have its nearest landmark.

    It is greedy, so as to do all poses at once: `linear_sum_assignment` takes one at a time.
    """
    squared[(labels != ANY_LANDMARK) & (labels != landmarks)] = np.inf
    keys = (landmarks + (landmarks.max() + 1) * np.arange(len(landmarks))[:, None]).ravel()
    order = np.lexsort((squared.ravel(), keys))
    squared.flat[order[1:][keys[order[1:]] == keys[order[:-1]]]] = np.inf
    return squared
