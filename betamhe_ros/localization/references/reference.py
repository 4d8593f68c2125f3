"""What the core asks of anything that it localizes against."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.scene import Scene
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Pose, wrap

MAX_RIVALS = 6  # places that are followed at once


class Evidence(NamedTuple):
    """How much likelier a view is at a pose than at an unrelated place, as the log of odds.

    It is kept apart for each feature of the map, a landmark or a patch of floor, so that one
    that is seen again is not counted again.
    """

    found: dict[int, float]  # for what is there, and against what cannot be
    missed: dict[int, float]  # against what may merely be hidden or gone

    @property
    def total(self) -> float:
        return sum(self.found.values()) + sum(self.missed.values())

    def __or__(self, other: Evidence) -> Evidence:
        return Evidence(self.found | other.found, self.missed | other.missed)


class Proposal(NamedTuple):
    """A place where a view may have been taken."""

    belief: Belief
    prior: float  # the log of the chance to be just there, before looking
    evidence: Evidence
    sightings: tuple[Sighting, ...] = ()

    @property
    def odds(self) -> float:
        return self.prior + self.evidence.total


class Observation(Protocol):
    """One view, laid on a reference from one predicted pose."""

    @property
    def rows(self) -> Sequence[Sequence[float]]:
        """For the β cost: measured values, then the parameters of `vehicle_model`."""

    @property
    def guess(self) -> Pose | None:
        """Where the solver had better start than at the prediction."""

    @property
    def matched(self) -> bool:
        """Whether anything is where it is expected."""

    @property
    def usual(self) -> bool:
        """Whether it pins the pose down, and fits about as well as views lately have."""

    @property
    def firm(self) -> bool:
        """Whether it could hardly be so if the reported motion were wrong."""

    @property
    def vague(self) -> bool:
        """Whether the prediction was too unsure for some of it. `propose` can do more then."""

    def sightings(self, weights: list[list[float]]) -> list[Sighting]:
        """Its rows as landmarks that were seen, given the weights that the loss gave them."""

    def evidence(self, belief: Belief) -> Evidence: ...

    def learn(self, belief: Belief, seconds: float) -> None:
        """The pose is trusted. Note where the map is out of date."""


class Reference(Protocol):
    def observe(self, view: DeskewedScan, prediction: Belief) -> Observation: ...

    def propose(self, view: DeskewedScan, guess: Belief) -> list[Proposal]:
        """The places within a wide guess that fit this view, the best first."""

    def search(self, view: DeskewedScan, scene: Scene) -> list[Proposal] | None:
        """The same for the whole site. The work is spread over scans: None until it is done."""

    def forget(self) -> None:
        """The vehicle is somewhere else now, so a search that is under way is void."""


def log_chances(poses: Floats, information: Floats, guess: Belief | float) -> Floats:
    """For fitted rows of x, y and yaw, the log of the chance that the vehicle is within the
    narrow spot of each. `guess` is where it was believed to be, or the site's area."""
    volumes = -np.linalg.slogdet(information)[1] / 2
    if not isinstance(guess, Belief):
        return volumes + 1.5 * math.log(math.tau) - math.log(guess * math.tau)
    strayed = offsets(poses, np.array(guess.pose))
    surprises = (strayed @ np.linalg.inv(guess.covariance) * strayed).sum(axis=1)
    return volumes - (np.linalg.slogdet(guess.covariance)[1] + surprises) / 2


def offsets(poses: Floats, origins: Floats) -> Floats:
    difference = poses - origins
    difference[:, 2] = wrap(difference[:, 2])
    return difference


def distinct(poses: Floats, order: Sequence[int], position: float, heading: float) -> list[int]:
    """Those of `order` that are not this close to one before them."""
    rows, kept = poses.tolist(), list[int]()
    for index in order:
        x, y, yaw = rows[index]
        if all(
            math.hypot(x - rows[other][0], y - rows[other][1]) > position
            or abs(wrap(yaw - rows[other][2])) > heading
            for other in kept
        ):
            kept.append(index)
    return kept


def belief_of(pose: Floats, information: Floats) -> Belief:
    x, y, yaw = pose.tolist()
    covariance = np.linalg.inv(information)
    return Belief(Pose(x, y, wrap(yaw)), (covariance + covariance.T) / 2)
