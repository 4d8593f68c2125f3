"""A track: one place where the vehicle may be. Each step of a scan makes a new one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.limits import MAX_COORDINATE
from betamhe_ros.localization.odds import KEEP, MAP_FAULT, Odds
from betamhe_ros.localization.propagation import Prior
from betamhe_ros.localization.reference import Association, Evidence, Fit, Reference
from betamhe_ros.localization.solver import Solution, Solver
from betamhe_ros.localization.vehicle_model import Residual, State
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Pose, largest_deviation, wrap
from betamhe_ros.settings import LocalizerSettings

HINT_ODDS = KEEP + 0.2  # a pose from a person is published, until the map speaks against it
HINT_DEVIATIONS = np.array([0.25, 0.25, 0.2])  # m, m and rad, if it comes without a covariance
HINT_LIMITS = (0.01, 10.0)  # the same units; a stated deviation is held between these
EXPIRED_ODDS = 1.0  # what is left of a pose that has passed one of the user's limits
GRID_DRIFT = 1.5  # m; `max_drift` where the defaults loosen
# A sole track whose scans fit as usual is weighed only once in the shorter of these periods (s).
# The longer will do once it has settled, within so many m of where it was last weighed.
WEIGHING_PERIODS, NEW_VIEW = (1.0, 4.0), 1.0
SETTLED = 2.0  # the factor within which the variance of the map's error then stays
SECOND_OPINION = 2.0  # times as far between the scans that a map takes, if another fixes the pose


class Limits(NamedTuple):
    """How long a pose lasts without the map: see the settings of these names."""

    dead_reckoning_timeout: float
    scan_matching_timeout: float
    max_drift: float

    @classmethod
    def of(cls, settings: LocalizerSettings, loose: bool) -> Limits:
        """`loose` is for a grid with measured odometry, where an honest covariance is enough."""
        return cls._make(
            loosened if loose and not settings.is_set(name) else getattr(settings, name)
            for name, loosened in zip(cls._fields, (math.inf, math.inf, GRID_DRIFT), strict=True)
        )


class Prediction(NamedTuple):
    """A track moved on to a scan, and that scan matched to each map from there."""

    track: Track  # as of the scan before
    prior: Prior
    associations: Mapping[Reference, Association]
    fit: Fit  # the best of theirs
    ambiguous: bool  # whether any is

    def corrected(self, solver: Solver, is_best: bool) -> Track:
        residuals: list[Residual] = []
        start = None
        for each in self.associations.values():
            residuals += each.residuals
            start = each.solution or start
        if not residuals:
            return self.track._replace(state=self.prior.state, solution=Solution())
        state, solution = solver.solve(self.prior, residuals, start, is_best)
        return self.track._replace(state=state, solution=solution)


class Track(NamedTuple):
    """It is born of a search or of a start pose. It is `accepted` while it is published, and
    `confirmed` once the map has borne it out as such. `supported` is about the newest scan alone.
    """

    state: State
    odds: Odds
    accepted: bool = False  # whether it is published, or was until a rival overtook it
    supported: bool = False  # whether the map bears it out in the newest scan
    uncontradicted: bool = False  # whether too little speaks against it to search elsewhere
    expired: bool = False  # whether it has passed one of the user's limits, and not come back
    solution: Solution = Solution()
    map_covariance: Floats = np.zeros((3, 3))  # as of the last scan that showed it
    settled: bool = False  # whether that was much the same the time before
    weighed_at: float = -math.inf
    weighed_from: complex = 0j
    unsupported: float = 0.0  # s since the map last bore it out
    blind: float = 0.0  # s since the map or lidar odometry last held it
    held_deviation: float = math.inf  # m, of its position when they last fixed it

    @classmethod
    def from_hint(cls, pose: Pose, covariance: Floats | None) -> Track:
        """Only the variances are taken, and where one makes no sense (people send zeros), ours."""
        if not (max(map(abs, pose[:2])) <= MAX_COORDINATE and math.isfinite(sum(pose))):
            raise InputError(f"the pose {tuple(pose)} is not a place on a map")
        stated = np.zeros(3) if covariance is None else np.diag(covariance)
        deviations = np.sqrt(np.where(stated > 0, stated, HINT_DEVIATIONS**2)).clip(*HINT_LIMITS)
        belief = Belief(pose._replace(yaw=wrap(pose.yaw)), np.diag(deviations**2))
        odds = Odds(HINT_ODDS, despite_map=HINT_ODDS - MAP_FAULT)
        return cls(State.at(belief), odds, accepted=True, held_deviation=belief.deviation)

    @property
    def belief(self) -> Belief:
        return self.state.belief

    @property
    def confirmed(self) -> bool:
        """Whether the map, and not just a person's word, has borne it out."""
        return self.accepted and self.odds.despite_map > 0

    @property
    def was_accepted(self) -> bool:
        return self.odds.despite_map > -math.inf

    def predicted(
        self, prior: Prior, scan: DeskewedScan, references: Sequence[Reference], may_skip: bool
    ) -> Prediction:
        belief, associations, fit, ambiguous = prior.state.belief, {}, Fit.NONE, False
        for reference in references:
            stride = may_skip * (SECOND_OPINION if fit is Fit.COMPLETE else 1.0)
            associations[reference] = association = reference.associate(scan, belief, stride)
            fit, ambiguous = max(fit, association.fit), ambiguous or association.ambiguous
        return Prediction(self, prior, associations, fit, ambiguous)

    def weighed(self, prediction: Prediction, time: float, contested: bool) -> Track:
        """With the scan's evidence in its odds."""
        routine = self.supported and self.confirmed and prediction.fit >= Fit.USUAL
        if routine and not contested:
            near = abs(self.state.pose.position - self.weighed_from) < NEW_VIEW
            if 0 <= time - self.weighed_at < WEIGHING_PERIODS[near and self.settled]:
                return self
        evidence: dict[int | complex, float] = {}
        map_covariance = self.map_covariance
        for each in prediction.associations.values():
            evidence.update(each.log_likelihood_ratio(self.belief))
            shown = each.map_covariance()
            map_covariance = map_covariance if shown is None else shown
        weighed = self.with_evidence(evidence, time)
        supported = weighed.supported and prediction.fit > Fit.NONE
        uncontradicted = any(each.uncontradicted for each in prediction.associations.values())
        before, after = self.map_covariance.trace(), map_covariance.trace()
        settled = bool(before / SETTLED <= after <= before * SETTLED)
        return weighed._replace(
            supported=supported, uncontradicted=uncontradicted, map_covariance=map_covariance,
            weighed_at=time, weighed_from=self.state.pose.position, settled=settled,
        )  # fmt: skip

    def with_evidence(self, evidence: Evidence, time: float) -> Track:
        odds = self.odds.weighed(evidence, time, self.accepted)
        return self._replace(odds=odds, supported=sum(evidence.values()) > 0)

    def aged(self, fit: Fit, seconds: float, scan_matched: bool, limits: Limits) -> Track:
        """One that has gone too long or too far on the motion alone is no longer accepted."""
        deviation = largest_deviation(self.state.covariance)
        if self.supported and fit >= Fit.USUAL:
            return self._replace(unsupported=0.0, blind=0.0, held_deviation=deviation)
        unsupported = 0.0 if self.supported else self.unsupported + min(seconds, 1.0)
        carried = scan_matched and self.confirmed and unsupported < limits.scan_matching_timeout
        blind = 0.0 if self.supported or carried else self.blind + seconds
        held_deviation = deviation if carried else self.held_deviation
        aged = self._replace(unsupported=unsupported, blind=blind, held_deviation=held_deviation)
        drifted = deviation > math.hypot(held_deviation, limits.max_drift)
        return aged.doubted() if drifted or blind > limits.dead_reckoning_timeout else aged

    def doubted(self) -> Track:
        """Nothing that was seen so far vouches for it any longer."""
        odds = Odds(min(self.odds.value, EXPIRED_ODDS), despite_map=min(self.odds.despite_map, 0.0))
        return self._replace(odds=odds, accepted=False, expired=self.expired or self.confirmed)
