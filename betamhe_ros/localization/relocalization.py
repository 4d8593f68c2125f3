"""New tracks: from a search around a track, and from global localization."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.odds import KEEP, SECURE, Odds
from betamhe_ros.localization.reference import Fit, Proposal, RecentScan, Reference
from betamhe_ros.localization.solver import Solution
from betamhe_ros.localization.track import HINT_ODDS, Prediction, Track
from betamhe_ros.localization.tracks import MAX_BEHIND, MAX_TRACKS, MIN_ODDS, is_near
from betamhe_ros.localization.vehicle_model import State
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.correlative import Progress
from betamhe_ros.registration.geometry import Floats, Pose

# Logs of odds
ON_THE_MAP = 1.5  # that a lost vehicle is somewhere on this map, before anything is seen
STILL_ON_THE_MAP = 4.0  # the same, once it has been found there
MIRRORED = -4.0  # that the lidar is the other way up than its mounting says
# Each search that finds nothing speaks against the map, and is one more chance for clutter to fit.
TRIAL, MAX_DISCREDIT = 3.0, 3.0  # s for each independent one; the most that they take off

# A start pose that the map has refuted is tried again all along the way, and some corner of another
# site will fit. So its odds go with this power of the share of the scan that fits, over this one.
UNEXPLAINED, EXPLAINED = 10.0, 0.65
AROUND = (0.3, 0.15)  # m and rad; how far off a track that has gone astray is looked for
LOOK_PERIOD = 0.25  # s between searches around a confirmed track
# Shares of the vehicle's time that global localization takes: at first, in the long run, and while
# the map bears a pose out but leaves much of the scan unexplained
EFFORT, IDLE_EFFORT, LEAST_EFFORT = 0.5, 0.02, 0.002
PERIODS = (0.02, 0.25)  # s; the least and the most that count as the time of one scan
FRESH = 30.0  # s of being lost after which that effort has halved


class _Search(NamedTuple):
    reference: Reference
    steps: Generator[Progress, None, Floats]
    began_at: Pose  # in the frame of the lidar odometry


class Relocalizer:
    def __init__(self, references: Sequence[Reference]) -> None:
        self._references = references
        self._searches: list[_Search] = []  # that are under way
        self._credit = 0.0  # s of work that the next search need not wait for
        self._secure = False  # whether nothing suggests that the vehicle has been carried off
        self._looked_at = -math.inf
        self._lost_for = 0.0  # s
        self._on_the_map = ON_THE_MAP
        self._searched = False  # whether the whole map has been searched yet
        self.progress: float | None = None  # of the first search, from 0 to 1, while it runs
        self.too_many_places = False  # whether the last search found more than can be followed
        self.mirrored = False  # whether the start pose fitted the scan's mirror image better

    @property
    def at_rest(self) -> bool:
        """Whether a view that it has already had gives it nothing to do."""
        return self._secure and self._searched and not self._searches

    def interrupt(self) -> None:
        """The vehicle is somewhere else now, so a search that is under way is void."""
        self._searches, self._credit = [], 0.0

    def propose(
        self, tracks: Sequence[tuple[Track, Prediction]], recent: Sequence[RecentScan],
        seconds: float,
    ) -> list[Track]:  # fmt: skip
        """The tracks, which come with their predictions and the best first, and those that the
        newest scan suggests."""
        best = tracks[0][0] if tracks else None
        found = self._with_nearby(tracks, best, recent[0].scan)
        was_secure, self._secure = self._secure, False
        if best and best.confirmed:
            self._lost_for, self._on_the_map = 0.0, STILL_ON_THE_MAP
            effort = LEAST_EFFORT if best.supported and self._searched else IDLE_EFFORT
            self._secure = best.supported or best.odds.value > SECURE
            if best.uncontradicted and self._secure and self._searched:
                self._searches, self._credit = [], min(self._credit + effort * seconds, 0.0)
                self.too_many_places = self.mirrored = False
                return found
        else:
            self._lost_for += min(seconds, 1.0)
            effort = max(EFFORT / (1 + self._lost_for / FRESH), IDLE_EFFORT)
        if was_secure and not self._secure:
            self._credit = 0.0
        seconds = min(max(seconds, PERIODS[0]), PERIODS[1])
        return found + self._anywhere(recent, seconds, effort, best)

    def _with_nearby(
        self, tracks: Sequence[tuple[Track, Prediction]], best: Track | None, scan: DeskewedScan
    ) -> list[Track]:
        """Look within the tracks that were too vague to match the scan, and around the best if
        that fits worse than usual."""
        found, looked_at = [track for track, _ in tracks], self._looked_at
        if best and best.confirmed and best.supported and 0 <= scan.time - looked_at < LOOK_PERIOD:
            return found
        for track, prediction in tracks:
            if not track.was_accepted:
                continue
            if prediction.ambiguous:
                self._looked_at = scan.time
                found += self._within(track, scan)
            elif track is best and (prediction.fit < Fit.USUAL or not track.supported):
                self._looked_at = scan.time
                found += self._around(track, scan)
        start_pose = best and best.accepted and not best.confirmed
        if best and start_pose and any(prediction.ambiguous for _, prediction in tracks):
            self.mirrored = self._fits_mirrored(best, found, scan)
            return [] if self.mirrored else found
        return found

    def _within(self, parent: Track, scan: DeskewedScan) -> Iterator[Track]:
        """The ways to match the scan within a track's own uncertainty."""
        past, _, despite_map, _ = parent.odds
        refuted = not (parent.accepted or parent.expired or despite_map >= 0)
        for reference in self._references:
            for proposal in reference.propose(scan, parent.belief):
                prior = Odds(past, despite_map=despite_map)
                if refuted and proposal.explained < 1:
                    doubt = UNEXPLAINED * math.log(proposal.explained / EXPLAINED + 1e-3)
                    prior = Odds(HINT_ODDS + doubt, despite_map=despite_map)
                child = self._born(proposal, prior, reference, scan, parent)
                if child.supported and child.odds.value > parent.odds.value - KEEP:
                    yield child._replace(state=parent.state.narrowed(proposal.belief))

    def _around(self, parent: Track, scan: DeskewedScan) -> Iterator[Track]:
        """Those beyond it. A vehicle that is lost is mostly near where it was last."""
        for reference in self._references:
            for proposal in reference.propose(scan, parent.belief.widened(*AROUND)):
                prior = Odds(min(parent.odds.without(proposal.evidence), 0.0))
                child = self._born(proposal, prior, reference, scan, parent)
                if child.supported and child.odds.value > parent.odds.value - KEEP:
                    yield child

    def _fits_mirrored(self, hint: Track, found: list[Track], scan: DeskewedScan) -> bool:
        """Two landmarks fit either way round, so a start pose near enough would else be taken."""
        best = max(each.odds.value for each in found)
        return any(e.odds.value + MIRRORED > best for e in self._within(hint, scan.mirrored()))

    def _anywhere(
        self, recent: Sequence[RecentScan], seconds: float, effort: float, best: Track | None
    ) -> list[Track]:
        """Do this scan's share of global localization, which may take several scans."""
        self._credit = min(self._credit + effort * seconds, 0.0)
        if not self._searches and self._credit == 0:
            self._searches = [
                _Search(r, r.search(recent), recent[0].pose) for r in self._references
            ]
        budget, born = EFFORT * seconds, list[Track]()
        while self._searches and budget >= 0:
            search = self._searches[0]
            try:
                cost, done = next(search.steps)
            except StopIteration as finished:
                born += self._verified(finished.value, search, recent, best)
                del self._searches[0]
                self._searched, self.progress = self._searched or not self._searches, None
            else:
                budget, self._credit = budget - cost, self._credit - cost
                self.progress = None if self._searched else done
        return born

    def _verified(
        self, poses: Floats, search: _Search, recent: Sequence[RecentScan], best: Track | None
    ) -> list[Track]:
        since = search.began_at.step_to(recent[0].pose)
        poses = np.array([Pose(*row).compose(since) for row in poses.tolist()]).reshape(-1, 3)
        prior = self._on_the_map if self._lost_for else ON_THE_MAP
        prior -= min(math.log1p(self._lost_for / TRIAL), MAX_DISCREDIT)
        proposals = search.reference.verify(poses, recent)
        # That the scan is of this map says nothing against a pose which explains it too.
        if proposals and not (best and best.accepted and best.supported):
            prior += proposals[0].recognition
        least = max([MIN_ODDS - prior, *(each.log_odds - MAX_BEHIND for each in proposals)])
        wheels = best and best._replace(accepted=False)
        born = [
            self._born(each, Odds(prior), search.reference, recent[0].scan, wheels)
            for each in proposals
            if each.log_odds > least
        ]
        if best and best.confirmed and born:
            top = max(each.odds.value for each in born)
            if any(is_near(best.belief, e.belief) and e.odds.value > top - KEEP for e in born):
                return []  # nothing fits better than the place where it already is
        # To follow only some of many equal places would be to guess among them.
        self.too_many_places = sum(each.odds.value > 0 for each in born) >= MAX_TRACKS
        return [] if self.too_many_places else born

    def _born(
        self, proposal: Proposal, prior: Odds, source: Reference, scan: DeskewedScan,
        parent: Track | None,
    ) -> Track:  # fmt: skip
        """What one map proposes, the others judge too."""
        belief, evidence = proposal.belief, dict(proposal.evidence)
        for other in self._references:
            if other is not source:
                evidence.update(other.associate(scan, belief).log_likelihood_ratio(belief))
        track = Track(
            State.at(belief, parent and parent.state),
            prior.shifted(proposal.log_prior),
            accepted=parent is not None and parent.accepted,
            solution=Solution(proposal.sightings),
            held_deviation=belief.deviation,
        )
        return track.with_evidence(evidence, scan.time)
