"""Why there is no pose, in words that say what to do about it."""

from __future__ import annotations

from typing import NamedTuple

from betamhe_ros.localization.forward_filter import Posterior
from betamhe_ros.localization.publication import Publication, Withheld
from betamhe_ros.localization.rivals import SearchOutcome
from betamhe_ros.localization.track import are_near
from betamhe_ros.localization.weights import log_sum

PROMISING = 0.5  # the reliability from which a track is said to lack only more evidence
LANDMARKS_FOR_A_POSE = 3  # two fit either way round


class Situation(NamedTuple):
    """What is known of the maps and the searches when a pose is withheld."""

    landmark_count: int
    has_grid: bool
    first_search_progress: float | None  # from 0 to 1, while it runs
    search_outcome: SearchOutcome
    unlisted_reason: str  # from the search near a start pose


def why_lost(posterior: Posterior, estimate: Publication, situation: Situation) -> str:
    if not situation.landmark_count and not situation.has_grid:
        return "waiting for a grid"
    if estimate.withheld is Withheld.COASTED_TOO_LONG:
        cause = (
            "the vehicle may have left it" if situation.has_grid else "its landmarks may be hidden"
        )
        return f"the map has not borne the pose out for too long; {cause}"
    if estimate.withheld is Withheld.NO_HEADING:
        return "the position is known, but not the heading; drive on, or send initialpose"
    if situation.unlisted_reason:
        return situation.unlisted_reason
    if situation.first_search_progress is not None:
        return f"searching the map, {situation.first_search_progress:.0%} done"
    return _why_unlikely(posterior, estimate, situation)


def _why_unlikely(posterior: Posterior, estimate: Publication, situation: Situation) -> str:
    best = posterior.best
    what = "scans" if situation.has_grid else "detections"
    if (
        estimate.withheld is Withheld.SCATTERED
        or situation.search_outcome is SearchOutcome.SEVERAL_PLACES
        or _has_serious_rivals(posterior)
    ):
        return f"the {what} match the map in several places; drive on, or send initialpose"
    is_promising = best is not None and best.is_supported and estimate.reliability > PROMISING
    if is_promising or situation.search_outcome is SearchOutcome.ONE_PLACE:
        return "too little is in view to be sure of the pose"
    if situation.landmark_count < LANDMARKS_FOR_A_POSE and not situation.has_grid:
        return "a map of fewer than three landmarks fixes no pose; send initialpose"
    if situation.has_grid and best is not None:
        return "the scans do not match the map here; it may be drawn wrongly, or the pose be wrong"
    return f"the {what} do not match the map; it may be another site's"


def _has_serious_rivals(posterior: Posterior) -> bool:
    """Say whether other tracks and look-alikes, more than "elsewhere", keep the best one down."""
    best = posterior.best
    if best is None or not best.is_supported:
        return False
    apart = [track for track in posterior.tracks if not are_near(best.belief, track.belief)]
    of_look_alikes = best.weight.total + best.look_alikes.log_odds
    of_rivals = log_sum(of_look_alikes, *[track.weight.total for track in apart])
    return of_rivals > max(posterior.elsewhere, best.weight.total + posterior.other_site)
