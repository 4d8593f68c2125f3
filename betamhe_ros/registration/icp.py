"""The scan matcher: point-to-line ICP under a robust kernel and a Gaussian prior on the pose."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betamhe_ros.registration.gaussian import Belief, inverse, least_eigenvector
from betamhe_ros.registration.geometry import Floats, Points, Pose, wrap
from betamhe_ros.registration.surfaces import MAX_CORRESPONDENCE, Correspondences, Surfaces

MAX_ITERATIONS = 8
CONVERGED = 0.5  # of the points' noise; a step that moves them less ends the iteration
# While the pose is unsure the kernel is widened by this share of the variance that gives a point.
ANNEALING = 0.25
# A surface constrains a motion only if its normal has this cosine with it. Below that, the noise
# of the normals would add up to knowledge of the place along a bare corridor.
FACING = 0.3
BEND = 0.06  # the same, for the mean over neighbouring points
# Noise also turns the least constrained motion from scan to scan, so that together they would seem
# to constrain all. So it leans toward the long axis of a prior that is sharper than this elsewhere.
STEADY = 0.01  # m
_ALONG, _ANNEALING = np.ones(9), np.full(3, ANNEALING)

Kernel = Callable[[Floats], Floats]  # from squared standard deviations to weights


def welsch_weight(squared: Floats) -> Floats:
    """The weight of the β loss at 0.1, which is Welsch's kernel. It halves at 3.7 deviations."""
    return np.exp(-0.05 * squared)


class Source(NamedTuple):
    """The points that are registered, in the vehicle's frame."""

    points: Points
    variances: Floats  # m², of each one's distance from its surface
    information_weights: Floats  # how much of an independent measurement each is
    lidar: complex = 0j


class Registration(NamedTuple):
    pose: Pose  # the best under the points and the prior together
    covariance: Floats  # likewise
    information: Floats  # 3×3, of the points alone
    gradient: Floats  # of their log likelihood at `pose`
    weights: Floats  # the kernel's, for each point
    variances: Floats  # m², of each point, with the doubt about its wall's depth
    correspondences: Correspondences  # as of the last iteration
    jacobian: Floats  # a column for each point: how x, y and yaw move it along its normal
    constraint: float  # how many independent points face the least constrained motion
    degenerate: bool  # whether those are too few, as along a bare corridor

    @property
    def belief(self) -> Belief:
        return Belief(self.pose, self.covariance)


def register(
    source: Source, target: Surfaces, prior: Belief, *, start: Belief | None = None,
    kernel: Kernel = welsch_weight, depth: float = 0.0, depth_variance: float = 0.0,
) -> Registration:  # fmt: skip
    """Iteratively reweighted Gauss-Newton from `start`, or else from the prior.

    The kernel begins as wide as the start is unsure, and narrows as the points fix the pose: only
    a narrow kernel ignores what stands just before a wall. See `Surfaces.correspond` for `depth`.
    Doubt about that widens the kernel for points inside thick walls.
    """
    points, _, information_weights, lidar = source
    (pose, covariance), prior_information = start or prior, inverse(prior.covariance)
    terms = np.empty((4, len(points)))  # three derivatives, and the residual
    jacobian, noise = terms[:3], CONVERGED**2 * math.fsum(information_weights.tolist())
    constraint, faced = 0.0, False
    for _ in range(MAX_ITERATIONS):
        rotation, position = cmath.rect(1.0, pose.yaw), pose.position
        arms = points * rotation
        pairs = target.correspond(arms + position, lidar * rotation + position, depth)
        residuals, normals, squared, half_widths = pairs
        terms[0], terms[1] = normals.real, normals.imag
        terms[2], terms[3] = (normals * arms.conj()).imag, residuals
        widening = _ANNEALING.dot(covariance.dot(jacobian) * jacobian)
        variances = source.variances
        if depth_variance:
            variances = variances + np.minimum(half_widths**2, depth_variance) * (residuals < 0.0)
        widened = variances + np.minimum(widening, (MAX_CORRESPONDENCE / 3) ** 2)
        weights = kernel(squared / widened)
        weights[squared >= 1.0] = 0.0
        counts = weights * information_weights
        if not faced:
            constraint, faced = _drop_unfaced_motion(jacobian, arms, counts, prior_information)
        precisions = counts / widened
        sums = (jacobian * precisions).dot(terms.T)
        information, gradient = sums[:, :3], sums[:, 3]
        covariance = inverse(information + prior_information)
        step = covariance.dot(gradient - prior_information.dot(prior.offset_of(pose)))
        x, y, yaw = step.tolist()
        pose = Pose(pose.x + x, pose.y + y, wrap(pose.yaw + yaw))
        pulled = information.dot(step)
        if pulled.dot(step) <= noise and precisions.dot(widening) <= noise:
            break
    gradient = gradient - pulled
    return Registration(
        pose, covariance, information, gradient, weights, variances, pairs, jacobian, constraint,
        not faced,
    )  # fmt: skip


def _drop_unfaced_motion(
    jacobian: Floats, arms: Points, counts: Floats, prior: Floats
) -> tuple[float, bool]:
    """Find the motion that the points constrain least, and take it out of the derivatives of
    those that do not face it. Returns how many do, and whether so many that nothing was taken out.
    `prior` is an information matrix."""
    total = math.fsum(counts.tolist())
    if total < 1e-6:
        return 0.0, False
    weighted = arms * counts
    middle = complex(np.add.reduce(weighted)) / total
    radius = math.sqrt(max(np.vdot(arms, weighted).real / total - abs(middle) ** 2, 0.0)) + 0.01
    # In these coordinates a motion of length 1 moves the points by 1 m, as a root mean square.
    basis = np.array((radius, 0.0, middle.imag, 0.0, radius, -middle.real, 0.0, 0.0, 1.0))
    basis = basis.reshape(3, 3) / radius
    geometry = (jacobian * counts).dot(jacobian.T) + STEADY**2 * total * prior
    weakest = least_eigenvector(basis.T.dot(geometry).dot(basis))
    cosines = basis.dot(weakest).dot(jacobian)
    if (strength := float((cosines * cosines).dot(counts))) > FACING**2 * total:
        return strength, True
    unfaced = cosines * (np.abs(cosines) < FACING)
    if len(arms) > len(_ALONG):  # the noise averages out along a wall, and a gentle bend does not
        bends = np.correlate(unfaced * counts, _ALONG, "same")
        bends /= np.correlate(counts, _ALONG, "same") + 1e-9
        unfaced -= bends * ((np.abs(bends) > BEND) & (unfaced != 0.0))
    x, y, turn = weakest
    jacobian -= np.array([[x], [y], [radius * turn - middle.imag * x + middle.real * y]]) * unfaced
    return float(((cosines - unfaced) ** 2).dot(counts)), False
