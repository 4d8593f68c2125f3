"""Poses worth fitting: those that lay one or two objects on landmarks. Rows of (x, y, yaw)."""

from __future__ import annotations

import math
from collections.abc import Generator
from itertools import combinations

import numpy as np

from betamhe_ros.localization.geometry import Floats, Points, Pose, wrap
from betamhe_ros.localization.motion.belief import Belief
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.sensing.sensor import Sensor

MAX_CANDIDATES = 40  # that go on to be fitted
NEAR = 25.0  # squared standard deviations from a guess, within which a candidate is near it
NEAR_LANDMARKS = 40  # around a guess
NEIGHBOURS = 24  # of each landmark, with which it forms a pair in the index
MAX_OBJECTS = 14  # the nearest, from which pairs are formed
MIN_BASELINE = 0.25  # m; a shorter pair says too little about the heading
SLICE = 2_000  # candidates that the site-wide search tries in one scan; about 10 ms
SWEEP = 5 * SLICE  # candidates after which it finishes, if it has tried MIN_PAIRS of objects
MIN_PAIRS = 4


class Candidates:
    def __init__(self, landmarks: LandmarkMap, sensor: Sensor) -> None:
        self._map, self._sensor = landmarks, sensor
        self._first, self._second, self._lengths = _index_pairs(landmarks)
        self._random = np.random.default_rng(0)
        self._sweep: Generator[None, None, Floats] | None = None
        self._sweep_start = Pose()
        self._origins: list[Pose] = []  # of the odometry's frame in the map, by each candidate

    def near(self, guess: Belief, points: Points) -> Floats:
        """The guess itself, turned or shifted onto one landmark, or laid on two."""
        pose, points = guess.pose, points[:MAX_OBJECTS]
        radius = self._sensor.settings.max_range + math.sqrt(NEAR) * guess.deviation
        around = self._map.points[self._map.within(pose.position, radius)]
        around = around[np.abs(around - pose.position).argsort(kind="stable")[:NEAR_LANDMARKS]]
        landmark, point = (grid.ravel() for grid in np.meshgrid(around, points))
        rays = landmark - pose.position
        reachable = np.abs(np.abs(rays) - np.abs(point)) < (
            math.sqrt(NEAR) * guess.deviation + self._tolerance(point)
        )
        landmark, point, rays = landmark[reachable], point[reachable], rays[reachable]
        i, j = np.triu_indices(min(len(point), SLICE // 10), k=1)
        lengths = np.abs(point[i] - point[j])
        misfit = np.abs(np.abs(landmark[i] - landmark[j]) - lengths)
        fitting = (misfit < self._tolerance(point[i])) & (lengths > MIN_BASELINE)
        i, j = i[fitting], j[fitting]
        poses = np.vstack(
            [
                [pose],
                _laid(point, landmark, np.full(len(point), pose.yaw)),
                _laid(point, landmark, np.angle(rays) - np.angle(point)),
                _laid_on_two(point[i], point[j], landmark[i], landmark[j]),
            ]
        )
        offsets = poses - pose
        offsets[:, 2] = wrap(offsets[:, 2])
        slack = guess.widened(
            self._sensor.settings.range_noise, self._sensor.settings.bearing_noise
        )
        near = ((offsets @ np.linalg.inv(slack.covariance)) * offsets).sum(axis=1) < NEAR
        return self._most_supported(poses[near], points, least=1)

    def anywhere(self, points: Points, odometry: Pose, least: int) -> Floats:
        """The best of the last finished sweep of the whole site, which each call takes further.

        A small site is swept in one call. A large one takes several, and odometry carries the
        results from the scan at which the sweep began to the present. Each lays at `least`
        so many objects near landmarks.
        """
        if self._sweep is None:
            self._sweep, self._sweep_start = self._swept(points[:MAX_OBJECTS], least), odometry
        try:
            next(self._sweep)
        except StopIteration as finished:
            back = self._sweep_start.inverse()
            self._origins = [Pose(*row).compose(back) for row in finished.value.tolist()]
            self._sweep = None
        return np.array([origin.compose(odometry) for origin in self._origins]).reshape(-1, 3)

    def stop_sweep(self) -> None:
        self._sweep, self._origins = None, []

    def _swept(self, points: Points, least: int) -> Generator[None, None, Floats]:
        """Lay pairs of objects on every pair of landmarks as far apart. One true pair finds the
        pose, and every rival that the pattern's repeats give it."""
        best = np.empty((0, 3))
        pairs = np.array(list(combinations(points.tolist(), 2)), dtype=complex).reshape(-1, 2)
        pairs = self._random.permutation(pairs)  # so that a later sweep tries others
        lengths, tolerances = np.abs(pairs[:, 0] - pairs[:, 1]), self._tolerance(pairs).max(axis=1)
        low = self._lengths.searchsorted(lengths - tolerances)
        counts = self._lengths.searchsorted(lengths + tolerances) - low
        useful = ((counts > 0) & (lengths > MIN_BASELINE)).nonzero()[0]
        useful = useful[: max(int(counts[useful].cumsum().searchsorted(SWEEP)), MIN_PAIRS)]
        ends = counts[useful].cumsum()
        total = int(ends[-1]) if len(ends) else 0
        for start in range(0, total, SLICE):
            if start:
                yield
            numbers = np.arange(start, min(start + SLICE, total))
            which = ends.searchsorted(numbers, side="right")
            pair = useful[which]
            rows = low[pair] + ends[which] - 1 - numbers
            poses = _laid_on_two(
                pairs[pair, 0], pairs[pair, 1], self._first[rows], self._second[rows]
            )
            best = self._most_supported(np.vstack([best, poses]), points, least)
        return best

    def _most_supported(self, poses: Floats, points: Points, least: int) -> Floats:
        """The poses that put most objects near landmarks; one for each way of doing so."""
        seen = np.exp(1j * poses[:, 2:]) * points + (poses[:, :1] + 1j * poses[:, 1:2])
        reach = 2 * self._tolerance(points)
        distances, landmarks = self._map.nearest(seen)
        close = distances < reach
        support = np.where(close, 1 - (distances / reach) ** 2 / 2, 0.0).sum(axis=1)
        enough = (close.sum(axis=1) >= least).nonzero()[0]
        chosen: dict[bytes, int] = {}
        patterns = np.where(distances < reach / 2, landmarks, -1)
        for row in enough[np.argsort(-support[enough], kind="stable")].tolist():
            chosen.setdefault(patterns[row].tobytes(), row)
            if len(chosen) == MAX_CANDIDATES:
                break
        return poses[list(chosen.values())]

    def _tolerance(self, points: Points) -> Floats:
        """How far a good detection may be from its true place, at three standard deviations."""
        settings = self._sensor.settings
        return 3 * np.hypot(settings.range_noise, settings.bearing_noise * np.abs(points))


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
