"""The pattern matcher: lay a few points on a map of many, without knowing which is which.

Poses are rows of x, y and yaw. A `tolerance` is how far each point may be from its landmark.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.correlative import Progress
from betamhe_ros.registration.gaussian import Belief, inverse
from betamhe_ros.registration.geometry import Floats, Indices, Points, offsets, placed
from betamhe_ros.registration.icp import welsch_weight
from betamhe_ros.registration.rasters import flat_indices

ANY_LANDMARK = -1  # the label of a point without an id
NO_LANDMARK = -2  # the label of a point whose id the map lacks

MAX_POINTS = 15  # the first so many, from which pairs are formed
MIN_BASELINE = 0.25  # m; a shorter pair says too little about the heading
GATE = 20.0  # the squared Mahalanobis distance within which a pose is near a guess
MAX_PAIRINGS = 60  # of a point with a landmark, around a guess
NEIGHBOURS = 24  # of each landmark, with which it forms a pair in the index
MAX_TRIALS = 15_000  # poses after which a search ends,
MIN_PAIRS = 4  # provided that they come from so many pairs of points
TRIALS_AT_ONCE = 2500  # between two pauses of a search
TRIAL_SECONDS = 2e-6  # that a typical computer takes for one pose
SHORTLIST = 60  # poses that are looked at closely
CELL = 0.25  # m, of the raster by which the others are ruled out
MAX_CELLS = 2_000  # along a side of that raster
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
        """Make a pattern of unnamed points, with the same noise in all directions."""
        deviations = np.full(len(points), noise, dtype=float)
        return cls(points, points, deviations, deviations, np.full(len(points), ANY_LANDMARK))

    @property
    def tolerances(self) -> Floats:
        return 3 * np.maximum(self.radial, self.tangential)

    def peak_ratios(self, detection_rate: Floats | float, clutter: Floats | float) -> Floats:
        """Return the log likelihood ratio of each point if it lies exactly on a landmark.

        That is a landmark's density at its own place, over the `clutter` objects in each m².
        """
        return np.log(detection_rate / (math.tau * self.radial * self.tangential * clutter))


class Alignments(NamedTuple):
    """A pattern's fit to the map, with a row for each pose."""

    poses: Floats
    information: Floats  # 3×3 each
    landmarks: Indices  # the nearest to each point
    mahalanobis_squared: Floats  # of each point; infinite if another has that landmark


class _LandmarkPairs(NamedTuple):
    """Each landmark with each of its neighbours, ordered by the distance between them."""

    first: Points
    second: Points
    lengths: Floats


class _ProximityRaster(NamedTuple):
    scores: NDArray[np.uint8]  # 3 in a landmark's cell, 2 beside it, and 0 elsewhere
    corner: complex
    cell: float


class PatternMatcher:
    def __init__(self, landmarks: Points, neighbours: int = NEIGHBOURS) -> None:
        from scipy.spatial import cKDTree

        self.tree = cKDTree(_rows(landmarks))
        self._landmarks = landmarks
        self._neighbours = neighbours
        self._random = np.random.default_rng(0)

    def within(self, centre: complex, radius: float) -> Indices:
        """Return the landmarks within `radius` of `centre`, in the map's order."""
        found = self.tree.query_ball_point((centre.real, centre.imag), radius, return_sorted=True)
        return np.array(found, dtype=np.intp)

    def nearest(self, points: Points) -> tuple[Floats, Indices]:
        """Return the distance from each point to the nearest landmark, and that landmark."""
        return self.tree.query(_rows(points))

    def search_near(self, pattern: Pattern, guess: Belief, count: int = 16) -> Floats:
        """Return the best poses near a guess that lay one or two points on landmarks."""
        points = pattern.points[:MAX_POINTS]
        tolerances = pattern.tolerances[:MAX_POINTS]
        if not len(points):
            return np.empty((0, 3))
        radius = np.abs(points).max() + math.sqrt(GATE) * guess.deviation + tolerances.max()
        around = self._landmarks[self.within(guess.pose.position, radius)]
        point_indices, landmarks, yaws = _pairings(points, tolerances, around, guess)
        paired_points = points[point_indices]
        on_one = _laid(paired_points, landmarks, yaws)

        # Two pairings go together if their points are as far apart as their landmarks.
        lengths = np.abs(paired_points[:, None] - paired_points)
        misfits = np.abs(np.abs(landmarks[:, None] - landmarks) - lengths)
        compatible = (misfits < tolerances[point_indices]) & (lengths > MIN_BASELINE)
        i, j = np.nonzero(compatible & (point_indices[:, None] < point_indices))
        on_two = _laid_on_two(paired_points[i], paired_points[j], landmarks[i], landmarks[j])
        strays = offsets(on_two, np.array(guess.pose))
        information = inverse(guess.widened(position=tolerances.min(), heading=0.02).covariance)
        on_two = on_two[(strays @ information * strays).sum(axis=1) < GATE]
        poses = np.vstack([on_one, on_two])
        return self._most_inliers(poses, points, tolerances, least=1, count=count)

    def search(
        self, pattern: Pattern, least: int = 3, count: int = 16
    ) -> Generator[Progress, None, Floats]:
        """Search by RANSAC over pairs: lay two points on every two landmarks as far apart.

        One true pair finds the pose, and every rival that the map's repeats give it. Returns the
        best `count` poses that have at `least` so many inliers.
        """
        points = pattern.points
        tolerances = pattern.tolerances
        index = self._pairs
        point_pairs = np.array(np.triu_indices(min(len(points), MAX_POINTS), k=1))
        # They are shuffled so that a later search tries others.
        a, b = point_pairs[:, self._random.permutation(point_pairs.shape[1])]

        # Each pair of points matches one run of rows in the index.
        lengths = np.abs(points[a] - points[b])
        slack = np.maximum(tolerances[a], tolerances[b])
        run_starts = index.lengths.searchsorted(lengths - slack)
        run_sizes = index.lengths.searchsorted(lengths + slack) - run_starts
        tried = np.flatnonzero((run_sizes > 0) & (lengths > MIN_BASELINE))
        affordable = int(run_sizes[tried].cumsum().searchsorted(MAX_TRIALS))
        tried = tried[: max(affordable, MIN_PAIRS)]

        # The trials are numbered through the runs, one run after another.
        run_ends = run_sizes[tried].cumsum()
        total = int(run_sizes[tried].sum())
        shortlists = [np.empty((0, 3))]
        for trials in np.array_split(np.arange(total), total // TRIALS_AT_ONCE + 1):
            runs = run_ends.searchsorted(trials, side="right")
            pairs = tried[runs]
            rows = run_starts[pairs] + run_ends[runs] - 1 - trials
            poses = _laid_on_two(
                points[a[pairs]], points[b[pairs]], index.first[rows], index.second[rows]
            )
            shortlists.append(self._shortlisted(poses, points))
            yield Progress(TRIAL_SECONDS * len(trials), trials.max(initial=0) / (total + 1))
        poses = self._shortlisted(np.vstack(shortlists), points)
        return self._most_inliers(poses, points, tolerances, least, count)

    def align(
        self,
        pattern: Pattern,
        poses: Floats,
        prior: Belief | None = None,
        moved: Mapping[int, complex] | None = None,
    ) -> Alignments:
        """Refine poses by point-to-point ICP.

        A landmark that has `moved` by some offset may be at either of its places.
        """
        poses = poses.copy()
        labels = pattern.labels
        prior_information = ANYWHERE if prior is None else inverse(prior.covariance)
        directions = np.exp(1j * np.angle(pattern.rays))
        # Each point gives two residuals: first come all along their rays, and then all across.
        deviations = np.concatenate([pattern.radial, pattern.tangential])
        for iteration in range(ITERATIONS + 1):
            rotations = np.exp(1j * poses[:, 2:])
            arms = rotations * pattern.points
            seen = arms + (poses[:, :1] + 1j * poses[:, 1:2])
            if iteration % 2 == 0:  # The search for the nearest landmarks is the slow part.
                landmarks = np.where(labels >= 0, labels, self.nearest(seen)[1])
            misses = self._landmarks[landmarks] - seen
            for landmark, shift in (moved or {}).items():
                misses[(landmarks == landmark) & (np.abs(misses + shift) < np.abs(misses))] += shift

            rays = rotations * directions
            axes = np.hstack([rays, 1j * rays]) / deviations
            residuals = (np.hstack([misses, misses]) * axes.conj()).real
            levers = (axes * np.hstack([arms, arms]).conj()).imag
            jacobians = np.stack([axes.real, axes.imag, levers], axis=1)
            along, across = np.hsplit(residuals, 2)
            squared = _one_to_one(along**2 + across**2, landmarks, labels)
            weights = welsch_weight(squared)
            weighted = jacobians * np.hstack([weights, weights])[:, None]
            information = weighted @ jacobians.transpose(0, 2, 1) + prior_information
            if iteration < ITERATIONS:
                gradients = (weighted * residuals[:, None]).sum(axis=2)
                if prior is not None:
                    gradients -= offsets(poses, np.array(prior.pose)) @ prior_information
                poses += np.linalg.solve(information, gradients[..., None])[..., 0]
        return Alignments(poses, information, landmarks, squared)

    @cached_property
    def _pairs(self) -> _LandmarkPairs:
        ranks = np.arange(1, min(self._neighbours + 1, len(self._landmarks)) + 1)
        distances, neighbours = self.tree.query(self.tree.data, k=ranks)
        # The nearest to each landmark is itself, so the first column is left out.
        lengths = distances[:, 1:].ravel()
        first = np.repeat(self._landmarks, len(ranks) - 1)
        second = self._landmarks[neighbours[:, 1:].ravel()]
        order = lengths.argsort(kind="stable")
        return _LandmarkPairs(first[order], second[order], lengths[order])

    @cached_property
    def _raster(self) -> _ProximityRaster:
        cell = max(CELL, np.ptp(self.tree.data, axis=0).max() / MAX_CELLS)
        corner = complex(*self.tree.mins) - cell * (2 + 2j)  # This leaves an empty rim.
        columns, rows = _rows((self._landmarks - corner) / cell).astype(np.intp).T
        scores = np.zeros((rows.max() + 3, columns.max() + 3), dtype=np.uint8)
        around = np.arange(-1, 2)
        scores[rows[:, None, None] + around[:, None], columns[:, None, None] + around] = 2
        scores[rows, columns] = 3
        return _ProximityRaster(scores, corner, cell)

    def _shortlisted(self, poses: Floats, points: Points) -> Floats:
        """Return the poses that lay the points nearest to landmarks, as the raster has it."""
        if len(poses) <= SHORTLIST:
            return poses
        scores, corner, cell = self._raster
        cells = flat_indices((placed(poses, points) - corner) / cell, scores.shape)
        totals = scores.take(cells).sum(axis=1, dtype=int)
        return poses[np.argsort(-totals, kind="stable")[:SHORTLIST]]

    def _most_inliers(
        self, poses: Floats, points: Points, tolerances: Floats, least: int, count: int
    ) -> Floats:
        """Return the poses that lay the most points near landmarks, no two in the same way."""
        if not len(poses):
            return poses
        distances, landmarks = self.nearest(placed(poses, points))
        close = distances < 2 * tolerances
        # A point counts in full on its landmark, and for half at twice its tolerance.
        support = np.where(close, 1 - (distances / tolerances) ** 2 / 8, 0.0).sum(axis=1)
        enough = np.flatnonzero(close.sum(axis=1) >= least)
        assignments = np.where(distances < tolerances, landmarks, -1)
        best_by_assignment: dict[bytes, int] = {}
        for row in enough[np.argsort(-support[enough], kind="stable")].tolist():
            best_by_assignment.setdefault(assignments[row].tobytes(), row)
        return poses[list(best_by_assignment.values())[:count]]


def _pairings(
    points: Points, tolerances: Floats, landmarks: Points, guess: Belief
) -> tuple[Indices, Points, Floats]:
    """Pair points with the landmarks that they may be, by one Kalman update for each pairing.

    Returns the index of the point, the landmark and the updated heading of the likeliest ones.
    """
    seen = guess.pose.transform(points)
    arms = seen - guess.pose.position
    jacobians = np.zeros((len(points), 2, 3))
    jacobians[:, :, :2] = np.eye(2)
    jacobians[:, 0, 2] = -arms.imag
    jacobians[:, 1, 2] = arms.real
    cross_covariances = jacobians @ guess.covariance
    noises = (tolerances / 3)[:, None, None] ** 2 * np.eye(2)
    innovation_covariances = cross_covariances @ jacobians.transpose(0, 2, 1) + noises

    # These have a row for each point and a column for each landmark.
    innovations = _rows(landmarks - seen[:, None])
    weighted = innovations @ inverse(innovation_covariances)
    mahalanobis_squared = (weighted * innovations).sum(axis=2)
    best = mahalanobis_squared.ravel().argsort()[:MAX_PAIRINGS]
    best = best[mahalanobis_squared.ravel()[best] < GATE]
    rows, columns = np.unravel_index(best, mahalanobis_squared.shape)
    turns = (weighted[rows, columns] * cross_covariances[rows, :, 2]).sum(axis=1)
    return rows, landmarks[columns], guess.pose.yaw + turns


def _rows(points: Points) -> Floats:
    """Return the points with x and y along a last axis."""
    return np.stack([points.real, points.imag], axis=-1)


def _laid(points: Points, landmarks: Points, yaws: Floats) -> Floats:
    """Return the poses with these headings that lay each point on its landmark."""
    positions = landmarks - points * np.exp(1j * yaws)
    return np.column_stack([positions.real, positions.imag, yaws])


def _laid_on_two(a: Points, b: Points, on_a: Points, on_b: Points) -> Floats:
    """Return the poses that lay each pair of points on its pair of landmarks."""
    return _laid((a + b) / 2, (on_a + on_b) / 2, np.angle((on_b - on_a) * np.conj(b - a)))


def _one_to_one(squared: Floats, landmarks: Indices, labels: Indices) -> Floats:
    """Make the squared error infinite for each point that may not have its nearest landmark.

    It is greedy, so as to do all poses at once: `linear_sum_assignment` takes one at a time.
    """
    squared[(labels != ANY_LANDMARK) & (labels != landmarks)] = np.inf
    # Points have the same claim if they want the same landmark under the same pose.
    claims = (landmarks + (landmarks.max() + 1) * np.arange(len(landmarks))[:, None]).ravel()
    order = np.lexsort((squared.ravel(), claims))
    outbid = order[1:][claims[order[1:]] == claims[order[:-1]]]
    squared.flat[outbid] = np.inf
    return squared
