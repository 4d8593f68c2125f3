"""When each reference is searched as a whole, and for how much of each scan's time."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from betamhe_ros.localization.forward_filter import Posterior
from betamhe_ros.localization.publication import Publication
from betamhe_ros.localization.reference import Proposals, Reference, Search
from betamhe_ros.localization.rivals import SearchOutcome, judged_by_all, outcome_of, with_rivals
from betamhe_ros.localization.stretch import PlacedScan, Stretch

# The shares of the vehicle's time that searches take
FULL_EFFORT = 0.5  # while one runs
LOST_EFFORT = 0.4  # at first while there is no pose
DOUBT_EFFORT = 0.1  # at first while there is a pose, and something else is still possible
LASTING_EFFORT = 0.03  # once either has gone on for long
CHECKING_EFFORT = 0.002  # while the pose is sure, and much of the scan is unexplained
PATIENCE = 6.0  # s after which the efforts of the beginning have halved

SURE = 0.9995  # the reliability from which a search has nothing left to settle
SHORTEST_PERIOD = 0.02  # s; a scan gives the search at least this much time,
LONGEST_PERIOD = 0.25  # and at most this much


@dataclass
class _Job:
    """The searches of one reference."""

    reference: Reference
    running: Search | None = None
    debt: float = 0.0  # s of work that must be earned back before the next search begins
    last_keyframe: PlacedScan | None = None  # the newest when the last search began
    outcome: SearchOutcome | None = None  # of the last search, once one has finished


class GlobalSearch:
    def __init__(self, references: Sequence[Reference]) -> None:
        self._references = references
        self._jobs = [_Job(reference) for reference in references]
        self._unsure_for = 0.0  # s
        self._was_published = False
        self.first_progress: float | None = None  # from 0 to 1, while a first search runs

    @property
    def outcome(self) -> SearchOutcome:
        """Return the most that the last search of any reference has found."""
        outcomes = [job.outcome for job in self._jobs if job.outcome is not None]
        return max(outcomes, default=SearchOutcome.NO_PLACE)

    def interrupt(self) -> None:
        """Drop the searches that are under way, since the vehicle may be somewhere else by now."""
        for job in self._jobs:
            job.running = None
            job.debt = 0.0
        self._unsure_for = 0.0

    def advance(
        self,
        posterior: Posterior,
        estimate: Publication,
        stretch: Stretch,
        seconds: float,
        inviting: Collection[Reference],
    ) -> Posterior:
        """Do this scan's share of the work. `inviting` are the references that fit it poorly."""
        is_published = estimate.belief is not None
        is_sure = is_published and estimate.reliability > SURE
        if self._was_published and not is_published:
            self.interrupt()
        self._was_published = is_published
        self._unsure_for = 0.0 if is_sure else self._unsure_for + min(seconds, 1.0)
        seconds = min(max(seconds, SHORTEST_PERIOD), LONGEST_PERIOD)
        earned = seconds * (CHECKING_EFFORT if is_sure else self._effort(is_published))

        for job in self._jobs:
            job.debt = max(job.debt - earned, 0.0)
            if is_sure and job.reference not in inviting:
                job.running = None
                continue
            newest_keyframe = stretch.keyframes[0] if stretch.keyframes else None
            has_news = newest_keyframe is not job.last_keyframe or job.reference in inviting
            if job.running is None and job.debt == 0 and (has_news or not is_published):
                expected = posterior.best.state.pose if posterior.best else None
                job.running = job.reference.search(stretch, expected)
                job.last_keyframe = newest_keyframe
            found = self._work(job, FULL_EFFORT * seconds)
            if found is not None:
                scan = stretch.newest.scan
                found = judged_by_all(found, job.reference, self._references, scan)
                posterior = with_rivals(posterior, found, job.reference, scan.time)
                job.outcome = outcome_of(found)
        return posterior

    def _effort(self, is_published: bool) -> float:
        at_first = DOUBT_EFFORT if is_published else LOST_EFFORT
        return max(at_first / (1 + self._unsure_for / PATIENCE), LASTING_EFFORT)

    def _work(self, job: _Job, budget: float) -> Proposals | None:
        """Go on with a job's search for about so many seconds, and return its result if it ends."""
        while job.running is not None and budget >= 0:
            try:
                progress = next(job.running)
            except StopIteration as finished:
                job.running = None
                self.first_progress = None
                found: Proposals = finished.value
                return found
            budget -= progress.seconds
            job.debt += progress.seconds
            if job.outcome is None:
                self.first_progress = progress.share
        return None
