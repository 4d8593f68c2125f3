"""What may be published. The thresholds and the user's limits act here, on the output alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.coasting import CoastingLimits
from betamhe_ros.localization.forward_filter import Posterior
from betamhe_ros.localization.track import Track, TrackStatus, are_near
from betamhe_ros.localization.weights import IMPOSSIBLE
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Pose, wrap

RELIABILITY_TO_PUBLISH = 0.99  # a place that is not published yet
RELIABILITY_TO_KEEP = 0.75  # a place that is
# A start pose that the map has yet to recognize must fit no worse than an arbitrary place. It is
# withheld once "elsewhere", which begins at 0.04, has grown to this probability.
MAX_ELSEWHERE_UNTIL_RECOGNIZED = 0.1
MAX_NEW_HEADING_DEVIATION = 0.5  # rad; a position alone, as a radio gives, is not yet a pose
MAX_HEADING_SCATTER = 0.15  # rad, among tracks that are published as one
JUMP_DISTANCE = 1.0  # m


class Withheld(Enum):
    """Why a pose is not published."""

    UNLIKELY = auto()
    SCATTERED = auto()  # the likely tracks lie near each other, but too far apart for one pose
    NO_HEADING = auto()
    COASTED_TOO_LONG = auto()


class Publication(NamedTuple):
    reliability: float = 0.0  # the probability that the vehicle is at the best track
    belief: Belief | None = None  # None if the pose is withheld
    withheld: Withheld | None = Withheld.UNLIKELY


def estimate_of(posterior: Posterior, limits: CoastingLimits) -> Publication:
    """Blend the best track with the rivals near it. All other states count against it."""
    if not posterior.tracks:
        return Publication()
    best, *rivals = posterior.tracks
    group = [best, *[rival for rival in rivals if are_near(best.belief, rival.belief)]]
    reliability = posterior.probability_of(group)
    is_new = not any(track.is_published for track in group)
    needed = RELIABILITY_TO_PUBLISH if is_new else RELIABILITY_TO_KEEP
    if reliability < needed or _is_refuted_start(posterior):
        return Publication(reliability, withheld=Withheld.UNLIKELY)

    belief = best.belief
    if is_new and belief.heading_deviation > MAX_NEW_HEADING_DEVIATION:
        return Publication(reliability, withheld=Withheld.NO_HEADING)
    if best.coasting.exceeds(limits, belief.deviation):
        return Publication(reliability, withheld=Withheld.COASTED_TOO_LONG)
    if len(group) > 1:
        scatter, own_covariance = _blended(group)
        if scatter.deviation > limits.max_drift or scatter.heading_deviation > MAX_HEADING_SCATTER:
            return Publication(reliability, withheld=Withheld.SCATTERED)
        belief = Belief(scatter.pose, scatter.covariance + own_covariance)
    return Publication(reliability, belief, withheld=None)


def with_statuses(posterior: Posterior, estimate: Publication) -> Posterior:
    """Mark the best track if it is likely enough. The weights stay as they are."""
    statuses = [min(track.status, TrackStatus.WITHDRAWN) for track in posterior.tracks]
    if posterior.best and estimate.withheld not in (Withheld.UNLIKELY, Withheld.NO_HEADING):
        statuses[0] = TrackStatus.CONFIRMED if posterior.best.is_supported else TrackStatus.COASTING
    tracks = [
        track if track.status is status else track._replace(status=status)
        for track, status in zip(posterior.tracks, statuses, strict=True)
    ]
    return posterior._replace(tracks=tuple(tracks))


class JumpWatch:
    """Compares each published pose with the last one, carried on by the odometry."""

    def __init__(self) -> None:
        self._pose: Pose | None = None
        self._odometry_pose = Pose()

    def jump_to(self, pose: Pose, odometry_pose: Pose) -> float:
        """Return the length of the jump in metres, or 0 if there was none."""
        last_pose = self._pose
        last_odometry_pose = self._odometry_pose
        self._pose = pose
        self._odometry_pose = odometry_pose
        if last_pose is None:
            return 0.0
        driven = abs(odometry_pose.position - last_odometry_pose.position)
        if abs(pose.position - last_pose.position) + driven <= JUMP_DISTANCE:
            return 0.0
        expected = last_pose.compose(last_odometry_pose.step_to(odometry_pose))
        distance = abs(pose.position - expected.position)
        return distance if distance > JUMP_DISTANCE else 0.0


def _is_refuted_start(posterior: Posterior) -> bool:
    if posterior.other_site == IMPOSSIBLE:
        return False
    return math.exp(posterior.elsewhere - posterior.total) > MAX_ELSEWHERE_UNTIL_RECOGNIZED


def _blended(group: Sequence[Track]) -> tuple[Belief, np.ndarray]:
    """Return the weighted mean of the tracks with their scatter, and their mean covariance."""
    best = group[0]
    shares = np.array([math.exp(track.weight.total - best.weight.total) for track in group])
    shares /= shares.sum()
    offsets = np.array([best.belief.offset_of(track.state.pose) for track in group])
    mean_offset = shares @ offsets
    x, y, yaw = (best.state.pose + mean_offset).tolist()
    deviations = offsets - mean_offset
    scatter = Belief(Pose(x, y, wrap(yaw)), (deviations.T * shares) @ deviations)
    return scatter, np.tensordot(shares, [track.belief.covariance for track in group], 1)
