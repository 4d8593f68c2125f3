"""Fixes as evidence: each half second of them is one vote for a place, or against it.

A wild fix often names a place that looks alike, such as the next aisle, and often comes in a run.
So a fix that agrees to the centimetre proves no more than one that barely does.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from betamhe_ros.localization.evidence import (
    Evidence,
    FeatureEvidence,
    FeatureId,
    log_likelihood_of,
)
from betamhe_ros.localization.external.fixes import OdometrySample, PlacedFix
from betamhe_ros.registration.gaussian import Belief, diagonal, inverse
from betamhe_ros.registration.geometry import Floats, Pose, wrap
from betamhe_ros.registration.icp import welsch_weight

WILD_SHARE = 0.1  # of the fixes
VOTE = math.log((1 - WILD_SHARE) / WILD_SHARE)
VOTING_PERIOD = 0.5  # s
GATE = 16.0  # squared standard deviations, within which 99.9% of good fixes lie
# A tag that hangs askew errs the same way at every reading, by more than its covariance may say.
LASTING_ERROR = 0.15  # m, as a standard deviation
LASTING_SHARE = 0.25  # of the variance that a fix states, which the published covariance keeps

HEADINGS = 4  # that are tried at a fix which gives none
ITERATIONS = 4
_UNKNOWN_POSE = inverse(diagonal(10.0**2, 10.0**2, (math.pi / 2) ** 2))  # as an information matrix


def votes(fixes: Sequence[PlacedFix], belief: Belief, now: OdometrySample) -> Evidence:
    by_period = defaultdict(list)
    for fix in fixes:
        linearized = fix.linearized(belief.pose, now, added_variance=LASTING_ERROR**2)
        agrees = linearized.mahalanobis_squared(belief.covariance) < GATE
        by_period[period_of(fix)].append(VOTE if agrees else -VOTE)
    return {
        FeatureId("fixes", period): FeatureEvidence(fmean(cast))
        for period, cast in by_period.items()
    }


def log_odds_by(fixes: Sequence[PlacedFix], belief: Belief, now: OdometrySample) -> float:
    """Return the log odds of a place, against all of the fixes being wild.

    A fix that disagrees is wild either way, and so says nothing. The first that agrees only names
    the place.
    """
    cast = votes(fixes, belief, now)
    return (log_likelihood_of(cast) + VOTE * len(cast)) / 2 - VOTE


def period_of(fix: PlacedFix) -> int:
    return math.floor(fix.odometry.time / VOTING_PERIOD)


def poses_through(fix: PlacedFix, now: OdometrySample) -> list[Pose]:
    """Return where the vehicle may be now, if this fix is right."""
    x, y, yaw = fix.given.pose
    yaws = [yaw] if fix.given.has_heading else [math.tau * i / HEADINGS for i in range(HEADINGS)]
    since = fix.odometry.pose.step_to(now.pose)
    return [Pose(x, y, each).compose(since) for each in yaws]


def fitted_to(fixes: Sequence[PlacedFix], start: Pose, now: OdometrySample) -> Belief:
    """Lay the vehicle's path on the fixes by reweighted Gauss-Newton, from a pose at its end."""
    pose = start
    information = _UNKNOWN_POSE
    for iteration in range(ITERATIONS):
        information = _UNKNOWN_POSE.copy()
        gradient = np.zeros(3)
        for fix in fixes:
            # The kernel is wide at first, since the start's heading may be far off.
            rough = fix.linearized(
                pose, now, added_variance=(4 * LASTING_ERROR / 2**iteration) ** 2
            )
            rows = fix.linearized(pose, now).whitened()
            weight = welsch_weight(np.array(rough.mahalanobis_squared(np.zeros((3, 3)))))
            information += weight * rows[:, :3].T @ rows[:, :3]
            gradient += weight * rows[:, :3].T @ rows[:, 3]
        x, y, yaw = (pose + inverse(information) @ gradient).tolist()
        pose = Pose(x, y, wrap(yaw))
    return Belief(pose, inverse(information) + lasting_covariance(fixes[-1]))


def lasting_covariance(fix: PlacedFix) -> Floats:
    """Return the part of a fix's error that more fixes do not average away."""
    covariance = LASTING_SHARE * fix.given.covariance
    if not fix.given.has_heading:
        covariance = np.pad(covariance[:2, :2], (0, 1))
    return covariance
