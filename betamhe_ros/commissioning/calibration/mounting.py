"""The lidar's mounting with no ground truth: a hand-eye calibration against the wheels.

The map shows how the lidar moved, and the wheels say how `base_link` moved. With a wrong yaw, the
vehicle seems to crab on a straight. With a wrong x it seems to slide sideways in a turn, and with
a wrong y to roll forward or back in one. So the yaw needs straights, and x and y need turns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.adjustment.quantities import (
    LIDAR_INDICES,
    MOUNTING_INDICES,
    ODOMETRY_YAW,
    prior_values,
    unknowns_of,
)
from betamhe_ros.commissioning.adjustment.solver import Term, Unknowns, adjust, linearize
from betamhe_ros.commissioning.adjustment.terms import STRIDE, hand_eye_term, strides
from betamhe_ros.commissioning.adjustment.uncertainty import deviations, inherited_deviations
from betamhe_ros.commissioning.calibration.fit import BOUND, FEWEST_OBSERVATIONS, Held
from betamhe_ros.commissioning.timeline import Timeline
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings

# Tyres that grip unequally make a vehicle turn about a point beside `base_link`, and crab a little.
# No drive can tell that from a wrong mounting, so this much of x, y and yaw proves nothing.
_TYRE_MARGINS = np.array([0.015, 0.025, 0.007])  # m, m and rad
# An estimate with a larger standard deviation than this is no better than a tape measure.
_USEFUL_DEVIATIONS = np.array([0.012, 0.012, 0.007])  # m, m and rad


@dataclass(frozen=True, eq=False)
class MountingFit:
    """Each array holds x, y and yaw, in m, m and rad."""

    prior: Floats
    estimate: Floats
    deviations: Floats  # of the estimate
    obstacle: Held | None = None  # why no fit could be made, or used

    @property
    def wrong(self) -> NDArray[np.bool_]:
        """Which parts of the prior the drives prove wrong."""
        return np.abs(self.estimate - self.prior) > BOUND * self.deviations + _TYRE_MARGINS

    @property
    def held(self) -> list[Held | None]:
        """For each of x, y and yaw, why it stays as it was, or None if it changes.

        A mounting changes as a whole. Once one part is proved wrong the others are in doubt too,
        so every part that the drives measure well is taken.
        """
        if self.obstacle:
            return [self.obstacle] * len(self.prior)
        measured = self.wrong | (self.deviations < _USEFUL_DEVIATIONS)
        if_measured = None if self.wrong.any() else Held.UNPROVEN
        return [if_measured if each else Held.LOOSE for each in measured]

    @property
    def is_changed(self) -> bool:
        return None in self.held

    @property
    def mounting(self) -> Floats:
        """The estimate where it is taken, and the prior elsewhere."""
        return np.where([why is None for why in self.held], self.estimate, self.prior)

    def refined_by(self, later: MountingFit) -> MountingFit:
        """Take the estimate of a fit that began from this one's mounting."""
        return replace(later, prior=self.prior)


def fit_mounting(timeline: Timeline, settings: LocalizerSettings, poses: Floats) -> MountingFit:
    """Fit the mounting to the `poses` that a localizer found with `settings`, or NaN.

    The wheels' scales, biases and delay are fitted with it, so that their errors do not pass for
    the mounting's. `odometry_yaw` is taken as right: turning it looks just like turning the lidar.
    """
    quantities = prior_values(settings, timeline.mountings[0])
    own = np.array(MOUNTING_INDICES)
    prior = quantities[own]
    unfitted = MountingFit(prior, prior, deviations=np.full(len(own), np.nan))
    if not timeline.one_mounting:
        return replace(unfitted, obstacle=Held.SEVERAL_MOUNTINGS)
    first, last = strides(timeline, STRIDE, np.isfinite(poses[:, 0]))
    term = hand_eye_term(timeline, first, last, settings, poses)
    if np.isfinite(term.at(quantities)[:, 0]).sum() < FEWEST_OBSERVATIONS:
        return replace(unfitted, obstacle=Held.NO_MOTION)

    unknowns = unknowns_of(quantities, landmarks=np.empty(0), poses=np.empty(0))
    unknowns.free[[*LIDAR_INDICES, ODOMETRY_YAW]] = False
    unknowns.free[own] = True
    values, spread = _adjusted(term, unknowns)
    return MountingFit(prior, values[own], spread[own])


def _adjusted(term: Term, unknowns: Unknowns) -> tuple[Floats, Floats]:
    """Return the values and the standard deviations of all quantities.

    A quantity that the drive leaves looser than its prior is held at that prior. It may still be
    off by its prior's deviation, and the others inherit that doubt.
    """
    held: list[int] = []
    while unknowns.free.any():
        terms, unknowns = adjust([term], unknowns)
        linear = linearize(terms, unknowns)
        free = np.flatnonzero(unknowns.free)
        own = deviations(terms, unknowns, linear, free)
        looseness = own / unknowns.prior_sigmas[free]
        if looseness.max() <= 1:
            inherited = inherited_deviations(unknowns, linear, np.array(held, dtype=np.intp))
            spread = unknowns.prior_sigmas.copy()
            spread[free] = np.hypot(own, inherited[free])
            return unknowns.values, spread
        loosest = int(free[looseness.argmax()])
        unknowns.free[loosest] = False
        unknowns.values[loosest] = unknowns.priors[loosest]
        held.append(loosest)
    return unknowns.priors, unknowns.prior_sigmas
