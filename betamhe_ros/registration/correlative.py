"""Correlative search around a guess: score a lattice of poses, to find starts for ICP."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Points, placed, suppress_duplicates
from betamhe_ros.registration.icp import Source
from betamhe_ros.registration.surfaces import Surfaces

PROBES = 42  # points of a scan by which poses are scored
MAX_LATTICE_POSES = 1000  # a wider guess is searched coarsely first, and then around the best
COVERED_DEVIATIONS = 2.5  # of a guess, to each side
KEPT_FOR_REFINING = 4  # coarse poses for each pose that is asked for

_Result = TypeVar("_Result")

# The middles of the eight cells into which a cell of x, y and yaw is halved, in its own size
OCTANTS = (np.mgrid[:2, :2, :2].reshape(3, -1).T - 0.5) / 2


class Progress(NamedTuple):
    """What a search yields now and then, so that its caller can spread it over several scans.

    The cost is counted and not timed, so that a result does not depend on the machine.
    """

    seconds: float  # that a typical computer has worked since the last yield
    share: float  # of the whole search that is done


def finish(search: Generator[Progress, None, _Result]) -> _Result:
    """Run a search to its end, and return its result."""
    try:
        while True:
            next(search)
    except StopIteration as finished:
        return finished.value


def search_near(
    source: Source,
    target: Surfaces,
    guess: Belief,
    spacing: tuple[float, float],
    count: int,
    depth: float = 0.0,
    most: int = MAX_LATTICE_POSES,
) -> Floats:
    """Return the `count` best distinct poses within a guess, as rows of x, y and yaw.

    `spacing` is how close together the tried poses must lie, in m and in rad. If that would take
    more than `most` poses, the lattice is coarser at first, and is halved around its best poses.
    """
    finest = np.array([spacing[0], spacing[0], spacing[1]])
    probes = np.append(source.lidar, evenly_chosen(source.points, PROBES))
    poses, steps = _lattice(guess, finest, most)
    while steps[0] > finest[0]:
        best = _best_distinct(poses, probes, target, depth, steps, KEPT_FOR_REFINING * count)
        poses = (best[:, None] + OCTANTS * steps).reshape(-1, 3)
        steps = steps / 2
    return _best_distinct(poses, probes, target, depth, finest, count)


def evenly_chosen(points: Points, most: int) -> Points:
    """Return at most so many of the points, spread evenly over their order."""
    chosen = np.linspace(0, len(points) - 1, min(most, len(points)))
    return points[chosen.astype(np.intp)]


def _best_distinct(
    poses: Floats, probes: Points, target: Surfaces, depth: float, steps: Floats, count: int
) -> Floats:
    """Score poses that lie `steps` apart. The first probe is the lidar, and the rest returns."""
    position_step = steps.item(0)
    heading_step = steps.item(2)
    on_map = placed(poses, probes)
    pairs = target.correspond(on_map[:, 1:], on_map[:, :1], depth)
    scores = np.exp(-0.5 * pairs.squared_distances / position_step**2).sum(axis=1)
    order = np.argsort(-scores, kind="stable")[: 10 * count].tolist()
    return poses[suppress_duplicates(poses, order, 1.5 * position_step, 1.5 * heading_step, count)]


def _lattice(guess: Belief, finest: Floats, most: int) -> tuple[Floats, Floats]:
    """Return poses that cover a guess along its own axes, and the steps between them."""
    variances, axes = np.linalg.eigh(guess.covariance[:2, :2])
    reaches = COVERED_DEVIATIONS * np.sqrt(np.append(variances, guess.covariance[2, 2]))
    reaches[2] = min(reaches[2], np.pi)
    steps = finest
    counts = np.floor(reaches / steps + 0.3)
    while (2 * counts + 1).prod() > most:
        steps = 1.1 * steps
        counts = np.floor(reaches / steps + 0.3)
    ticks = [step * np.arange(-n, n + 1) for step, n in zip(steps, counts, strict=True)]
    poses = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 3)
    poses[:, :2] = poses[:, :2] @ axes.T
    return poses + guess.pose, steps
