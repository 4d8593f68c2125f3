"""The judge: a forward filter over the places where the vehicle may be.

Its states are each track with the map right, each track with the map wrong around it, the
look-alikes of each track, and "elsewhere", which is any unrelated place at this site or another.
Nothing here depends on a threshold for publishing, but which states are worth following.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.evidence import Evidence
from betamhe_ros.localization.track import Track, TrackStatus, are_same, lies_within, overlap
from betamhe_ros.localization.weights import IMPOSSIBLE, log_sum

KIDNAPPING_RATE = 1e-4  # a second, before the scans have said whether each follows from the last
LOOK_ALIKE_LANDINGS = 0.05  # the share of kidnappings that end at a place which looks the same

# A track is followed while it is within these log odds of the best track, and of "elsewhere".
MAX_BEHIND_BEST = 8.0
MAX_BEHIND_ELSEWHERE = 6.0
MAX_TRACKS = 6
MAX_DEVIATION = 3.0  # m; a track that is vaguer says no more than "elsewhere" does


class Travel(NamedTuple):
    """What has happened since the tracks were last weighed."""

    distance: float = 0.0  # m
    # The time in which the vehicle may have been carried off. Each step's time is divided by the
    # likelihood ratio of its scan's following from the last.
    unchecked_seconds: float = 0.0


class Posterior(NamedTuple):
    """The weights are logarithms, and count only against each other."""

    tracks: tuple[Track, ...] = ()  # the heaviest first
    elsewhere: float = 0.0
    # The log odds against the tracks that this is another site, where a wall lines up by chance
    other_site: float = IMPOSSIBLE

    @property
    def best(self) -> Track | None:
        return self.tracks[0] if self.tracks else None

    @property
    def total(self) -> float:
        of_tracks = log_sum(*map(_with_look_alikes, self.tracks))
        # Another site is a part of "elsewhere" that fades more slowly. So it is a floor under that.
        unrelated = max(self.elsewhere, of_tracks + self.other_site)
        return log_sum(of_tracks, unrelated)

    def probability_of(self, tracks: Sequence[Track]) -> float:
        return math.exp(_total_of(tracks) - self.total)

    def after_hazard(self, unchecked_seconds: float, evidence: Sequence[Evidence]) -> Posterior:
        """Allow for the vehicle's having been carried off, given this scan's evidence of each."""
        log_odds = math.log(KIDNAPPING_RATE * max(unchecked_seconds, 1e-9))
        to_look_alike = log_odds + math.log(LOOK_ALIKE_LANDINGS)
        elsewhere = self.elsewhere
        tracks = []
        for track, seen in zip(self.tracks, evidence, strict=True):
            carried_off = track.weight.total + log_odds - track.weight.continuity_by(seen)
            elsewhere = log_sum(elsewhere, carried_off)
            tracks.append(track._replace(look_alikes=track.look_alikes.plus(to_look_alike)))
        return self._replace(tracks=tuple(tracks), elsewhere=elsewhere)

    def weighed(self, evidence: Sequence[Evidence], time: float, travelled: float) -> Posterior:
        """Update each track by its evidence. The tracks keep their order until `ranked`."""
        # Once a pose is published, "elsewhere" is mostly a kidnapping since the last sighting. A
        # landmark that comes back into view speaks against that anew.
        is_published = any(track.is_published for track in self.tracks)
        tracks = []
        for track, seen in zip(self.tracks, evidence, strict=True):
            weight = track.weight.after_travel(travelled)
            if is_published:
                weight = weight._replace(record=weight.record.without_lost_points(time))
            tracks.append(track._replace(weight=weight.weighed(seen, time)))
        return self._replace(tracks=tuple(tracks))

    def parted_from_look_alikes(self, before: Posterior) -> Posterior:
        """Where the tracks have stopped fitting, their look-alikes may not have.

        So the weight that those would have lost with the tracks goes to "elsewhere". `before` is
        the posterior before this scan was weighed.
        """
        if not self.tracks or self.tracks[0].weight.view_log_likelihood >= 0:
            return self
        gain = _total_of(self.tracks) - _total_of(before.tracks)
        if gain >= 0:
            return self
        look_alikes = [each.weight.total + each.look_alikes.log_odds for each in before.tracks]
        parted = log_sum(*look_alikes) + math.log(-math.expm1(gain))
        return self._replace(elsewhere=log_sum(self.elsewhere, parted))

    def with_child(self, child: Track) -> Posterior:
        """Add a newborn track, whose weight is its prior share of its parent times its likelihood.

        A place that is found again is no new evidence, so the heavier of the two stands for both.
        """
        tracks = list(self.tracks)
        for index, track in enumerate(tracks):
            if lies_within(track.belief, child.belief):
                if child.weight.total > track.weight.total:
                    tracks[index] = _found_again(track, child)
                break
        else:
            tracks.append(child)
        return self._replace(tracks=tuple(tracks)).ranked()

    def with_doubt_of_site(self, is_recognized: bool) -> Posterior:
        """Keep the doubt about a start pose, until the best track's scan is recognized as a whole.

        Such a pose is tried against the walls all along the way. Sooner or later some wall lines up
        with it, also at another site, and then goes on fitting for as long as that wall runs. So
        the doubt follows "elsewhere" while that is likelier than the tracks, and then stays.
        """
        if is_recognized or not self.tracks:
            return self._replace(other_site=IMPOSSIBLE)
        elsewhere_odds = self.elsewhere - _total_of(self.tracks)
        return self._replace(other_site=elsewhere_odds) if elsewhere_odds > 0 else self

    def ranked(self) -> Posterior:
        tracks = sorted(self.tracks, key=lambda track: -track.weight.total)
        return self._replace(tracks=tuple(tracks))

    def merged(self) -> Posterior:
        """Add up the weights of tracks that have come to the same place."""
        kept: list[Track] = []
        for track in self.tracks:
            for index, heavier in enumerate(kept):
                if are_same(heavier.belief, track.belief):
                    kept[index] = _merged(heavier, track)
                    break
            else:
                kept.append(track)
        return self._replace(tracks=tuple(kept)).ranked()

    def pruned(self) -> Posterior:
        """Stop following the hopeless tracks. Each leaves its weight nearby, or to "elsewhere"."""
        if not self.tracks:
            return Posterior()
        heaviest = self.tracks[0].weight.total
        least = max(heaviest - MAX_BEHIND_BEST, self.elsewhere - MAX_BEHIND_ELSEWHERE)
        elsewhere = self.elsewhere
        kept: list[Track] = []
        for track in self.tracks:
            weight = track.weight
            if track.status is TrackStatus.TENTATIVE and weight.map_wrong < self.elsewhere:
                # Nothing singles out this place if the map is wrong there, so that mode goes.
                track = track._replace(weight=weight._replace(map_wrong=IMPOSSIBLE))
            # A pose that was published stays in the running, however many children outweigh it.
            has_room = len(kept) < MAX_TRACKS or track.status > TrackStatus.TENTATIVE
            is_vague = track.belief.deviation > MAX_DEVIATION and bool(kept)
            if track.weight.total >= least and has_room and not is_vague:
                kept.append(track)
                continue
            heir = None if is_vague else _first_overlapping(kept, track)
            if heir is not None:
                kept[heir] = _merged(kept[heir], track)
            else:
                elsewhere = log_sum(elsewhere, _with_look_alikes(track))
        return self._replace(tracks=tuple(kept), elsewhere=elsewhere).ranked()

    def normalized(self) -> Posterior:
        total = self.total
        tracks = [track._replace(weight=track.weight.scaled(-total)) for track in self.tracks]
        return self._replace(tracks=tuple(tracks), elsewhere=self.elsewhere - total)


def _with_look_alikes(track: Track) -> float:
    return track.weight.total + log_sum(0.0, track.look_alikes.log_odds)


def _total_of(tracks: Sequence[Track]) -> float:
    return log_sum(*[track.weight.total for track in tracks])


def _first_overlapping(tracks: Sequence[Track], other: Track) -> int | None:
    for index, track in enumerate(tracks):
        if overlap(track.belief, other.belief):
            return index
    return None


def _found_again(track: Track, child: Track) -> Track:
    counted = {**track.weight.record.counted, **child.weight.record.counted}
    record = child.weight.record._replace(counted=counted)
    weight = child.weight._replace(map_wrong=track.weight.map_wrong, record=record)
    if child.is_supported:
        track = track._replace(coasting=child.coasting)
        if np.linalg.det(child.belief.covariance) < np.linalg.det(track.belief.covariance):
            track = track._replace(state=child.state, solution=child.solution)
    is_published = track.is_published
    if not is_published or child.look_alikes.log_odds < track.look_alikes.log_odds:
        track = track._replace(look_alikes=child.look_alikes)
    return track._replace(weight=weight)


def _merged(heavier: Track, lighter: Track) -> Track:
    status = max(heavier.status, lighter.status)
    return heavier._replace(weight=heavier.weight.plus(lighter.weight), status=status)
