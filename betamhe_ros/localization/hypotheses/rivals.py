"""All the places where the vehicle may be, and which of them may be published."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from betamhe_ros.localization.hypotheses import proposing
from betamhe_ros.localization.hypotheses.estimators import Estimators
from betamhe_ros.localization.hypotheses.hypothesis import CONVINCING, HOPELESS, Hypothesis
from betamhe_ros.localization.hypotheses.odds import Odds
from betamhe_ros.localization.references.reference import MAX_RIVALS, Reference
from betamhe_ros.localization.scene import Scene
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief, Move
from betamhe_ros.registration.geometry import Pose, wrap
from betamhe_ros.settings import LocalizerSettings

# Logs of odds
HINT = CONVINCING + 0.5  # a person's word: enough to publish, until a landmark is missing
DOUBTFUL = 1.0  # what is left of a pose after a jump, or after too long on the motion alone

MAX_DEVIATION = 3.0  # m; a vaguer hypothesis is no better than none
KNOWN = (0.15, 0.05)  # m and rad from a confirmed pose, within which a search finds nothing new
MAX_PARENTS = 4  # hypotheses near which other readings of one view are tried
PATIENCE = 1.0  # s for which one that never convinced is kept without support
LOOK = 0.25  # s between searches, unless there is no confirmed pose at all


class Rivals:
    def __init__(self) -> None:
        self.all: list[Hypothesis] = []
        self.verdict: Belief | None = None  # what may be published
        self.crowded = False  # whether the last search found more places than can be followed
        self.mirrored = False  # whether the last hint fitted the scan's mirror image better
        self._looked = -math.inf
        self._in_vain = 0.0  # s since the map last bore a pose out

    def configure(
        self, settings: LocalizerSettings, references: Sequence[Reference], estimators: Estimators
    ) -> None:
        self._settings, self._references, self._estimators = settings, references, estimators
        for each in self.all:
            each.return_estimator()

    @property
    def leader(self) -> Hypothesis | None:
        return self.all[0] if self.all else None

    @property
    def firm(self) -> bool:
        return len(self.all) == 1 and self.all[0].firm

    def start(self, hint: Belief | None) -> None:
        self.all = [Hypothesis(hint, Odds(HINT), credit=HINT - CONVINCING / 2)] if hint else []
        self.verdict, self._in_vain = hint, 0.0
        self.crowded = self.mirrored = False

    def doubt(self, odds: float = DOUBTFUL, around: tuple[float, float] = proposing.AROUND) -> None:
        """Nothing that was seen so far vouches for the pose any longer."""
        lost = max(self.all[0].odds.value - odds, 0.0) if self.all else 0.0
        for each in self.all:
            each.odds, each.confirmed = Odds(each.odds.value - lost), False
            each.belief, each.before = each.belief.widened(*around), each.before.widened(*around)

    def stop_searching(self) -> None:
        for reference in self._references:
            reference.forget()

    def advance(self) -> None:
        """A new scan has come."""
        for each in self.all:
            each.before = each.belief

    def predict(self, moves: list[Move], view: DeskewedScan) -> None:
        """Each hypothesis follows each of the things that the vehicle may have done."""
        pairs = [(each, moves[0]) for each in self.all]
        if len(moves) > 1:
            pairs = [(each.branch(move.log_odds), move) for each in self.all for move in moves]
            pairs = sorted(pairs, key=lambda pair: -pair[0].odds.value)[:MAX_RIVALS]
            self.all = [each for each, _ in pairs]
        for each, move in pairs:
            each.predict(move.step, view, self._references)

    def solve(self) -> None:
        for each in self.all:
            each.solve(self._estimators)

    def weigh(self, time: float, seconds: float, carried: bool) -> None:
        for each in self.all:
            each.weigh(time, contested=len(self.all) > 1)
            each.age(seconds, carried, self._settings)
        self._rank()

    def look_around(self, view: DeskewedScan, scene: Scene) -> None:
        """Add the places that the view suggests, unless it simply bears the leader out."""
        leader = self.leader
        if leader and leader.confirmed and (leader.at_ease or leader.merely_blinked):
            return
        vouched = leader is not None and (leader.confirmed or leader.credit > 0)
        due = not (leader and leader.confirmed and 0 <= view.time - self._looked < LOOK)
        sure = any(each.confirmed and each.supported for each in self.all)
        for parent in self.all[: MAX_PARENTS if vouched else 1]:
            astray = parent is leader and vouched and due and not parent.supported
            if not parent.at_ease and (parent.vague or astray):
                self._read_anew(parent, view)
        if due:
            self._looked = view.time
        if due and not sure:
            self._search(view, scene)

    def settle(self, seconds: float) -> None:
        """Let go of the hopeless and of those that have become one, and judge the rest."""
        for each in self.all:
            if each.is_stale(self._settings):
                each.odds = Odds(min(each.odds.value, DOUBTFUL))
        self._rank()
        if len(self.all) > 1 or (self.all and not self.all[0].supported):
            kept: list[Hypothesis] = []
            for each in filter(self._is_viable, self.all):
                if len(kept) < MAX_RIVALS and not any(map(each.is_at, kept)):
                    kept.append(each)
            self.all = kept
            self._estimators.keep(each.estimator for each in kept)
        self.verdict = self._judge()
        self._in_vain += min(seconds, 1.0)
        if self.verdict is not None:
            self._prevail(self.all[0], seconds)

    def _prevail(self, leader: Hypothesis, seconds: float) -> None:
        was_confirmed = leader.confirmed
        leader.prevail(seconds)
        if not leader.confirmed:
            return
        self._in_vain, self.crowded, self.mirrored = 0.0, False, False
        if not was_confirmed:  # its odds grow more slowly now, and the beaten would catch up
            least = leader.odds.value - CONVINCING * leader.coarseness
            self.all = [each for each in self.all if each.odds.value > least]

    def _rank(self) -> None:
        if len(self.all) > 1:
            self.all.sort(key=lambda each: -each.odds.value)

    def _read_anew(self, parent: Hypothesis, view: DeskewedScan) -> None:
        children = list(proposing.near(parent, view, self._references))
        self.all += children
        if children and parent.credit and not parent.confirmed and parent.vague:
            self.mirrored = proposing.fits_mirrored(parent, children, view, self._references)
            if self.mirrored:
                self.all = [each for each in self.all if not each.credit]

    def _search(self, view: DeskewedScan, scene: Scene) -> None:
        for reference in self._references:
            proposals = reference.search(view, scene)
            if proposals is None:
                self._looked = -math.inf
                continue
            found = proposing.anywhere(proposals, self._in_vain, view, reference, self._references)
            # To follow only some of many equal places would be to guess among them.
            self.crowded = sum(each.odds.value > 0 for each in found) >= MAX_RIVALS
            if self.crowded:
                self.all = [each for each in self.all if each.confirmed or each.credit]
                continue
            known = [each.belief.widened(*KNOWN) for each in self.all if each.confirmed]
            found = [
                new
                for new in found
                if all(k.mahalanobis_squared(new.belief.pose) > 1 for k in known)
            ]
            if any(each.odds.value >= CONVINCING for each in found):
                for each in self.all:
                    each.withdraw_credit()
            self.all += found

    def _is_viable(self, each: Hypothesis) -> bool:
        odds, vaguest = each.odds.value, MAX_DEVIATION if each.confirmed else math.inf
        leader = self.all[0]
        settled = leader.confirmed and leader.at_ease
        behind = (leader.odds.value - odds) / leader.coarseness
        if behind > (CONVINCING if settled else HOPELESS) or not each.belief.deviation < vaguest:
            return False
        if each.unsupported >= PATIENCE and any(
            h.confirmed and h.firm and h.supported for h in self.all
        ):
            return False  # what it misses is not hidden, since another sees it
        patient = each.confirmed or odds >= CONVINCING or each.unsupported < PATIENCE
        return patient and odds > proposing.FAINT

    def _judge(self) -> Belief | None:
        """The leader's pose, if it is far ahead of "none of these" and of every distant rival.
        Rivals close by only widen its covariance."""
        leader = self.leader
        if leader is None or leader.odds.value < CONVINCING:
            return None
        best, belief = leader.odds.value, leader.belief
        if len(self.all) == 1:
            return belief
        leads = [(best - each.odds.value) / leader.coarseness for each in self.all]
        close = [each for each, lead in zip(self.all, leads, strict=True) if lead < CONVINCING]
        weights = np.exp(-np.array(leads[: len(close)]))
        weights /= weights.sum()
        apart = np.array([belief.offset_of(each.belief.pose) for each in close])
        shift = weights @ apart
        x, y, yaw = (belief.pose + shift).tolist()
        spread = Belief(Pose(x, y, wrap(yaw)), ((apart - shift).T * weights) @ (apart - shift))
        if max(spread.deviation, spread.heading_deviation) > self._settings.max_drift:
            return None
        own = np.tensordot(weights, [each.belief.covariance for each in close], 1)
        return Belief(spread.pose, own + spread.covariance)
