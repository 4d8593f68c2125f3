"""Laying a scan's outline on surfaces: the walls of a grid, or an earlier scan."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.references.reference import offsets
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose

CAPTURE = 0.3  # m from a surface within which a return may belong to it
UNPREPARED, NOTHING = 0, 1  # the two entries of a table that are no surface
# Normals are noisy, which makes even a straight corridor seem to tell the place along it. This
# share of the information in all directions together is taken off each.
NORMAL_NOISE = 0.01

Row = tuple[float, float, float, float]  # a, b, c and v of a·Δx + b·Δy + c·Δyaw = v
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
        self.cell, self.index = cell, np.full(shape, UNPREPARED, dtype=np.int32)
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
        poses += np.linalg.solve(information + priors, gradients - pulls)[:, :, 0]
    return Fits(poses, information, squared)


def linearized(
    surfaces: Surfaces, samples: Samples, pose: Pose, loss: Loss
) -> tuple[Floats, Floats]:
    """One pass of `fit` at one pose, for the path that every scan takes.

    Returns the information with the gradient as a fourth column, and the squared misses. A post
    counts along one axis only.
    """
    arms = samples.points * cmath.rect(1.0, pose.yaw)
    seen = arms + pose.position
    nearest = surfaces.nearest(seen)
    axes, terms = surfaces.axes.take(nearest), np.empty((4, len(arms)))
    terms[0], terms[1], terms[2] = axes.real, -axes.imag, -(arms * axes).imag
    terms[3] = errors = ((surfaces.points.take(nearest) - seen) * axes).real
    squared = errors * errors / samples.variances
    weights = loss(squared) * (nearest > NOTHING) * samples.shares / samples.variances
    return (terms[:3] * weights) @ terms.T, squared


def reduced(information: Floats, gradient: Sequence[float] = (0.0, 0.0, 0.0)) -> list[Row]:
    """A whole scan as three independent measurements of unit variance.

    The first is the heading, given the position. The others are the position along the axes of
    its ellipse. A direction that the surfaces leave open gets a row of zeros.
    """
    (xx, xy, xt), (_, yy, yt), (_, _, tt) = information.tolist()
    (gx, gy, gt), floor, root = gradient, NORMAL_NOISE * (xx + yy), math.sqrt(tt + 1e-9)
    a, b, value = xt / root, yt / root, gt / root
    rows = [(a, b, root, value)]
    xx, xy, yy, gx, gy = xx - a * a, xy - a * b, yy - b * b, gx - a * value, gy - b * value
    excess, angle = cmath.polar(complex((xx - yy) / 2, xy))
    axis = cmath.rect(1.0, angle / 2)
    for strength, along in (((xx + yy) / 2 + excess, axis), ((xx + yy) / 2 - excess, 1j * axis)):
        root = math.sqrt(max(strength - floor, 0.0))
        wish = (gx * along.real + gy * along.imag) / max(strength, 1e-9)
        rows.append((root * along.real, root * along.imag, 0.0, root * wish))
    return rows


def trusted(information: Floats) -> Floats:
    """The information, less what the noise of the normals has made up."""
    rows = np.array(reduced(information))[:, :3]
    return rows.T @ rows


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
