"""A track is one place where the vehicle may be. It is a value: each step makes a new one."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.coasting import Coasting
from betamhe_ros.localization.look_alikes import LookAlikes
from betamhe_ros.localization.solver import Solution
from betamhe_ros.localization.vehicle_model import State
from betamhe_ros.localization.weights import TrackWeight
from betamhe_ros.registration.gaussian import Belief, isotropic
from betamhe_ros.registration.geometry import Floats

# Two tracks are one if each lies within two standard deviations of the other, with this much added.
SAME_POSITION = 0.02  # m
SAME_HEADING = 0.005  # rad
# They are near if they lie within three of both together, with this much added.
NEAR_POSITION = 0.2  # m
NEAR_HEADING = 0.07  # rad


class TrackStatus(IntEnum):
    TENTATIVE = 0  # it is followed, and has never been likely enough to be published
    WITHDRAWN = 1  # it has been, and is not now
    COASTING = 2  # it is likely enough, and only the motion carries it
    CONFIRMED = 3  # it is likely enough, and the map bears it out in the newest scan


class Track(NamedTuple):
    state: State
    weight: TrackWeight
    look_alikes: LookAlikes
    coasting: Coasting
    status: TrackStatus = TrackStatus.TENTATIVE
    solution: Solution = Solution()  # of the newest scan
    map_covariance: Floats = np.zeros((3, 3))  # as of the last scan that showed it

    @property
    def belief(self) -> Belief:
        return self.state.belief

    @property
    def is_published(self) -> bool:
        """Say whether the track was likely enough to be published, when that was last decided."""
        return self.status >= TrackStatus.COASTING

    @property
    def is_supported(self) -> bool:
        """Say whether the map bears the track out in the newest scan."""
        return self.coasting.unsupported_for == 0


def are_same(one: Belief, other: Belief) -> bool:
    """A vague track is not the same as a sharp one in its middle: it allows for more."""
    sharper, vaguer = sorted([one.deviation, other.deviation])
    return (
        vaguer < 1.5 * (sharper + SAME_POSITION)
        and one.widened(SAME_POSITION, SAME_HEADING).mahalanobis_squared(other.pose) < 2**2
        and other.widened(SAME_POSITION, SAME_HEADING).mahalanobis_squared(one.pose) < 2**2
    )


def lies_within(old: Belief, new: Belief) -> bool:
    """Say whether a place that was just found only shows an old one again, perhaps more vaguely."""
    if old.deviation >= new.deviation:
        return are_same(old, new)
    # The poses that few landmarks leave open lie on an arc, which no ellipse follows.
    return overlap(old, Belief(new.pose, isotropic(new.deviation, new.heading_deviation)))


def overlap(one: Belief, other: Belief) -> bool:
    return _are_within_three_deviations(one, other, SAME_POSITION, SAME_HEADING)


def are_near(one: Belief, other: Belief) -> bool:
    return _are_within_three_deviations(one, other, NEAR_POSITION, NEAR_HEADING)


def _are_within_three_deviations(
    one: Belief, other: Belief, added_position: float, added_heading: float
) -> bool:
    both = Belief(one.pose, one.covariance + other.covariance)
    return both.widened(added_position, added_heading).mahalanobis_squared(other.pose) < 3**2
