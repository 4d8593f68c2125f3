"""A pose that a person gives, and how far to believe it."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.limits import MAX_COORDINATE
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Pose, wrap

USUAL_DEVIATIONS = np.array([0.25, 0.25, 0.2])  # m, m and rad, for a pose without a covariance
DEVIATION_LIMITS = (0.01, 10.0)  # the same units; a stated deviation is held between these


def hinted_belief(pose: Pose, covariance: Floats | None) -> Belief:
    """Only the variances are taken, and where one makes no sense (people send zeros), ours."""
    if not (max(map(abs, pose[:2])) <= MAX_COORDINATE and math.isfinite(sum(pose))):
        raise InputError(f"the pose {tuple(pose)} is not a place on a map")
    stated = np.zeros(3) if covariance is None else np.diag(covariance)
    deviations = np.sqrt(np.where(stated > 0, stated, USUAL_DEVIATIONS**2))
    return Belief(
        pose._replace(yaw=wrap(pose.yaw)), np.diag(deviations.clip(*DEVIATION_LIMITS) ** 2)
    )
