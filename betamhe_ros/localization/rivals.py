"""What a global search does to the posterior: new tracks, and a verdict on the look-alikes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum, auto
from statistics import median
from typing import NamedTuple

from betamhe_ros.localization.coasting import Coasting
from betamhe_ros.localization.evidence import log_likelihood_of
from betamhe_ros.localization.feature_record import FeatureRecord
from betamhe_ros.localization.forward_filter import MAX_BEHIND_ELSEWHERE, Posterior
from betamhe_ros.localization.local_search import evidence_of_all
from betamhe_ros.localization.look_alikes import LookAlikes, at_least_even
from betamhe_ros.localization.reference import Proposal, Proposals, Reference
from betamhe_ros.localization.solver import Solution
from betamhe_ros.localization.track import Track, are_near, lies_within
from betamhe_ros.localization.vehicle_model import State
from betamhe_ros.localization.weights import IMPOSSIBLE, TrackWeight, log_sum
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import wrap

# To follow only some of many equal places would be to guess among them. So places are followed only
# if those that are left out have under this share of their weight, or less than "elsewhere" has.
MAX_UNFOLLOWED_SHARE = 0.01
# A person who takes one place for another still knows which way the vehicle faces. That alone tells
# a place from its twin in a building that looks the same when it is turned half round.
SAME_WAY = math.pi / 4  # rad
TURNED_PROBABILITY = 1e-3
PLAUSIBLE = -2.0  # the log odds from which a place is said to match, when the user is told why


class SearchOutcome(IntEnum):
    NO_PLACE = auto()
    ONE_PLACE = auto()  # which may not have been sure enough to be followed
    SEVERAL_PLACES = auto()


class _Rival(NamedTuple):
    place: Proposal
    is_at_best_track: bool
    log_prior: float  # the weight of the parents that it takes its share of

    @property
    def log_weight(self) -> float:
        return self.log_prior + self.place.log_odds


class _Choice(NamedTuple):
    """Which rivals become tracks."""

    followed: list[_Rival]
    unfollowed: list[_Rival]
    look_alikes: LookAlikes  # of those that are followed


def judged_by_all(
    found: Proposals, source: Reference, references: Sequence[Reference], scan: DeskewedScan
) -> Proposals:
    """Add to each place what the other references say of it, and put the likeliest first.

    What they say of a typical rival says nothing about which one is right, and is left out.
    """
    if not found.places:
        return found
    evidence = [evidence_of_all(place, source, references, scan) for place in found.places]
    by_others = [
        log_likelihood_of(of_all) - log_likelihood_of(place.evidence)
        for place, of_all in zip(found.places, evidence, strict=True)
    ]
    typical = median(by_others) if found.unlisted > IMPOSSIBLE else 0.0
    places = [
        place._replace(log_odds=place.log_odds + gain - typical, evidence=of_all)
        for place, of_all, gain in zip(found.places, evidence, by_others, strict=True)
    ]
    return found._replace(places=sorted(places, key=lambda place: -place.log_odds))


def outcome_of(found: Proposals) -> SearchOutcome:
    plausible = [place for place in found.places if place.log_odds > PLAUSIBLE]
    if len(plausible) > 1:
        return SearchOutcome.SEVERAL_PLACES
    return SearchOutcome.ONE_PLACE if plausible else SearchOutcome.NO_PLACE


def with_rivals(
    posterior: Posterior, found: Proposals, source: Reference, time: float
) -> Posterior:
    """Follow the places that deserve it, and measure the best track against the rest."""
    best = posterior.best
    at_best_track = [each for each in found.places if best and _is_at(best, each)]
    own_log_odds = log_sum(*[place.log_odds for place in at_best_track])
    rivals = [
        _Rival(
            place=place,
            is_at_best_track=any(place is each for each in at_best_track),
            log_prior=_log_prior(posterior, place, own_log_odds),
        )
        for place in found.places
    ]
    choice = _choose(rivals, found.unlisted, source.max_followed)

    if best is not None:
        others = [each.place.log_odds for each in choice.unfollowed if not each.is_at_best_track]
        look_alikes = best.look_alikes.after_search(
            source.name,
            own=own_log_odds,
            others=log_sum(found.unlisted, *others),
            best_other=max(others, default=IMPOSSIBLE),
        )
        best = best._replace(look_alikes=look_alikes)
        posterior = posterior._replace(tracks=(best, *posterior.tracks[1:]))

    elsewhere = posterior.elsewhere
    for rival in choice.followed:
        place = rival.place
        # The best track's own place is not one of its look-alikes.
        log_weight = elsewhere + place.log_odds if rival.is_at_best_track else rival.log_weight
        is_supported = log_likelihood_of(place.evidence) > 0
        child = Track(
            state=State.at(place.belief, wheels_of=best.state if best else None),
            weight=TrackWeight(log_weight, record=FeatureRecord().updated(place.evidence, time)),
            look_alikes=choice.look_alikes,
            coasting=Coasting(place.belief.deviation, 0.0 if is_supported else math.inf),
            solution=Solution(place.sightings),
        )
        if best and rival.is_at_best_track and _fits_as_well(best, place):
            child = child._replace(state=best.state)
        posterior = posterior.with_child(child)
        if place.log_odds > 0:  # a search's odds already allow for other sites
            posterior = posterior._replace(other_site=IMPOSSIBLE)
    return posterior


def _is_at(track: Track, place: Proposal) -> bool:
    return are_near(track.belief, place.belief) or lies_within(track.belief, place.belief)


def _fits_as_well(track: Track, place: Proposal) -> bool:
    """Say whether the newest scan gives no cause to move a track to a place beside it."""
    return track.is_supported and (
        track.weight.view_log_likelihood >= log_likelihood_of(place.evidence)
    )


def _log_prior(posterior: Posterior, place: Proposal, own_log_odds: float) -> float:
    """A place is a child of "elsewhere", and of the best track's look-alikes."""
    best = posterior.best
    if best is None:
        return posterior.elsewhere
    of_look_alikes = best.weight.total + best.look_alikes.prior_log_odds
    # The best track's weight stays as it is, so a look-alike gains only what it leads that by.
    of_look_alikes -= at_least_even(own_log_odds)
    if abs(wrap(place.belief.pose.yaw - best.state.pose.yaw)) > SAME_WAY:
        of_look_alikes += math.log(TURNED_PROBABILITY)
    of_elsewhere = posterior.elsewhere
    if best.is_published:
        # The same holds after a kidnapping, which is all that "elsewhere" then stands for.
        of_elsewhere -= at_least_even(min(own_log_odds, best.weight.total - posterior.elsewhere))
    return log_sum(of_elsewhere, of_look_alikes)


def _choose(rivals: list[_Rival], unlisted: float, most: int) -> _Choice:
    ranked = sorted(rivals, key=lambda rival: -rival.log_weight)
    # Counted from the greatest prior, a weight is the log odds against "elsewhere" again.
    greatest_prior = max([rival.log_prior for rival in rivals], default=0.0)
    log_odds = [rival.log_weight - greatest_prior for rival in ranked]
    count = sum(each > -MAX_BEHIND_ELSEWHERE for each in log_odds[:most])
    of_followed = log_sum(*log_odds[:count])
    of_unfollowed = log_sum(unlisted, *log_odds[count:])

    if of_unfollowed < 0:  # they are lighter than "elsewhere", which stands for them too
        return _Choice(ranked[:count], ranked[count:], LookAlikes())
    if of_unfollowed - of_followed < math.log(MAX_UNFOLLOWED_SHARE):
        return _Choice(ranked[:count], ranked[count:], LookAlikes(of_unfollowed - of_followed))
    return _Choice([], ranked, LookAlikes())
