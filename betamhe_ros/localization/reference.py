"""What the localizer asks of a map, whether of landmarks, of walls or of anything else.

A new kind of map implements `Reference`, and joins the list in `Localizer.set_grid`. What its
sensor measures travels in `DeskewedScan`, and enters the cost as `Residual.linear`.
"""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.vehicle_model import Kind, Residual
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.correlative import Progress
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import LocalizerSettings

# How much likelier a scan is at a pose than at an unrelated place, as a log likelihood ratio for
# each feature of the map. A feature is a landmark or a patch of floor, under a key that no
# other map uses: landmarks have their indices, and patches their places.
Evidence = Mapping[int | complex, float]


class Fit(IntEnum):
    """How well a scan lies on a map at a predicted pose."""

    NONE = 0  # nothing is where it is expected
    PARTIAL = 1  # something is, but less than of late
    USUAL = 2
    COMPLETE = 3  # and it fixes every direction, so that lidar odometry would add nothing
    REPEATED = 4  # not matched at all, since it is much like a scan that fitted completely


class Proposal(NamedTuple):
    """A place where a scan may have been taken."""

    belief: Belief
    log_prior: float  # of being just there, given the guess or the site that was searched
    evidence: Evidence
    sightings: tuple[Sighting, ...] = ()
    explained: float = 1.0  # the share of the scan that lies on the map, unless the prior has it
    recognition: float = 0.0  # the log likelihood ratio of being on this map, rather than off it

    @property
    def log_odds(self) -> float:
        return self.log_prior + sum(self.evidence.values())


class RecentScan(NamedTuple):
    """An earlier scan, and where it was taken in the frame of the lidar odometry."""

    scan: DeskewedScan
    pose: Pose
    position_variance: float  # of all steps up to it, summed
    heading_variance: float


class Association(Protocol):
    """One scan, matched to one map from one predicted pose."""

    @property
    def fit(self) -> Fit: ...

    @property
    def ambiguous(self) -> bool:
        """Whether the prediction was too wide to match all of it. `Reference.propose` can."""

    @property
    def uncontradicted(self) -> bool:
        """Whether too little of the scan speaks against the pose to search for another."""

    @property
    def residuals(self) -> Sequence[Residual]:
        """Its terms of the β cost."""

    @property
    def solution(self) -> Pose | None:
        """The pose that matching has already found, at which the solver may start."""

    def log_likelihood_ratio(self, belief: Belief) -> Evidence:
        """`belief` is the corrected pose."""

    def map_covariance(self) -> Floats | None:
        """3×3: how far the map's own error may displace the pose. None if it cannot tell."""

    def misfits(self, pose: Pose, lags: Floats) -> Misfits | None:
        """Its residuals one by one, from which preprocessing learns the timing of the beams."""


class Reference(Protocol):
    kind: Kind  # of its residuals
    max_residuals: int  # of one association

    def configure(self, settings: LocalizerSettings) -> None: ...

    def associate(self, scan: DeskewedScan, prediction: Belief, stride: float = 0.0) -> Association:
        """A scan that shows nothing new need not be matched, until the vehicle has gone `stride`
        times as far as is usual between two that are. Each of those then counts for as much."""

    def shows_standstill(self, scan: DeskewedScan, belief: Belief) -> bool:
        """Whether a scan shows that the sole track has not moved, and shows nothing else."""

    def propose(self, scan: DeskewedScan, guess: Belief) -> list[Proposal]:
        """The places within a wide guess that fit this scan."""

    def search(self, recent: Sequence[RecentScan]) -> Generator[Progress, None, Floats]:
        """Global localization from scans, the newest first: rows of x, y and yaw to `verify`."""

    def verify(self, poses: Floats, recent: Sequence[RecentScan]) -> list[Proposal]:
        """Refine and weigh a search's results, which have been moved on to the newest scan."""

    def learn(self, association: Association, belief: Belief, seconds: float) -> None:
        """From one of its own associations at a trusted pose: the noise, and the map's faults."""
