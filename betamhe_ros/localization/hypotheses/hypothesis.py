"""One place where the vehicle may be: an estimator, and the odds that it is right."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from time import perf_counter

import numpy as np

from betamhe_ros.estimation import Estimator
from betamhe_ros.localization.hypotheses.estimators import Estimators
from betamhe_ros.localization.hypotheses.odds import Odds
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.references.reference import Evidence, Observation, Reference
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief, Step
from betamhe_ros.registration.geometry import Pose, wrap
from betamhe_ros.settings import LocalizerSettings

CONVINCING = 5.0  # the log of odds of 150 to 1
HOPELESS = 2 * CONVINCING  # behind the leader
SAME = 4.0  # squared standard deviations within which two hypotheses are one
SAME_PLACE = (0.02, 0.005)  # m and rad that are allowed on top
AMPLE = 60.0  # the evidence of a view from which on its noise grows with it
BLINK = 0.5  # s; outliers and passers-by hide the map for less
ROUTINE = 1.0  # s between weighings of a pose that gives no cause for doubt


class Hypothesis:
    def __init__(self, belief: Belief, odds: Odds, credit: float = 0.0) -> None:
        """`credit` is the part of the odds that a person's word gave, and no evidence."""
        self.belief, self.odds, self.credit = belief, odds, credit
        self.confirmed = False  # whether the map itself has ever made it convincing
        self.supported = False  # whether the map bears it out in this scan
        self.unsupported = 0.0  # s since it last did
        self.blind = 0.0  # s since the map or the vehicle's own scans last held it
        self.held_deviation = belief.deviation  # when they last pinned it down
        self.view_evidence = 0.0
        self.observations: Sequence[Observation] = ()
        self.usual = self.firm = self.vague = False  # whether any of those is
        self.sightings: tuple[Sighting, ...] = ()
        self.iterations, self.solve_time = 0, 0.0
        self.before = belief  # at the scan before
        self.estimator: Estimator | None = None
        self._solved: Belief | None = None  # where the estimator is
        self._step = Step(Pose(), np.zeros((3, 3)))
        self._weighed = -math.inf

    def branch(self, odds: float = 0.0) -> Hypothesis:
        """A copy that will move another way. What it sees next is news, whatever it saw before."""
        other = copy.copy(self)
        other.odds = Odds(self.odds.value + odds)
        other.return_estimator()
        return other

    def return_estimator(self) -> None:
        self.estimator = self._solved = None

    def predict(self, step: Step, view: DeskewedScan, references: Sequence[Reference]) -> None:
        """From the scan before. It may be called again, with a better step."""
        self._step, self.belief = step, self.before.moved(step)
        self.observations = [reference.observe(view, self.belief) for reference in references]
        self.usual = self.firm = self.vague = False
        for each in self.observations:
            self.usual, self.firm = self.usual or each.usual, self.firm or each.firm
            self.vague = self.vague or each.vague

    def solve(self, estimators: Estimators) -> None:
        """Correct the prediction by all that was observed, in one β cost."""
        self.sightings, self.iterations, self.solve_time = (), 0, 0.0
        rows = [row for observation in self.observations for row in observation.rows]
        if not rows:
            return
        began, start, table = perf_counter(), self.before, estimators.table(rows)
        self.estimator = self.estimator or estimators.take()
        if start is not self._solved:
            self.estimator.reset(start.pose, start.covariance)
        estimate = self.estimator.step(
            table[:, :2],
            self._step.pose,
            parameters=table[:, 2:],
            Q=self._step.covariance(start.pose.yaw),
            guess=self.observations[-1].guess,
        )
        self.iterations, self.solve_time = estimate.iterations, perf_counter() - began
        x, y, yaw = estimate.mean.tolist()
        self.belief = self._solved = Belief(Pose(x, y, wrap(yaw)), estimate.covariance)
        weights = estimate.weights.tolist()
        self.sightings = tuple(self.observations[0].sightings(weights))  # landmarks come first

    def weigh(self, time: float, contested: bool) -> None:
        if self.usual and self.confirmed and not contested and 0 <= time - self._weighed < ROUTINE:
            self.supported = True
            return
        evidence, self._weighed = self.evidence(), time
        self.view_evidence = evidence.total
        self.supported = self.view_evidence > 0 and any(o.matched for o in self.observations)
        self.odds.weigh(evidence, time, self.confirmed)

    def evidence(self) -> Evidence:
        evidence = Evidence({}, {})
        for observation in self.observations:
            evidence |= observation.evidence(self.belief)
        return evidence

    @property
    def at_ease(self) -> bool:
        return self.supported and self.usual

    @property
    def merely_blinked(self) -> bool:
        """Whether the map failed it only a moment ago, and the scans have held it since."""
        return not self.blind and self.unsupported < BLINK and not self.vague

    @property
    def coarseness(self) -> float:
        """How many times as far a rival must be behind. Much evidence has much noise."""
        return max(self.view_evidence / AMPLE, 1.0)

    def is_at(self, other: Hypothesis) -> bool:
        a, b = self.belief, other.belief
        if abs(a.pose.position - b.pose.position) > 2 * (a.deviation + SAME_PLACE[0]):
            return False
        return all(
            one.widened(*SAME_PLACE).mahalanobis_squared(two.pose) < SAME
            for one, two in ((a, b), (b, a))
        )

    def withdraw_credit(self) -> None:
        """A person's word counts for little against a view that clearly fits some place."""
        self.odds.shift(-self.credit)
        self.credit = 0.0

    def prevail(self, seconds: float) -> None:
        """It has no rival to speak of, so what disagrees with it is the map's fault."""
        self.confirmed = self.confirmed or self.odds.value - self.credit >= CONVINCING
        if self.confirmed:
            for observation in self.observations:
                observation.learn(self.belief, min(seconds, ROUTINE))

    def age(self, seconds: float, carried: bool, settings: LocalizerSettings) -> None:
        """`carried` says that the vehicle's own scans showed how it moved."""
        self.unsupported = 0.0 if self.supported else self.unsupported + min(seconds, 1.0)
        carried = carried and self.confirmed and self.unsupported < settings.scan_matching_timeout
        self.blind = 0.0 if self.supported or carried else self.blind + seconds
        if carried or (self.supported and self.usual):
            self.held_deviation = self.belief.deviation

    def is_stale(self, settings: LocalizerSettings) -> bool:
        """Whether it has gone too long, or too far, on the motion alone."""
        if self.blind > settings.dead_reckoning_timeout:
            return True
        limit = math.hypot(self.held_deviation, settings.max_drift)
        return not self.at_ease and self.belief.deviation > limit
