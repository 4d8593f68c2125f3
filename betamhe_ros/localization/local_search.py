"""New tracks from a search near an old one, which is too vague to match the scan or fits badly."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from betamhe_ros.localization.coasting import Coasting
from betamhe_ros.localization.evidence import FeatureEvidence, FeatureId, log_likelihood_of
from betamhe_ros.localization.fit import Fit
from betamhe_ros.localization.forward_filter import MAX_BEHIND_BEST, Posterior
from betamhe_ros.localization.reference import Proposal, Reference
from betamhe_ros.localization.solver import Solution
from betamhe_ros.localization.track import Track, TrackStatus
from betamhe_ros.localization.tracker import Prediction
from betamhe_ros.localization.vehicle_model import State
from betamhe_ros.localization.weights import log_sum
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan

# A track may have gone astray by more than its covariance says, as when a wheel slips unnoticed.
ASTRAY_PROBABILITY = 1e-5
ASTRAY_POSITION = 0.3  # m, as a standard deviation
ASTRAY_HEADING = 0.15  # rad
SEARCH_PERIOD = 0.25  # s between two searches, while the map still bears the best track out


class LocalSearch:
    def __init__(self, references: Sequence[Reference]) -> None:
        self._references = references
        self._searched_at = -math.inf
        self.unlisted_reason = ""  # what else than a place near a track would explain the scan

    def propose(
        self, posterior: Posterior, predictions: Sequence[Prediction], scan: DeskewedScan
    ) -> Posterior:
        """Add the children of tracks that have just been weighed, each beside its prediction."""
        tracks = posterior.tracks
        best = posterior.ranked().best
        if best is None:
            return posterior
        if best.status is TrackStatus.CONFIRMED:
            self.unlisted_reason = ""
        if best.is_supported and 0 <= scan.time - self._searched_at < SEARCH_PERIOD:
            return posterior
        parents = []
        children = []
        for track, prediction in zip(tracks, predictions, strict=True):
            fits_badly = prediction.fit < Fit.USUAL or not track.is_supported
            family = [track]
            if prediction.is_ambiguous or (track is best and fits_badly):
                self._searched_at = scan.time
                family += self._children(track, scan, is_astray=not prediction.is_ambiguous)
            parent, *born = _counting_once(family, scan.time)
            parents.append(parent)
            children += born
        posterior = posterior._replace(tracks=tuple(parents))
        for child in children:
            posterior = posterior.with_child(child)
        return posterior

    def _children(self, parent: Track, scan: DeskewedScan, is_astray: bool) -> Iterator[Track]:
        """Search within a track's own uncertainty, or around it if it may have gone astray."""
        guess = parent.belief
        log_share = 0.0
        if is_astray:
            guess = guess.widened(ASTRAY_POSITION, ASTRAY_HEADING)
            log_share = math.log(ASTRAY_PROBABILITY)

        for reference in self._references:
            found = reference.propose(scan, guess)
            look_alikes = parent.look_alikes
            if found.unlisted_reason:
                listed = [each.log_odds + log_likelihood_of(each.evidence) for each in found.places]
                look_alikes = look_alikes.plus(found.unlisted - log_sum(*listed))
                self.unlisted_reason = found.unlisted_reason if found.unlisted > max(listed) else ""
            for place in found.places:
                evidence = evidence_of_all(place, reference, self._references, scan)
                weight = parent.weight.of_child(log_share + place.log_odds, evidence, scan.time)
                is_hopeless = weight.total < parent.weight.total - MAX_BEHIND_BEST
                if is_hopeless or weight.view_log_likelihood <= 0:
                    continue
                if is_astray:
                    state = State.at(place.belief, wheels_of=parent.state)
                else:
                    state = parent.state.narrowed(place.belief)
                yield Track(
                    state=state,
                    weight=weight,
                    look_alikes=look_alikes,
                    coasting=Coasting(held_deviation=place.belief.deviation),
                    solution=Solution(place.sightings),
                    map_covariance=parent.map_covariance,
                )


def _counting_once(family: list[Track], time: float) -> list[Track]:
    """Scale a parent and its children, so that together they gain nothing by known landmarks."""
    parent, *children = family
    if not children:
        return family
    heaviest = max(children, key=lambda child: child.weight.total)
    known = parent.weight.record.sighted_anew(heaviest.weight.record.view, time)
    gain = log_sum(*[track.weight.total for track in family]) - parent.weight.total
    return [track._replace(weight=track.weight.scaled(-min(known, gain))) for track in family]


def evidence_of_all(
    place: Proposal, source: Reference, references: Sequence[Reference], scan: DeskewedScan
) -> dict[FeatureId, FeatureEvidence]:
    """What one reference proposes, the others judge too."""
    evidence = dict(place.evidence)
    for other in references:
        if other is not source:
            evidence.update(other.associate(scan, place.belief).evidence(place.belief))
    return evidence
