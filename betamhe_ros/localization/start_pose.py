"""A pose from a person, from a saved file or from another map, as the first track."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.limits import MAX_COORDINATE
from betamhe_ros.localization.coasting import Coasting
from betamhe_ros.localization.forward_filter import Posterior
from betamhe_ros.localization.look_alikes import LookAlikes
from betamhe_ros.localization.track import Track, TrackStatus
from betamhe_ros.localization.vehicle_model import State
from betamhe_ros.localization.weights import TrackWeight
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Pose, wrap

# The prior of a start pose. With the rest of the probability it is right, and so is the map.
ON_WRONG_MAP = 0.03
AT_LOOK_ALIKE = 0.005
ELSEWHERE = 0.04
# RViz gives every click the same wide covariance. This share of them is far better than that.
AS_GOOD_AS_USUAL = 0.6

# Standard deviations, in m and rad
USUAL_DEVIATIONS = np.array([0.25, 0.25, 0.2])  # of a pose that comes without a covariance
LEAST_DEVIATION = 0.01
GREATEST_DEVIATION = 10.0


def start_belief(pose: Pose, covariance: Floats | None) -> Belief:
    """Only the variances are taken. People send zeros, which stand for the usual ones."""
    if not (max(abs(pose.x), abs(pose.y)) <= MAX_COORDINATE and math.isfinite(sum(pose))):
        raise InputError(f"the pose {tuple(pose)} is not a place on a map")
    stated = np.zeros(3) if covariance is None else np.diag(covariance)
    variances = np.where(stated > 0, stated, USUAL_DEVIATIONS**2)
    variances = variances.clip(LEAST_DEVIATION**2, GREATEST_DEVIATION**2)
    return Belief(pose._replace(yaw=wrap(pose.yaw)), np.diag(variances))


def start_posterior(belief: Belief, wheels_of: State | None = None) -> Posterior:
    """A start pose is published as it stands, until the scans speak against it."""
    tracks = [_start_track(belief, wheels_of, share=1.0)]
    if belief.deviation > 1.5 * USUAL_DEVIATIONS[0]:
        usual = Belief(belief.pose, np.minimum(belief.covariance, np.diag(USUAL_DEVIATIONS**2)))
        tracks = [
            _start_track(usual, wheels_of, share=AS_GOOD_AS_USUAL),
            _start_track(belief, wheels_of, share=1 - AS_GOOD_AS_USUAL),
        ]
    return Posterior(tuple(tracks), elsewhere=math.log(ELSEWHERE), other_site=math.log(ELSEWHERE))


def _start_track(belief: Belief, wheels_of: State | None, share: float) -> Track:
    on_right_map = 1 - ON_WRONG_MAP - AT_LOOK_ALIKE - ELSEWHERE
    return Track(
        state=State.at(belief, wheels_of),
        weight=TrackWeight(math.log(share * on_right_map), math.log(share * ON_WRONG_MAP)),
        look_alikes=LookAlikes(math.log(AT_LOOK_ALIKE)),
        coasting=Coasting(held_deviation=belief.deviation, unsupported_for=math.inf),
        status=TrackStatus.COASTING,
    )
