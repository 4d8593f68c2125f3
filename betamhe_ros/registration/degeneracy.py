"""Degeneracy detection: finding the motion that a scan does not constrain.

Along a bare corridor no surface faces the way of travel. Yet the normals are noisy, and over many
points and scans that noise would add up to knowledge of the place. So the weakest motion is found,
and is projected out of the Jacobian of every point whose surface does not really face it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.registration.geometry import Floats, Points

MIN_COSINE = 0.3  # between a surface's normal and a motion, for the surface to constrain it
MIN_MEAN_COSINE = 0.06  # the same for the mean of neighbouring points, which shows a gentle bend
NEIGHBOURHOOD = np.ones(9)  # the points over which that mean is taken
# Noise also turns the weakest motion from scan to scan, so that together the scans would seem to
# constrain everything. So the prior counts in finding it, like points with this much noise (m).
PRIOR_AS_POINT_NOISE = 0.01


class Degeneracy(NamedTuple):
    degenerate: bool
    constraint: float  # how many independent points face the weakest motion
    jacobian: Floats  # without that motion, if the scan is degenerate


def detect_degeneracy(
    jacobian: Floats, arms: Points, weights: Floats, prior_information: Floats
) -> Degeneracy:
    """Check whether points constrain all three motions.

    `jacobian` has a column for each point, `arms` lead from the vehicle to the points, and
    `weights` say how much of an independent inlier each is.
    """
    total = math.fsum(weights.tolist())
    if total < 1e-6:
        return Degeneracy(degenerate=True, constraint=0.0, jacobian=jacobian)

    # Shifts and turns are made comparable by turning about the points' centroid, and by a unit of
    # turn that moves them by 1 m, as a root mean square.
    weighted_arms = arms * weights
    centroid = complex(weighted_arms.sum()) / total
    spread = np.vdot(arms, weighted_arms).real / total - abs(centroid) ** 2
    radius = math.sqrt(max(spread, 0.0)) + 0.01
    to_pose = np.array(
        [
            [1.0, 0.0, centroid.imag / radius],
            [0.0, 1.0, -centroid.real / radius],
            [0.0, 0.0, 1.0 / radius],
        ]
    )
    geometry = (jacobian * weights).dot(jacobian.T)
    geometry += PRIOR_AS_POINT_NOISE**2 * total * prior_information
    _, eigenvectors = np.linalg.eigh(to_pose.T.dot(geometry).dot(to_pose))
    weakest = eigenvectors[:, 0]

    cosines = to_pose.dot(weakest).dot(jacobian)
    constraint = float((cosines * cosines).dot(weights))
    if constraint > MIN_COSINE**2 * total:
        return Degeneracy(degenerate=False, constraint=constraint, jacobian=jacobian)

    noise = _noise_in(cosines, weights)
    # This is the weakest motion once more, mapped by the inverse transpose of `to_pose`.
    x, y, turn = weakest.tolist()
    direction = np.array((x, y, radius * turn - centroid.imag * x + centroid.real * y))
    constraint = float(((cosines - noise) ** 2).dot(weights))
    return Degeneracy(
        degenerate=True, constraint=constraint, jacobian=jacobian - direction[:, None] * noise
    )


def _noise_in(cosines: Floats, weights: Floats) -> Floats:
    """Return the part of each point's cosine with the weakest motion that is taken for noise."""
    noise = cosines * (np.abs(cosines) < MIN_COSINE)
    if len(cosines) > len(NEIGHBOURHOOD):
        # Noise averages out along a wall, and a gentle bend does not.
        means = np.correlate(noise * weights, NEIGHBOURHOOD, "same")
        means /= np.correlate(weights, NEIGHBOURHOOD, "same") + 1e-9
        noise -= means * ((np.abs(means) > MIN_MEAN_COSINE) & (noise != 0.0))
    return noise
