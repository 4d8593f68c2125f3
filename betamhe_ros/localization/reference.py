"""What the localizer asks of a *reference*: landmarks, a grid of walls, or external poses.

A new kind of reference implements `Reference`, and joins the list in `References`.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import NamedTuple, Protocol

from betamhe_ros.localization.evidence import NO_EVIDENCE, Evidence
from betamhe_ros.localization.factors import Factor, FactorKind
from betamhe_ros.localization.fit import Fit
from betamhe_ros.localization.keyframes import Novelty
from betamhe_ros.localization.outputs import Sighting
from betamhe_ros.localization.stretch import Stretch
from betamhe_ros.localization.weights import IMPOSSIBLE
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.correlative import Progress
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import LocalizerSettings


class Proposal(NamedTuple):
    """A place where the vehicle may be."""

    belief: Belief
    # Against its parent. For `propose` that is the guess, and the evidence is yet to be added.
    # For `search` it is "elsewhere", and all that the stretch shows is included.
    log_odds: float
    evidence: Evidence = NO_EVIDENCE  # of the newest scan
    sightings: tuple[Sighting, ...] = ()


class Proposals(NamedTuple):
    places: Sequence[Proposal] = ()
    # The log odds of what would fit as well and is not listed, such as another floor
    unlisted: float = IMPOSSIBLE
    unlisted_reason: str = ""  # for the user, if that is what keeps the pose from being published


Search = Generator[Progress, None, Proposals]


class Association(Protocol):
    """One scan, matched to one reference from one predicted pose."""

    @property
    def fit(self) -> Fit: ...

    @property
    def is_ambiguous(self) -> bool:
        """Say whether the prediction was too vague to match the scan. `Reference.propose` can."""

    @property
    def invites_search(self) -> bool:
        """Say whether so much is left unexplained that another place may fit better."""

    @property
    def factors(self) -> Sequence[Factor]:
        """Return its terms of the β cost."""

    @property
    def solution(self) -> Pose | None:
        """Return the pose that matching has already found, at which the solver may start."""

    def evidence(self, belief: Belief) -> Evidence:
        """Return what the scan says for and against the corrected pose."""

    def is_recognized(self) -> bool:
        """Say whether more fits than a chance alignment on another map could explain."""

    def map_covariance(self) -> Floats | None:
        """Return how far the reference's own error may displace the pose, if it can tell."""

    def misfits(self, pose: Pose, lags: Floats) -> Misfits | None:
        """Return the residuals one by one. Preprocessing learns the beams' timing from them."""


class Unmatched:
    """The association of a scan that was not matched. It measures nothing, and says nothing."""

    factors: Sequence[Factor] = ()
    solution: Pose | None = None

    def __init__(self, fit: Fit, is_ambiguous: bool = False, invites_search: bool = False) -> None:
        self.fit = fit
        self.is_ambiguous = is_ambiguous
        self.invites_search = invites_search

    def evidence(self, belief: Belief) -> Evidence:
        return {}

    def is_recognized(self) -> bool:
        return False

    def map_covariance(self) -> Floats | None:
        return None

    def misfits(self, pose: Pose, lags: Floats) -> Misfits | None:
        return None


class Reference(Protocol):
    name: str
    factor_kind: FactorKind
    max_factors: int  # of one association
    max_followed: int  # of the places that one search finds
    always_matches: bool  # whether it gives factors even where it is wrong, as ICP does

    @property
    def needs_this_scan(self) -> bool:
        """Say whether it has something to measure even while the vehicle stands."""

    def configure(self, settings: LocalizerSettings) -> None: ...

    def associate(
        self,
        scan: DeskewedScan,
        prediction: Belief,
        novelty: Novelty = Novelty.NEW_VIEW,
        fit_of_others: Fit = Fit.NONE,
    ) -> Association:
        """Match a scan. `fit_of_others` is the best among the references that came before."""

    def propose(self, scan: DeskewedScan, guess: Belief) -> Proposals:
        """Return the places within a vague guess that fit this scan."""

    def search(self, stretch: Stretch, expected: Pose | None) -> Search:
        """Look everywhere for the places that fit a stretch, and at the pose that is expected.

        The stretch grows while the search runs. The places are those of its newest scan at the end.
        """

    def learn(
        self, association: Association, belief: Belief, novelty: Novelty, seconds: float
    ) -> None:
        """Learn the noise and the map's faults, from an association at a published pose."""
