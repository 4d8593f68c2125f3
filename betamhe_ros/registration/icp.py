"""The scan matcher: point-to-line ICP under a robust kernel and a Gaussian prior on the pose."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from betamhe_ros.registration.degeneracy import Degeneracy, detect_degeneracy
from betamhe_ros.registration.gaussian import Belief, inverse
from betamhe_ros.registration.geometry import Floats, Points, Pose, wrap
from betamhe_ros.registration.surfaces import (
    MAX_CORRESPONDENCE,
    SOLID_DEPTH_DEVIATION,
    Correspondences,
    Surfaces,
)

MAX_ITERATIONS = 8
CONVERGED = 0.5  # of the points' noise; a step that moves them less ends the iteration
ANNEALING = 0.25  # of the variance that an unsure pose gives a point, by which its kernel widens

Kernel = Callable[[Floats], Floats]  # from squared standard deviations to weights


def welsch_weight(squared: Floats) -> Floats:
    """Return the weight of the β loss at 0.1: Welsch's kernel, which halves at 3.7 deviations."""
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


def point_to_line_jacobian(arms: Points, normals: Points) -> Floats:
    """Return how x, y and yaw move each point along its normal, with a column for each point.

    `arms` lead from the centre of rotation to the points.
    """
    jacobian = np.empty((3, len(arms)))
    jacobian[0] = normals.real
    jacobian[1] = normals.imag
    jacobian[2] = (normals * arms.conj()).imag  # the cross product of arm and normal
    return jacobian


def register(
    source: Source,
    target: Surfaces,
    prior: Belief,
    *,
    start: Belief | None = None,
    kernel: Kernel = welsch_weight,
    depth: float = 0.0,
    depth_variance: float = 0.0,
) -> Registration:
    """Register by iteratively reweighted Gauss-Newton, from `start` or else from the prior.

    The kernel begins as wide as the start is unsure, and narrows as the points fix the pose: only
    a narrow kernel ignores what stands just before a wall. See `Surfaces.correspond` for `depth`.
    Doubt about that widens the kernel for points inside thick walls.
    """
    pose, covariance = start or prior
    prior_information = inverse(prior.covariance)
    tolerance = CONVERGED**2 * math.fsum(source.information_weights.tolist())
    degeneracy: Degeneracy | None = None
    for _ in range(MAX_ITERATIONS):
        rotation = cmath.rect(1.0, pose.yaw)
        arms = source.points * rotation
        lidar = source.lidar * rotation + pose.position
        pairs = target.correspond(arms + pose.position, lidar, depth)
        jacobian = point_to_line_jacobian(arms, pairs.normals)

        variances = source.variances
        if depth_variance:
            inside_wall = pairs.residuals < 0.0
            of_walls = np.minimum(pairs.half_widths**2, depth_variance)
            of_depth = np.where(pairs.is_solid, SOLID_DEPTH_DEVIATION**2, of_walls)
            variances = variances + of_depth * inside_wall
        annealing = ANNEALING * (covariance.dot(jacobian) * jacobian).sum(axis=0)
        annealed_variances = variances + np.minimum(annealing, (MAX_CORRESPONDENCE / 3) ** 2)
        weights = kernel(pairs.squared_distances / annealed_variances)
        weights[pairs.squared_distances >= 1.0] = 0.0  # These have no surface near them.
        inliers = weights * source.information_weights

        # A scan that constrains every motion once will go on doing so.
        if degeneracy is None or degeneracy.degenerate:
            degeneracy = detect_degeneracy(jacobian, arms, inliers, prior_information)
            jacobian = degeneracy.jacobian

        precisions = inliers / annealed_variances
        weighted_jacobian = jacobian * precisions
        information = weighted_jacobian.dot(jacobian.T)
        gradient = weighted_jacobian.dot(pairs.residuals)
        covariance = inverse(information + prior_information)
        step = covariance.dot(gradient - prior_information.dot(prior.offset_of(pose)))
        x, y, yaw = step.tolist()
        pose = Pose(pose.x + x, pose.y + y, wrap(pose.yaw + yaw))

        gradient_change = information.dot(step)
        if gradient_change.dot(step) <= tolerance and precisions.dot(annealing) <= tolerance:
            break
    assert degeneracy is not None
    return Registration(
        pose=pose,
        covariance=covariance,
        information=information,
        gradient=gradient - gradient_change,
        weights=weights,
        variances=variances,
        correspondences=pairs,
        jacobian=jacobian,
        constraint=degeneracy.constraint,
        degenerate=degeneracy.degenerate,
    )
