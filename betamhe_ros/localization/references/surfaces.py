"""Laying a scan's outline on surfaces: the walls of a grid, or an earlier scan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.geometry import Floats, Indices, Points
from betamhe_ros.localization.references.reference import offsets

CAPTURE = 0.3  # m from a surface within which a return may belong to it
UNPREPARED, NOTHING = 0, 1  # the two entries of a table that are no surface
# Normals are noisy, which makes even a straight corridor seem to tell the place along it. This
# share of the information in all directions together is taken off each.
NORMAL_NOISE = 0.01
ARM = 3.0  # m; turns are compared with shifts at this distance

Loss = Callable[[Floats], Floats]  # from squared standard deviations to weights


def soft(squared: Floats) -> Floats:
    """The β weight at 0.1, for the fits whose loss is not the user's to choose."""
    return np.exp(-0.05 * squared)


class Surfaces:
    """Finds the piece of surface nearest to any point by one look-up in a raster.

    Its frame has its origin at the raster's corner. `roundness` is 0 for a piece of wall, along
    which a return may lie anywhere, and 1 for a post.
    """

    def __init__(self, shape: tuple[int, int], cell: float, size: int) -> None:
        self.cell, self.index = cell, np.zeros(shape, dtype=np.int32)
        self.points: Points = np.full(size + 2, 1e6 + 1e6j)
        self.axes: Points = np.ones(size + 2, dtype=complex)  # conjugates of the normals
        self.roundness: Floats = np.zeros(size + 2)

    def cells(self, points: Points) -> Indices:
        return cells_of(points, self.cell, self.index.shape)

    def nearest(self, points: Points) -> NDArray[np.int32]:
        return self.index.take(self.cells(points))

    def misses(self, points: Points) -> Floats:
        """The squared distance of each point from its surface."""
        nearest = self.nearest(points)
        errors = (points - self.points.take(nearest)) * self.axes.take(nearest)
        return errors.real**2 + (errors.imag * self.roundness.take(nearest)) ** 2


def cells_of(points: Points, cell: float, shape: tuple[int, ...]) -> Indices:
    """Indices into a flat raster. A point outside it gets a cell of the rim."""
    scaled = (points.view(float) * (1 / cell)).astype(np.intp)
    return np.ravel_multi_index((scaled[..., 1::2], scaled[..., ::2]), shape, "clip")


def stamp(raster: NDArray[np.int32], cells: Indices, entries: Indices, radius: int) -> None:
    """Write each entry around its cell, so that the nearest wins. None is nearer to the rim."""
    rows, columns = _disc(radius)
    raster.ravel()[(rows * raster.shape[1] + columns)[:, None] + cells] = entries


@cache
def _disc(radius: int) -> tuple[Indices, Indices]:
    rows, columns = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    distances = np.hypot(rows, columns)
    order = np.argsort(-distances, kind="stable")
    order = order[distances[order] <= radius + 0.3]
    return rows[order], columns[order]


class Samples(NamedTuple):
    """What is laid on the surfaces."""

    points: Points  # in the vehicle's frame
    variances: Floats  # of each one's distance from its surface
    shares: Floats  # how much of an independent measurement each is


class Fits(NamedTuple):
    """A row for each pose that was fitted."""

    poses: Floats
    information: Floats  # 3×3 each, from the samples alone, at the last linearization
    gradients: Floats  # the information times the samples' own wish to move on from the pose
    squared: Floats  # the standard deviations by which each sample misses, squared


def fit(
    surfaces: Surfaces, samples: Samples, poses: Floats, means: Floats, priors: Floats,
    blurs: Sequence[Floats | float], loss: Loss = soft,
) -> Fits:  # fmt: skip
    """Reweighted Gauss-Newton from rows of x, y and yaw, under Gaussian priors.

    There is an iteration for each of `blurs`: a variance that widens the loss while the pose is
    still unsure. The last should be 0, since only a narrow loss ignores what has been moved.
    """
    poses, count = poses.copy(), len(samples.points)
    terms = np.empty((len(poses), 4, count), dtype=complex)  # three derivatives, and the error
    flat = terms.view(float)
    for blur in blurs:
        arms = np.exp(1j * poses[:, 2:]) * samples.points
        seen = arms + (poses[:, :1] + 1j * poses[:, 1:2])
        nearest = surfaces.nearest(seen)
        terms[:, 0] = axes = surfaces.axes.take(nearest)
        terms[:, 1] = turned = 1j * axes
        terms[:, 2] = arms * turned
        terms[:, 3] = (surfaces.points.take(nearest) - seen) * axes
        terms.imag *= surfaces.roundness.take(nearest)[:, None]
        variances = samples.variances + blur
        squared = np.abs(terms[:, 3]) ** 2 / variances
        weights = loss(squared) * (nearest > NOTHING) * (samples.shares / variances)
        sums = (terms[:, :3] * weights[:, None]).view(float) @ flat.transpose(0, 2, 1)
        information, gradients = sums[:, :, :3], sums[:, :, 3:]
        pulls = priors @ offsets(poses, means)[:, :, None]
        steps = np.linalg.solve(information + priors, gradients - pulls)
        poses += steps[:, :, 0]
    return Fits(poses, information, (gradients - information @ steps)[:, :, 0], squared)


def principal(information: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """One fit as three independent measurements of unit variance: rows · (pose − fitted) = values.

    A direction that the surfaces leave open gets a row of zeros.
    """
    strengths, directions = np.linalg.eigh(information * _TO_METRES)
    kept = np.maximum(strengths - NORMAL_NOISE * (information[0, 0] + information[1, 1]), 0.0)
    roots = np.sqrt(kept)
    wishes = (gradient / _ARMS) @ directions / np.maximum(strengths, 1e-9)
    return roots[:, None] * directions.T * _ARMS, roots * wishes


_ARMS = np.array([1.0, 1.0, ARM])
_TO_METRES = 1 / np.outer(_ARMS, _ARMS)


def lattice(mean: Floats, covariance: Floats, spacing: tuple[float, float], most: int) -> Floats:
    """Rows of x, y and yaw that cover a Gaussian, this far apart in m and rad if `most` allows."""
    variances, directions = np.linalg.eigh(covariance[:2, :2])
    reaches = 2.5 * np.sqrt(np.append(variances, covariance[2, 2]))
    reaches[2] = min(reaches[2], np.pi)
    counts = 2 * reaches / (spacing[0], spacing[0], spacing[1]) + 1
    while counts.prod() > most:
        counts = np.maximum(counts * 0.9, 1.0)
    axes = [
        np.linspace(-reach, reach, count) if count > 1 else np.zeros(1)
        for reach, count in zip(reaches, counts.astype(int) | 1, strict=True)
    ]
    poses = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    poses[:, :2] = poses[:, :2] @ directions.T
    return poses + mean


def placed(poses: Floats, points: Points) -> Points:
    """A row of the points for each row of x, y and yaw."""
    return np.exp(1j * poses[:, 2:]) * points + (poses[:, :1] + 1j * poses[:, 1:2])
