"""External poses as a reference."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from betamhe_ros.localization.evidence import Evidence, log_likelihood_of
from betamhe_ros.localization.external.fixes import (
    MAX_PER_SCAN,
    FixTimeline,
    LinearizedFix,
    OdometrySample,
    PlacedFix,
)
from betamhe_ros.localization.external.inbox import FixInbox
from betamhe_ros.localization.external.votes import (
    GATE,
    LASTING_ERROR,
    fitted_to,
    lasting_covariance,
    log_odds_by,
    period_of,
    poses_through,
    votes,
)
from betamhe_ros.localization.factors import Factor, FactorKind, PoseFactor
from betamhe_ros.localization.fit import Fit
from betamhe_ros.localization.keyframes import Novelty
from betamhe_ros.localization.reference import Association, Proposal, Proposals, Search, Unmatched
from betamhe_ros.localization.stretch import Stretch
from betamhe_ros.localization.track import are_near
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.correlative import Progress
from betamhe_ros.registration.gaussian import Belief, Step, inverse
from betamhe_ros.registration.geometry import Floats, Pose, wrap
from betamhe_ros.settings import LocalizerSettings

# The loss gives no weight to a fix that is many of its own deviations from the prediction. So a
# prediction that is vaguer than this many times the fix is narrowed by `propose` first.
SHARP = 3.0
REMEMBERED_PERIODS = 12  # of fixes, by which places are found
FIXES_PER_PERIOD = 3
SEEDING_PERIODS = 3  # the newest ones, whose fixes are tried as starts
FITTING_COST = 2e-4  # s that a typical computer takes for one fix at one start


class ExternalReference:
    name = "external poses"
    factor_kind = FactorKind.POSE
    max_factors = 2 * MAX_PER_SCAN
    max_followed = 1
    always_matches = False

    def __init__(self, inbox: FixInbox) -> None:
        self._timeline = FixTimeline(inbox)
        self._periods: deque[list[PlacedFix]] = deque(maxlen=REMEMBERED_PERIODS)

    @property
    def needs_this_scan(self) -> bool:
        return bool(self._timeline.due)

    def advance(self, time: float, step: Step) -> None:
        """Move on to a scan by the wheels' step, and take the fixes that are due at it."""
        self._timeline.advance(time, step)
        for fix in self._timeline.due:
            if not self._periods or period_of(self._periods[-1][0]) != period_of(fix):
                self._periods.append([fix])
            elif len(self._periods[-1]) < FIXES_PER_PERIOD:
                self._periods[-1].append(fix)

    def revise_step(self, step: Step) -> None:
        self._timeline.revise_step(step)

    def restart(self) -> None:
        """Forget the earlier fixes, since the vehicle may have been carried off."""
        self._timeline.restart()
        self._periods.clear()

    def configure(self, settings: LocalizerSettings) -> None:
        """No setting concerns the fixes: each brings its own covariance."""

    def associate(
        self,
        scan: DeskewedScan,
        prediction: Belief,
        novelty: Novelty = Novelty.NEW_VIEW,
        fit_of_others: Fit = Fit.NONE,
    ) -> Association:
        if not self._timeline.due:
            return Unmatched(Fit.NONE)
        is_second_opinion = fit_of_others >= Fit.COMPLETE
        return FixAssociation(self._timeline.due, self._timeline.now, prediction, is_second_opinion)

    def propose(self, scan: DeskewedScan, guess: Belief) -> Proposals:
        now = self._timeline.now
        places = []
        for fix in self._timeline.due[-1:]:
            linearized = fix.linearized(guess.pose, now)
            squared = linearized.mahalanobis_squared(guess.covariance)
            if squared < GATE:
                belief = _kalman_update(guess, linearized)
                places.append(
                    Proposal(belief, -squared / 2, votes(self._timeline.due, belief, now))
                )
        return Proposals(places)

    def search(self, stretch: Stretch, expected: Pose | None) -> Search:
        if not self._periods:
            return Proposals(unlisted=0.0)
        now = self._timeline.now
        fixes = [fix for period in self._periods for fix in period]
        seeding = [period[-1] for period in self._periods][-SEEDING_PERIODS:]
        starts = [expected] if expected else []
        starts += [pose for fix in reversed(seeding) for pose in poses_through(fix, now)]

        beliefs: list[Belief] = []
        for start in starts:
            if not any(are_near(belief, Belief(start, belief.covariance)) for belief in beliefs):
                beliefs.append(fitted_to(fixes, start, now))
        counted = [(log_odds_by(fixes, belief, now), belief) for belief in beliefs]
        yield Progress(FITTING_COST * len(fixes) * len(beliefs), share=1.0)

        since = Step(now.pose.step_to(self._timeline.now.pose), np.zeros((3, 3)))
        places: list[Proposal] = []
        for log_odds, belief in sorted(counted, key=lambda each: -each[0]):
            if not any(are_near(belief.moved(since), place.belief) for place in places):
                places.append(Proposal(belief.moved(since), log_odds))
        return Proposals(places, unlisted=0.0)

    def learn(
        self, association: Association, belief: Belief, novelty: Novelty, seconds: float
    ) -> None:
        """There is nothing to learn, since nothing says which tag or anchor a fix came from."""


class FixAssociation:
    """The fixes that are due at one scan, against one pose. Wild ones reach the cost too."""

    solution = None

    def __init__(
        self,
        fixes: Sequence[PlacedFix],
        now: OdometrySample,
        prediction: Belief,
        is_second_opinion: bool,
    ) -> None:
        self._fixes = fixes
        self._now = now
        self._is_second_opinion = is_second_opinion
        self._votes = votes(fixes, prediction, now)
        self.invites_search = log_likelihood_of(self._votes) < 0
        self.is_ambiguous = False
        self.factors: list[Factor] = []
        self._rows_of_fix: list[int] = []

        # Where a map fixes the pose, a fix counts as if all of its lasting error were noise.
        added_variance = LASTING_ERROR**2 if is_second_opinion else 0.0
        for fix in fixes:
            linearized = fix.linearized(prediction.pose, now, added_variance)
            rows = linearized.whitened()
            predicted_variances = np.diag(rows[:, :3] @ prediction.covariance @ rows[:, :3].T)
            if predicted_variances.max() > SHARP**2:
                self.is_ambiguous = True
            else:
                self.factors += PoseFactor.of_rows(prediction.pose, _evenly_off(rows).tolist())
                self._rows_of_fix.append(len(rows))
        self.fit = Fit.USUAL if self.factors and not self.invites_search else Fit.NONE

    def evidence(self, belief: Belief) -> Evidence:
        """A vague prediction agrees with almost anything, and gains nothing by that."""
        return self._votes if self.factors or self.invites_search else {}

    def is_recognized(self) -> bool:
        return self.fit > Fit.NONE

    def map_covariance(self) -> Floats | None:
        if self._is_second_opinion or self.fit is Fit.NONE:
            return None
        return lasting_covariance(self._fixes[-1])

    def misfits(self, pose: Pose, lags: Floats) -> Misfits | None:
        return None

    def weights(self, of_factors: Sequence[Sequence[float]]) -> tuple[float, ...]:
        """Return how much the loss let each fix count: the least weight among its values.

        `of_factors` are the weights of all factors of the scan, among which these came last.
        """
        remaining = list(of_factors[len(of_factors) - len(self.factors) :])
        weights = []
        for row_count in self._rows_of_fix:
            factor_count = (row_count + 1) // 2
            weights.append(min(min(pair) for pair in remaining[:factor_count]))
            del remaining[:factor_count]
        return tuple(weights)


def _evenly_off(rows: Floats) -> Floats:
    """Reflect a fix's whitened rows so that all have the same residual. Their cost is unchanged.

    The loss weighs each value by itself. A fix that is wild in x would else still drag y.
    """
    residuals = rows[:, 3]
    normal = residuals - np.linalg.norm(residuals) / np.sqrt(len(rows))
    squared_length = normal @ normal
    if squared_length < 1e-12:
        return rows
    return rows - 2 / squared_length * np.outer(normal, normal @ rows)


def _kalman_update(prior: Belief, fix: LinearizedFix) -> Belief:
    rows = fix.whitened()
    jacobian = rows[:, :3]
    covariance = inverse(inverse(prior.covariance) + jacobian.T @ jacobian)
    x, y, yaw = (prior.pose + covariance @ jacobian.T @ rows[:, 3]).tolist()
    return Belief(Pose(x, y, wrap(yaw)), covariance)
