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
from betamhe_ros.registration.patterns import MAX_POINTS, Alignments, Pattern, PatternMatcher

CONVINCING = 5.0  # log odds against chance
_AHEAD = 2.0  # log odds by which a winner leads the second
_AHEAD_SHARE = 0.2  # of its own evidence, by which it leads as well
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
    """It lays points on targets with the localizer's pattern matcher, and scores them as that does.

    The localizer compares a scan with a map. Two maps differ in two more ways that count here: a
    landmark may have been moved, and a large map is a little bent.
    """

    def __init__(self, targets: Points, noise: float, absent: float, moved: float = 0.0) -> None:
        """`noise` is how far a point typically lies from its target, in m.

        `absent` is the share of the points that have no target, and `moved` the share that were
        moved away from theirs.
        """
        self._targets = targets
        self._matcher = PatternMatcher(targets, _NEIGHBOURS)
        self._noise = noise
        self._absent = absent
        self._moved = moved
        gaps = self._matcher.tree.query(rows(targets), 2)[0][:, 1] if len(targets) > 1 else [1.0]
        self._spacing = max(2 * float(np.mean(gaps)), 1.0)  # m; one target in a square this wide

    def placements(self, points: Points, guess: Guess | None = None) -> list[PatternPlacement]:
        """The best distinct ones, the best first."""
        if min(len(points), len(self._targets)) < 2:
            return []
        found = [each for group in _groups(points) for each in self._from(group, points, guess)]
        distinct: list[PatternPlacement] = []
        for each in sorted(found, key=lambda each: -each.score):
            if not any(
                self._same(each.frame, other.frame, points[each.points]) for other in distinct
            ):
                distinct.append(each)
        return distinct

    def _from(self, group: Indices, points: Points, guess: Guess | None) -> list[PatternPlacement]:
        """Search for a group of neighbouring points, and score all points at each place found."""
        centre = guess.centre if guess else points.item(group[0])
        noise = self._noise + _BEND * np.abs(points - points[group[0]])
        whole = Pattern.of(points - centre, noise)
        nearby = Pattern.of(whole.points[group], noise[group])
        poses = finish(self._matcher.search(nearby, least=2))
        if guess:
            poses = np.vstack([self._matcher.search_near(nearby, guess.belief), poses])
        if not len(poses):
            return []
        aligned = self._matcher.align(whole, poses)
        scores = self._log_likelihood_ratios(whole, aligned).sum(axis=1)
        freedom = self._freedom(points, guess)
        found = []
        for index, score in enumerate(scores.tolist()):
            hits = np.flatnonzero(aligned.mahalanobis_squared[index] < _GATE**2)
            if len(hits) >= 2:
                targets = aligned.landmarks[index, hits]
                frame = best_fit(points[hits], self._targets[targets])
                posterior = score + (guess.log_prior(frame) if guess else 0.0)
                found.append(PatternPlacement(frame, hits, targets, posterior, posterior - freedom))
        return found

    def _log_likelihood_ratios(self, pattern: Pattern, aligned: Alignments) -> Floats:
        """For each pose and point: it is on its target, was moved from it, or has none."""
        clutter = self._spacing**-2
        peaks = pattern.peak_ratios(1 - self._absent - self._moved, clutter)
        ratios = self._absent + np.exp(peaks - aligned.mahalanobis_squared / 2)
        if self._moved:
            nudged = Pattern.of(pattern.points, _NUDGE).peak_ratios(self._moved, clutter)
            squared_misses = aligned.mahalanobis_squared * pattern.radial**2
            ratios += np.exp(nudged - squared_misses / (2 * _NUDGE**2))
        return np.log(ratios)

    def _freedom(self, points: Points, guess: Guess | None) -> float:
        """The Occam factor: the log of the number of frames that the points could tell apart."""
        radius = max(float(np.abs(points - points.mean()).mean()), self._spacing)
        spot = math.tau**1.5 * self._noise**3 / radius
        room = math.tau * len(self._targets) * self._spacing**2
        if guess:
            room = min(room, math.tau**1.5 * guess.position**2 * guess.heading)
        return math.log(max(room / spot, 1.0))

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
    groups = list[Indices]()
    waiting = np.random.default_rng(0).permutation(len(points))
    while len(waiting) and len(groups) < _MOST_GROUPS:
        groups.append(np.abs(points - points[waiting[0]]).argsort()[:MAX_POINTS])
        waiting = waiting[~np.isin(waiting, groups[-1])]
    return groups
