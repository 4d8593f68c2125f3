"""Place recognition: how likely each way is in which the pattern matcher lays points on a site."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from betamhe_ros.commissioning.mapping.plane import best_fit, rows
from betamhe_ros.registration.correlative import finish
from betamhe_ros.registration.gaussian import Belief, diagonal
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose
from betamhe_ros.registration.patterns import MAX_POINTS, Pattern, PatternMatcher

CONVINCING = 5.0  # log odds against chance
_AHEAD, _AHEAD_SHARE = 2.0, 0.2  # log odds, and a share of its own, by which a winner leads
_GATE = 3.0  # standard deviations
_BEND = 0.003  # m of error for each metre between two points, since a large map is not rigid
_NUDGE = 0.7  # m, the standard deviation of how far a landmark is moved, if it is
_NEIGHBOURS = 500  # of each target, since a few surveyed points may lie right across the site
_MOST_GROUPS = 20  # of neighbouring points, that are searched for


@dataclass(frozen=True, eq=False)
class PatternPlacement:
    frame: Pose  # of the points, among the targets
    points: Indices  # those that lie on a target
    targets: Indices
    score: float  # the log of its likelihood against clutter, with its prior
    evidence: float  # what is left of that once the freedom to choose it is paid for


@dataclass(frozen=True)
class Guess:
    """A frame, with its standard deviations in m and rad at the point `centre` within it."""

    frame: Pose
    centre: complex
    position: float
    heading: float

    @property
    def belief(self) -> Belief:
        """Of the frame, shifted to its centre."""
        return Belief(
            self._centred(self.frame), diagonal(self.position, self.position, self.heading) ** 2
        )

    def log_prior(self, frame: Pose) -> float:
        return -self.belief.mahalanobis_squared(self._centred(frame)) / 2

    def _centred(self, frame: Pose) -> Pose:
        return frame.compose(Pose(self.centre.real, self.centre.imag))


class Recognizer:
    """Targets to lay points on. `noise` is how far off a point typically lies that belongs."""

    def __init__(self, targets: Points, noise: float, absent: float, moved: float = 0.0) -> None:
        """`absent` is the share of points that have no target, and `moved` that of those nudged."""
        self._targets, self._matcher = targets, PatternMatcher(targets, _NEIGHBOURS)
        self._noise, self._absent, self._moved = noise, absent, moved
        gaps = self._matcher.tree.query(rows(targets), 2)[0][:, 1] if len(targets) > 1 else [1.0]
        self._spacing = max(2 * float(np.mean(gaps)), 1.0)  # m; one target in a square this wide

    def placements(self, points: Points, guess: Guess | None = None) -> list[PatternPlacement]:
        """The best distinct ones, the best first."""
        if min(len(points), len(self._targets)) < 2:
            return []
        found = []
        for group in _groups(points):
            centre = guess.centre if guess else points.item(group[0])
            arms = points[group] - centre
            pattern = Pattern.of(arms, self._noise + _BEND * np.abs(arms - arms[0]))
            poses = finish(self._matcher.search(pattern, least=2))
            if guess:
                poses = np.vstack([self._matcher.search_near(pattern, guess.belief), poses])
            for pose in map(Pose._make, poses.tolist()):
                frame = pose.compose(Pose(-centre.real, -centre.imag))
                found.append(self._refined(points, frame, group, guess))
        distinct: list[PatternPlacement] = []
        for each in sorted(found, key=lambda each: -each.score):
            if len(each.points) >= 2 and not any(
                self._same(each.frame, other.frame, points[each.points]) for other in distinct
            ):
                distinct.append(each)
        return distinct

    def _refined(
        self, points: Points, frame: Pose, start: Indices, guess: Guess | None
    ) -> PatternPlacement:
        """Grows outwards from the points at the `start`, and fits again as more of them agree."""
        reach = np.abs(points - points[start[0]])
        noise = self._noise + _BEND * reach
        for radius in (1, 1, 3, math.inf, math.inf):
            misses, targets = self._matcher.nearest(frame.transform(points))
            hits = np.flatnonzero((misses < _GATE * noise) & (reach <= radius * reach[start].max()))
            hits = hits[misses[hits].argsort()]
            hits = hits[np.unique(targets[hits], return_index=True)[1]]
            if len(hits) >= 2:
                frame = best_fit(points[hits], self._targets[targets[hits]])
        shared = (misses < _GATE * noise) & ~np.isin(np.arange(len(points)), hits)
        score = float(self._scores(misses, noise)[~shared].sum())
        score += guess.log_prior(frame) if guess else 0.0
        return PatternPlacement(
            frame, hits, targets[hits], score, score - self._freedom(points, guess)
        )

    def _freedom(self, points: Points, guess: Guess | None) -> float:
        """The Occam factor: the log of the number of frames that the points could tell apart."""
        radius = max(float(np.abs(points - points.mean()).mean()), self._spacing)
        spot = math.tau**1.5 * self._noise**3 / radius
        room = math.tau * len(self._targets) * self._spacing**2
        if guess:
            room = min(room, math.tau**1.5 * guess.position**2 * guess.heading)
        return math.log(max(room / spot, 1.0))

    def _scores(self, misses: Floats, noise: Floats) -> Floats:
        def density(deviation: Floats | float) -> Floats:
            return np.exp(-0.5 * (misses / deviation) ** 2) / (math.tau * deviation**2)

        found = (1 - self._absent - self._moved) * density(noise) + self._moved * density(_NUDGE)
        return np.log(self._absent + found * self._spacing**2)

    def _same(self, one: Pose, other: Pose, points: Points) -> bool:
        apart = np.abs(one.transform(points) - other.transform(points))
        return bool(np.median(apart) < 2 * _GATE * self._noise)


def winner(placements: Sequence[PatternPlacement]) -> PatternPlacement | None:
    """The best, if no other comes close."""
    if len(placements) > 1:
        lead = placements[0].score - placements[1].score
        if lead < max(_AHEAD, _AHEAD_SHARE * placements[0].evidence):
            return None
    return placements[0] if placements else None


def _groups(points: Points) -> list[Indices]:
    """Points with their nearest neighbours, so that each is in a group."""
    groups, waiting = list[Indices](), np.random.default_rng(0).permutation(len(points))
    while len(waiting) and len(groups) < _MOST_GROUPS:
        groups.append(np.abs(points - points[waiting[0]]).argsort()[:MAX_POINTS])
        waiting = waiting[~np.isin(waiting, groups[-1])]
    return groups
