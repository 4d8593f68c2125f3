"""When each reference is searched as a whole, and for how much of each scan's time."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass

from betamhe_ros.localization.forward_filter import Posterior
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
    has_finished_once: bool = False


class GlobalSearch:
    def __init__(self, references: Sequence[Reference]) -> None:
        self._references = references
        self._jobs = [_Job(reference) for reference in references]
        self._unsure_for = 0.0  # s
        self._was_published = False
        self.first_progress: float | None = None  # from 0 to 1, while a first search runs
        self.outcome = SearchOutcome.NO_PLACE  # of the last search that found anything, or the last

    @property
    def is_running(self) -> bool:
        return any(job.running is not None for job in self._jobs)

    def interrupt(self) -> None:
        """Drop the searches that are under way, since the vehicle may be somewhere else by now."""
        for job in self._jobs:
            job.running = None
            job.debt = 0.0
        self._unsure_for = 0.0

    def advance(
        self,
        posterior: Posterior,
        stretch: Stretch,
        seconds: float,
        is_published: bool,
        inviting: Container[Reference],
    ) -> Posterior:
        """Do this scan's share of the work. `inviting` are the references that fit it poorly."""
        is_sure = is_published and posterior.probability_of(posterior.tracks[:1]) > SURE
        if self._was_published and not is_published:
            self.interrupt()
        self._was_published = is_published
        self._unsure_for = 0.0 if is_sure else self._unsure_for + min(seconds, 1.0)
        seconds = min(max(seconds, SHORTEST_PERIOD), LONGEST_PERIOD)
        earned = seconds * (CHECKING_EFFORT if is_sure else self._effort(is_published))

        outcomes = []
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
                outcomes.append(outcome_of(found))
        self.outcome = max(outcomes, key=lambda outcome: outcome.value, default=self.outcome)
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
                job.has_finished_once = True
                self.first_progress = None
                found: Proposals = finished.value
                return found
            budget -= progress.seconds
            job.debt += progress.seconds
            if not job.has_finished_once:
                self.first_progress = progress.share
        return None
