"""The ways in which one set of points can be laid on another, and how much each is worth."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from betamhe_ros.commissioning.mapping.plane import best_fit, rows, tree_of
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose

CONVINCING = 5.0  # log odds against chance
_AHEAD, _AHEAD_SHARE = 2.0, 0.2  # log odds, and a share of its own, by which a winner leads
_GATE = 3.0  # standard deviations
_BEND = 0.003  # m of error for each metre between two points, since a large map is not rigid
_NUDGE = 0.7  # m, the standard deviation of how far a landmark is moved, if it is
_PARTNERS = 4  # of a point, with which it makes a pair to search for
_WITNESSES = 12  # points near a pair, which give each placement its first score
_MOST_TRIED, _MOST_REFINED = 12_000, 16
_UNLIKELY = -8.0  # log prior, four standard deviations out

# From the turn of placements, as unit complex numbers, their shifts, and a target that each uses.
LogPrior = Callable[[Points, Points, Indices], Floats]


@dataclass(frozen=True, eq=False)
class Placement:
    frame: Pose  # of the points, among the targets
    points: Indices  # those that lie on a target
    targets: Indices
    score: float  # the log of its likelihood against clutter, with its prior
    evidence: float  # what is left of that once the freedom to choose it is paid for


class Pattern:
    """Targets to lay points on. `noise` is how far off a point typically lies that belongs."""

    def __init__(self, targets: Points, noise: float, absent: float, moved: float = 0.0) -> None:
        """`absent` is the share of points that have no target, and `moved` that of those nudged."""
        self._targets, self._tree = targets, tree_of(targets)
        self._noise, self._absent, self._moved = noise, absent, moved
        gaps = self._tree.query(rows(targets), 2)[0][:, 1] if len(targets) > 1 else np.ones(1)
        self._spacing = max(2 * float(np.mean(gaps)), 1.0)  # m; one target in a square this wide

    def placements(self, points: Points, prior: LogPrior | None = None) -> list[Placement]:
        """The best distinct ones, the best first."""
        if min(len(points), len(self._targets)) < 2:
            return []
        turns, shifts, firsts, anchors = self._proposals(points)
        priors = prior(turns, shifts, anchors) if prior else np.zeros(len(turns))
        tried = np.flatnonzero(priors > _UNLIKELY)[:_MOST_TRIED]
        witnesses = tree_of(points).query(rows(points), min(_WITNESSES, len(points)))[1]
        near = points[witnesses[firsts[tried]]]
        laid = near * turns[tried, None] + shifts[tried, None]
        misses = self._tree.query(rows(laid), distance_upper_bound=self._spacing)[0]
        scores = self._scores(misses, np.full(1, 2 * self._noise)).sum(axis=1) + priors[tried]
        found: list[Placement] = []
        for index in tried[np.argsort(-scores)][: 20 * _MOST_REFINED].tolist():
            frame = Pose(shifts[index].real, shifts[index].imag, float(np.angle(turns[index])))
            start = witnesses[firsts[index]]
            if not any(self._same(frame, each.frame, points[start]) for each in found):
                found.append(self._refined(points, frame, start, priors[index], len(tried)))
            if len(found) == _MOST_REFINED:
                break
        found.sort(key=lambda each: -each.score)
        return [
            each
            for rank, each in enumerate(found)
            if len(each.points) >= 2
            and not any(self._same(each.frame, o.frame, points[each.points]) for o in found[:rank])
        ]

    def _proposals(self, points: Points) -> tuple[Points, Points, Indices, Indices]:
        """Each pair of neighbouring points, on each pair of targets of its length."""
        partners = tree_of(points).query(rows(points), min(_PARTNERS + 1, len(points)))[1][:, 1:]
        pairs = np.column_stack(
            [np.repeat(np.arange(len(points)), partners.shape[1]), partners.ravel()]
        )
        first, second = np.random.default_rng(0).permutation(np.unique(np.sort(pairs), axis=0)).T
        sides = points[second] - points[first]
        slack = _GATE * (self._noise + _BEND * np.abs(sides))
        ends = self._tree.query_pairs(np.max(np.abs(sides) + slack), output_type="ndarray")
        starts, ends = np.vstack([ends, ends[:, ::-1]]).T
        order = np.argsort(np.abs(self._targets[ends] - self._targets[starts]))
        starts, spans = starts[order], (self._targets[ends] - self._targets[starts])[order]
        low, high = (np.searchsorted(np.abs(spans), np.abs(sides) + s) for s in (-slack, slack))
        counts = np.where(np.abs(sides) > 2 * slack, high - low, 0)
        counts[np.cumsum(counts) - counts > 100 * _MOST_TRIED] = 0
        pair = np.repeat(np.arange(len(sides)), counts)
        ours = low[pair] + np.arange(len(pair)) - np.searchsorted(pair, pair)
        turns = np.exp(1j * np.angle(spans[ours] * sides[pair].conj()))
        middles = self._targets[starts[ours]] + spans[ours] / 2
        return turns, middles - turns * (points[first] + sides / 2)[pair], first[pair], starts[ours]

    def _refined(
        self, points: Points, frame: Pose, start: Indices, prior: float, tried: int
    ) -> Placement:
        """Grows outwards from the points at the `start`, and fits again as more of them agree."""
        reach = np.abs(points - points[start[0]])
        noise = self._noise + _BEND * reach
        for radius in (1, 1, 3, math.inf, math.inf):
            misses, targets = self._tree.query(rows(frame.transform(points)))
            hits = np.flatnonzero((misses < _GATE * noise) & (reach <= radius * reach[start].max()))
            hits = hits[misses[hits].argsort()]
            hits = hits[np.unique(targets[hits], return_index=True)[1]]
            if len(hits) >= 2:
                frame = best_fit(points[hits], self._targets[targets[hits]])
        shared = (misses < _GATE * noise) & ~np.isin(np.arange(len(points)), hits)
        score = float(self._scores(misses, noise)[~shared].sum() + prior)
        pair = 2 * float(self._scores(np.zeros(1), np.full(1, self._noise))[0] - 0.5)
        return Placement(frame, hits, targets[hits], score, score - pair - math.log(tried))

    def _scores(self, misses: Floats, noise: Floats) -> Floats:
        def density(deviation: Floats | float) -> Floats:
            return np.exp(-0.5 * (misses / deviation) ** 2) / (math.tau * deviation**2)

        found = (1 - self._absent - self._moved) * density(noise) + self._moved * density(_NUDGE)
        return np.log(self._absent + found * self._spacing**2)

    def _same(self, one: Pose, other: Pose, points: Points) -> bool:
        apart = np.abs(one.transform(points) - other.transform(points))
        return bool(np.median(apart) < 2 * _GATE * self._noise)


def winner(placements: Sequence[Placement]) -> Placement | None:
    """The best, if no other comes close."""
    if len(placements) > 1:
        lead = placements[0].score - placements[1].score
        if lead < max(_AHEAD, _AHEAD_SHARE * placements[0].evidence):
            return None
    return placements[0] if placements else None


def near(frame: Pose, centre: complex, position: float, heading: float) -> LogPrior:
    """For placements about as `frame`, to these standard deviations at the point `centre`."""

    def prior(turns: Points, shifts: Points, _targets: Indices) -> Floats:
        off = np.abs(turns * centre + shifts - frame.transform(centre)) / position
        return -0.5 * (off**2 + (np.angle(turns * np.exp(-1j * frame.yaw)) / heading) ** 2)

    return prior
