"""Poses worth fitting: those that lay one or two objects on landmarks. Rows of (x, y, yaw)."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.localization.landmarks.map import LandmarkMap
from betamhe_ros.localization.references.reference import offsets
from betamhe_ros.localization.references.surfaces import placed
from betamhe_ros.localization.references.sweep import Work
from betamhe_ros.localization.scene import Objects
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Points

MAX_CANDIDATES = 16  # that go on to be fitted
NEAR = 20.0  # squared standard deviations from a guess, within which a candidate is near it
MAX_PAIRINGS = 60  # of an object with a landmark, around a guess
NEIGHBOURS = 24  # of each landmark, with which it forms a pair in the index
MAX_OBJECTS = 15  # the likeliest, from which pairs are formed
MIN_BASELINE = 0.25  # m; a shorter pair says too little about the heading
SLICE = 2_500  # candidates that the site-wide search tries in one scan
SWEEP = 6 * SLICE  # candidates after which it finishes, if it has tried MIN_PAIRS of objects
MIN_PAIRS = 4
SHORTLIST = 60  # of a slice's candidates, which are looked at closely
CELL = 0.25  # m, of the raster that tells at a glance where no landmark is
MAX_CELLS = 2_000  # along its side


class Candidates:
    """`tolerances` is how far each object may be from its landmark."""

    def __init__(self, landmarks: LandmarkMap) -> None:
        self._map = landmarks
        self._first, self._second, self._lengths = _index_pairs(landmarks)
        self._corner = landmarks.positions.min(axis=0)
        self._cell = max(CELL, np.ptp(landmarks.positions, axis=0).max() / MAX_CELLS)
        self._raster = self._drawn()
        self._random = np.random.default_rng(0)

    def near(self, guess: Belief, objects: Objects, tolerances: Floats) -> Floats:
        """The guess, moved as little as lays one object on a landmark, or laid on two."""
        pose, points = guess.pose, objects.points[:MAX_OBJECTS]
        if not len(points):
            return np.empty((0, 3))
        seen, tolerances = pose.transform(points), tolerances[:MAX_OBJECTS]
        radius = np.abs(points).max() + math.sqrt(NEAR) * guess.deviation + tolerances.max()
        around = self._map.points[self._map.within(pose.position, radius)]
        # One step of a Kalman filter for each pairing
        arms = 1j * (seen - pose.position)
        jacobians = np.zeros((len(points), 2, 3))
        jacobians[:, 0, 0] = jacobians[:, 1, 1] = 1.0
        jacobians[:, 0, 2], jacobians[:, 1, 2] = arms.real, arms.imag
        spread = jacobians @ guess.covariance
        noise = (tolerances / 3)[:, None, None] ** 2 * np.eye(2)
        misses = (around - seen[:, None]).view(float).reshape(len(points), -1, 2)
        pulls = misses @ np.linalg.inv(spread @ jacobians.transpose(0, 2, 1) + noise)
        surprises = (pulls * misses).sum(axis=2)
        best = surprises.ravel().argsort()[:MAX_PAIRINGS]
        which, onto = np.unravel_index(best[surprises.ravel()[best] < NEAR], surprises.shape)
        point, landmark = points[which], around[onto]
        yaws = pose.yaw + (pulls[which, onto] * spread[which, :, 2]).sum(axis=1)

        lengths = np.abs(point[:, None] - point)
        misfits = np.abs(np.abs(landmark[:, None] - landmark) - lengths)
        fitting = (misfits < tolerances[which]) & (lengths > MIN_BASELINE)
        i, j = np.nonzero(fitting & (which[:, None] < which))
        paired = _laid_on_two(point[i], point[j], landmark[i], landmark[j])
        strayed = offsets(paired, np.array(pose))
        slack = np.linalg.inv(guess.widened(tolerances.min(), 0.02).covariance)
        paired = paired[(strayed @ slack * strayed).sum(axis=1) < NEAR]
        poses = np.vstack([_laid(point, landmark, yaws), paired])
        return self._most_supported(poses, points, tolerances, least=1)

    def anywhere(self, objects: Objects, tolerances: Floats, least: int) -> Work:
        """Lay pairs of objects on every pair of landmarks as far apart, a slice at a time.

        One true pair finds the pose, and every rival that the pattern's repeats give it.
        """
        points = objects.points
        a, b = np.triu_indices(min(len(points), MAX_OBJECTS), k=1)
        shuffled = self._random.permutation(len(a))  # so that a later sweep tries others
        a, b = a[shuffled], b[shuffled]
        lengths, slack = np.abs(points[a] - points[b]), np.maximum(tolerances[a], tolerances[b])
        low = self._lengths.searchsorted(lengths - slack)
        counts = self._lengths.searchsorted(lengths + slack) - low
        useful = ((counts > 0) & (lengths > MIN_BASELINE)).nonzero()[0]
        useful = useful[: max(int(counts[useful].cumsum().searchsorted(SWEEP)), MIN_PAIRS)]
        ends = counts[useful].cumsum()
        total, shortlist = int(ends[-1]) if len(ends) else 0, [np.empty((0, 3))]
        for start in range(0, total, SLICE):
            numbers = np.arange(start, min(start + SLICE, total))
            which = ends.searchsorted(numbers, side="right")
            pair = useful[which]
            rows = low[pair] + ends[which] - 1 - numbers
            poses = _laid_on_two(
                points[a[pair]], points[b[pair]], self._first[rows], self._second[rows]
            )
            shortlist.append(self._at_a_glance(poses, points))
            if total > SLICE / 2:
                yield
        poses = self._at_a_glance(np.vstack(shortlist), points)
        poses = self._most_supported(poses, points, tolerances, least)
        if total > SLICE:
            yield
        return poses

    def _at_a_glance(self, poses: Floats, points: Points) -> Floats:
        if len(poses) <= SHORTLIST:
            return poses
        seen = (placed(poses, points) - complex(*self._corner)) / self._cell + (2 + 2j)
        cells = (seen.real.astype(np.intp), seen.imag.astype(np.intp))
        close = self._raster.take(np.ravel_multi_index(cells, self._raster.shape, mode="clip"))
        return poses[np.argsort(-close.sum(axis=1, dtype=int), kind="stable")[:SHORTLIST]]

    def _drawn(self) -> np.ndarray:
        """3 in a landmark's cell, 2 beside it, and 0 all round the rim."""
        i, j = ((self._map.positions - self._corner) / self._cell + 2).astype(np.intp).T
        raster = np.zeros((i.max() + 3, j.max() + 3), dtype=np.uint8)
        around = np.arange(-1, 2)
        raster[i[:, None, None] + around[:, None], j[:, None, None] + around] = 2
        raster[i, j] = 3
        return raster

    def _most_supported(
        self, poses: Floats, points: Points, tolerances: Floats, least: int
    ) -> Floats:
        """Those that lay the most objects near landmarks, no two of them in the same way."""
        if not len(poses):
            return poses
        reach = 2 * tolerances
        distances, landmarks = self._map.nearest(placed(poses, points))
        close = distances < reach
        support = np.where(close, 1 - (distances / reach) ** 2 / 2, 0.0).sum(axis=1)
        enough = (close.sum(axis=1) >= least).nonzero()[0]
        chosen: dict[bytes, int] = {}
        patterns = np.where(distances < tolerances, landmarks, -1)
        for row in enough[np.argsort(-support[enough], kind="stable")].tolist():
            chosen.setdefault(patterns[row].tobytes(), row)
            if len(chosen) == MAX_CANDIDATES:
                break
        return poses[list(chosen.values())]


def _index_pairs(landmarks: LandmarkMap) -> tuple[Points, Points, Floats]:
    """Each landmark with each of its neighbours, ordered by the distance between them."""
    ranks = np.arange(1, min(NEIGHBOURS + 1, len(landmarks)) + 1)
    lengths, neighbours = landmarks.tree.query(landmarks.positions, k=ranks)
    first = np.repeat(landmarks.points, len(ranks) - 1)
    order = lengths[:, 1:].ravel().argsort(kind="stable")
    second = landmarks.points[neighbours[:, 1:].ravel()]
    return first[order], second[order], lengths[:, 1:].ravel()[order]


def _laid(points: Points, landmarks: Points, yaws: Floats) -> Floats:
    positions = landmarks - points * np.exp(1j * yaws)
    return np.column_stack([positions.real, positions.imag, yaws])


def _laid_on_two(a: Points, b: Points, on_a: Points, on_b: Points) -> Floats:
    return _laid((a + b) / 2, (on_a + on_b) / 2, np.angle((on_b - on_a) * np.conj(b - a)))
