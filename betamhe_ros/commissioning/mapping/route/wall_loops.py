"""Loop closure on walls: where a drive comes back, lay its walls on those that it saw before."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from betamhe_ros.commissioning.adjustment.terms import RelativePoses
from betamhe_ros.commissioning.mapping.plane import places
from betamhe_ros.commissioning.mapping.route.submaps import (
    LENGTH,
    Submap,
    middle_of,
    stretches,
    submap_of,
)
from betamhe_ros.commissioning.mapping.sweeps import Sweeps
from betamhe_ros.registration.correlative import search_near
from betamhe_ros.registration.gaussian import Belief, diagonal
from betamhe_ros.registration.geometry import Floats, Indices, Pose
from betamhe_ros.registration.icp import Registration, register
from betamhe_ros.registration.lidar_odometry import SEEDS
from betamhe_ros.registration.surfaces import NO_SURFEL, Surfaces

_NEAR = 1.5 * LENGTH  # m between two submaps that see the same walls
_AWAY = 4  # submaps after which the vehicle has come back, and is not just still there
_JUST_BEFORE = 2  # submaps back, so that a false step within the one between shows too
_DRIFT = np.array([0.02, 0.002])  # m and rad for each metre driven, as standard deviations
_MOST_DRIFT = np.array([1.5, 0.2])  # a wider search finds rooms that only look alike
_MOST_POSES = 20_000  # that a search scores
_STARTS = 6  # of those, from which the scan matcher starts
_NOISE = 0.03  # m, of a point against its surface
_ON_SURFACE = 0.1  # m
_FEWEST_POINTS = 40  # that agree or disagree, which is 4 m of wall
_CLOSES = 0.1  # the share of the points that may disagree in a loop closure
_SEAM = 0.35  # the share that must disagree at a seam
_FEWEST_CONFLICTS = 14  # points at a false step, which is more than a person or a door gives
_RIVAL = 0.8  # of the best pose's score, from which another makes it ambiguous


class Seam(NamedTuple):
    """A place where the walls that were seen at two times do not meet."""

    place: complex
    scans: tuple[int, int]  # of those two times


class _Overlap(NamedTuple):
    """Numbers of points."""

    inliers: int  # on a surface of the other submap, and seen from the same side
    conflicts: int  # where the other saw free floor

    @property
    def score(self) -> int:
        return self.inliers - self.conflicts

    @property
    def disagreement(self) -> float:
        """NaN if the two have too little in common to tell."""
        return self.conflicts / sum(self) if sum(self) >= _FEWEST_POINTS else np.nan

    @property
    def is_crossed(self) -> bool:
        """Two corridors that are drawn across each other have little in common but conflicts."""
        return self.conflicts >= _FEWEST_CONFLICTS and self.conflicts > _SEAM * sum(self)


def close_wall_loops(sweeps: Sweeps, poses: Floats, parts: Indices) -> RelativePoses:
    """Each submap is matched to an earlier one nearby. The search is as wide as the drift along
    the shortest chain of steps and loop closures between the two."""
    submap, middles = _submaps(sweeps, poses, parts)
    given = [Pose(*row) for row in poses[middles].tolist()]
    corrected = poses[middles]
    closures = []
    chain = sparse.lil_matrix((len(middles),) * 2)
    for last in range(1, len(middles)):
        step = given[last - 1].step_to(given[last])
        here = Pose(*corrected[last - 1].tolist()).compose(step)
        corrected[last] = here
        chain[last, last - 1] = max(abs(step.position), LENGTH)
        distances = dijkstra(chain, directed=False, indices=last)[: max(last - _AWAY, 0)]
        drifts = np.minimum(SEEDS + distances[:, None] * _DRIFT, _MOST_DRIFT)
        apart = np.abs(places(corrected[: len(distances)]) - here.position)
        nearby = np.flatnonzero(apart < _NEAR + drifts[:, 0])
        if not len(nearby):
            continue
        first = int(nearby[np.argmin((apart - drifts[:, 0])[nearby])])
        there = Pose(*corrected[first].tolist())
        position, heading = drifts[first]
        guess = Belief(there.step_to(here), diagonal(position, position, heading) ** 2)
        if found := _matched(submap(first), submap(last), guess):
            corrected[last] = there.compose(found.pose)
            closures.append((middles[first], middles[last], found.pose, found.information))
            if found.constraint > 1:
                chain[last, first] = LENGTH
    return RelativePoses.of(closures)


def find_seams(
    sweeps: Sweeps, poses: Floats, parts: Indices, doubtful: NDArray[np.bool_]
) -> list[Seam]:
    """Find the loops that do not close, and the false steps among the `doubtful` ones.

    A false turn or jump draws the same walls twice, even on a route that never comes back.
    """
    submap, middles = _submaps(sweeps, poses, parts)
    route = places(poses[middles])

    def overlap(first: int, last: int) -> _Overlap:
        there = Pose(*poses[middles[first]].tolist())
        here = Pose(*poses[middles[last]].tolist())
        old = submap(first)
        return _overlap(old, old.surfaces(), submap(last), there.step_to(here))

    seams = []
    for last in range(1, len(middles)):
        visits = np.flatnonzero(np.abs(route[: max(last - _AWAY, 0)] - route[last]) < _NEAR)
        before = max(last - _JUST_BEFORE, 0)
        in_doubt = doubtful[middles[before] + 1 : middles[last] + 1].any()
        if len(visits) and overlap(visits.item(0), last).disagreement > _SEAM:
            seams.append(Seam(route.item(last), (middles[visits[0]], middles[last])))
        elif in_doubt and overlap(before, last).is_crossed:
            seams.append(Seam(route.item(last), (middles[before], middles[last])))
    return seams


def _submaps(
    sweeps: Sweeps, poses: Floats, parts: Indices
) -> tuple[Callable[[int], Submap], list[int]]:
    """Submaps by their number, of which a long drive has too many to keep, and their middles."""
    scans = stretches(sweeps, poses, parts)
    submap = lru_cache(256)(lambda number: submap_of(sweeps, poses, scans[number]))
    return submap, list(map(middle_of, scans))


def _matched(old: Submap, new: Submap, guess: Belief) -> Registration | None:
    """The pose of the new submap in the old, if one alone lays their walls on each other."""
    if min(len(old.points), len(new.points)) < _FEWEST_POINTS:
        return None
    target = old.surfaces()
    source = new.source(_NOISE)

    def registered(seed: Pose) -> tuple[_Overlap, Registration]:
        start = Belief(seed, diagonal(SEEDS[0], *SEEDS) ** 2)
        rough = register(source, target, guess, start=start)
        facing = _facing(target, new, rough.pose)  # the two faces of a wall must stay apart
        found = register(new.source(_NOISE, facing), target, guess, start=rough.belief)
        return _overlap(old, target, new, found.pose), found

    overlap, best = registered(guess.pose)
    if overlap.disagreement < _CLOSES:
        return best
    seeds = search_near(source, target, guess, SEEDS, _STARTS, most=_MOST_POSES)
    fits = [(overlap, best), *(registered(Pose(*seed)) for seed in seeds.tolist())]
    overlap, best = max(fits, key=lambda fit: fit[0].score)
    for other, rival in fits:
        offset = best.belief.offset_of(rival.pose)  # to slide along a corridor is no other match
        distinct = offset @ best.information @ offset > (SEEDS[0] / _NOISE) ** 2
        if distinct and other.score > _RIVAL * overlap.score:
            return None
    return best if overlap.disagreement < _CLOSES else None


def _facing(target: Surfaces, submap: Submap, pose: Pose) -> NDArray[np.bool_]:
    """Which points have a surface nearby that was seen from the same side."""
    nearest = target.nearest(pose.transform(submap.points))
    cosines = (submap.normals * np.exp(1j * pose.yaw) * target.surfels.normals[nearest].conj()).real
    return (nearest != NO_SURFEL) & (cosines > 0)


def _overlap(old: Submap, target: Surfaces, new: Submap, pose: Pose) -> _Overlap:
    points = pose.transform(new.points)
    on_surface = target.correspond(points, 0j, 0.0).squared_distances < _ON_SURFACE**2
    conflicts = np.count_nonzero(old.sees_through(points) & ~on_surface)
    conflicts += np.count_nonzero(new.sees_through(pose.inverse().transform(old.points)))
    return _Overlap(int(np.sum(on_surface & _facing(target, new, pose))), int(conflicts))
