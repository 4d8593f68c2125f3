"""All tracks together: which are worth following, and what may be published."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.odds import ACCEPT, KEEP, after_hazard
from betamhe_ros.localization.track import Prediction, Track
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Pose, wrap

MAX_TRACKS = 6
MIN_ODDS, MAX_BEHIND = -5.0, 10.0  # logs: against "lost", and against the best track
MAX_DEVIATION = 3.0  # m; a track that has drifted further is no better than none
PATIENCE = 1.0  # s for which a track that was never accepted is kept without support
SAME_PLACE = (0.02, 0.005)  # m and rad by which two tracks may differ, on top of their noise
NEARBY = (0.2, 0.07)  # the same, for a rival that only widens the best track's covariance


class Estimate(NamedTuple):
    reliability: float  # the probability that the vehicle is at the best track
    belief: Belief | None = None  # None unless it may be published


def with_hazard(tracks: list[Track], continuity: float, map_was_right: bool) -> list[Track]:
    """Allow for a kidnapping in this step. `continuity` is the log odds against one."""
    before = [track.odds for track in tracks]
    after = after_hazard(before, continuity, map_was_right)
    if after is before:
        return tracks
    return [track._replace(odds=odds) for track, odds in zip(tracks, after, strict=True)]


def ranked(
    tracks: Sequence[Track], predictions: Sequence[Prediction]
) -> list[tuple[Track, Prediction]]:
    """Each track with the prediction that it came of, the best first."""
    if len(tracks) == 1:
        return [(tracks[0], predictions[0])]
    return sorted(zip(tracks, predictions, strict=True), key=lambda pair: -pair[0].odds.value)


def prune_and_merge(tracks: list[Track]) -> list[Track]:
    """The best first, without the hopeless and without those that have become a better one."""
    if len(tracks) == 1 and tracks[0].confirmed:
        return tracks
    kept, located = list[Track](), any(track.confirmed for track in tracks)
    for track in sorted(tracks, key=lambda track: -track.odds.value):
        least = max(MIN_ODDS, kept[0].odds.value - MAX_BEHIND) if kept else MIN_ODDS
        if track.odds.value < least or len(kept) == MAX_TRACKS:
            break
        same = next((i for i, other in enumerate(kept) if _are_same(track, other)), None)
        if same is None:
            kept += [track] if _is_viable(track, located) else []
        elif track.accepted and not kept[same].was_accepted:  # a search found it again
            sharper = min(track, kept[same], key=lambda each: each.belief.deviation)
            kept[same] = kept[same]._replace(state=sharper.state, accepted=True)
    return kept


def estimate(tracks: Sequence[Track], max_spread: float) -> Estimate:
    """The best track, blended with the rivals nearby. All others count against it, as "lost"
    does. A track that is already accepted is held to a lower threshold than a new one."""
    if not tracks:
        return Estimate(0.0)
    best, top = tracks[0], tracks[0].odds.value
    near, weights, against = [best], [1.0], math.exp(-top)
    for rival in tracks[1:]:
        if is_near(best.belief, rival.belief):
            near.append(rival)
            weights.append(math.exp(rival.odds.value - top))
        else:
            against += math.exp(rival.odds.value - top)
    total = sum(weights)
    reliability = total / (total + against)
    if total < against * math.exp(KEEP if best.accepted else ACCEPT):
        return Estimate(reliability)
    if len(near) == 1:
        return Estimate(reliability, best.belief)
    shares = np.array(weights) / total
    offsets = np.array([best.belief.offset_of(each.state.pose) for each in near])
    shift = shares @ offsets
    x, y, yaw = (best.state.pose + shift).tolist()
    spread = Belief(Pose(x, y, wrap(yaw)), ((offsets - shift).T * shares) @ (offsets - shift))
    if max(spread.deviation, spread.heading_deviation) > max_spread:
        return Estimate(1 / (total + against))
    within = np.tensordot(shares, [each.belief.covariance for each in near], 1)
    return Estimate(reliability, Belief(spread.pose, within + spread.covariance))


def _is_viable(track: Track, located: bool) -> bool:
    if not track.was_accepted and track.unsupported >= PATIENCE:
        return track.odds.value >= ACCEPT and not located
    return track.supported or track.belief.deviation < MAX_DEVIATION or track.accepted


def _are_same(a: Track, b: Track) -> bool:
    """Each lies within two standard deviations of the other."""
    pairs = (a.belief, b.state.pose), (b.belief, a.state.pose)
    return all(one.widened(*SAME_PLACE).mahalanobis_squared(two) < 4 for one, two in pairs)


def is_near(a: Belief, b: Belief) -> bool:
    """Within three standard deviations of both together."""
    both = Belief(a.pose, a.covariance + b.covariance)
    return both.widened(*NEARBY).mahalanobis_squared(b.pose) < 9
