"""The two likelihoods by which a place on a grid is judged. Their numbers are in `fitted.py`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.evidence import Evidence, FeatureEvidence, FeatureId
from betamhe_ros.localization.grid.beam_model import Beams, Outcome
from betamhe_ros.registration.geometry import Floats

PATCH = 1.5  # m; the side of a square of floor that counts as one feature
RIVALS = 20  # places whose scores say what chance can do
LEADERS = 4  # of them may be the true place and its twins, and so say nothing about chance


class OutcomeMixture(NamedTuple):
    """The shares of the beams' outcomes, which differ from one kind of map to another."""

    priors: Floats  # of each kind
    shares: Floats  # a row for each kind, and a column for each `Outcome`

    def explain(self, counts: Floats) -> tuple[float, Floats]:
        """Return the log likelihood of so many independent beams with each outcome, and what one
        beam with each outcome adds to it, in the kinds of map that are likely."""
        log_shares = np.log(self.shares)
        joint = np.log(self.priors) + log_shares @ counts
        kinds = np.exp(joint - joint.max())
        return float(joint.max() + np.log(kinds.sum())), kinds @ log_shares / kinds.sum()


class ViewModel(NamedTuple):
    """Does one scan fit better here than at an arbitrary place?"""

    independent_beams: float  # for each metre of surface
    at_right_pose: OutcomeMixture
    at_arbitrary_pose: OutcomeMixture
    # Some arbitrary places look like the true one, and goods may even fit them better by luck. So
    # where a scan fits far better than at most places, only a share of any further gain counts.
    look_alike_probability: float
    telling_share: float
    # The share of hits that a pose on another map all but never reaches, when some wall lines up
    lined_up_hit_share: float

    def recognizes(self, beams: Beams) -> bool:
        """Say whether more of a scan hits than a wall that lines up by chance could explain."""
        hits = beams.outcomes[Outcome.HIT, 0] @ beams.surfaces
        return bool(hits > self.lined_up_hit_share * beams.surfaces.sum())

    def against_unlike_places(self, totals: Floats) -> float:
        """Return the log likelihood ratio of a view. `totals` is the surface with each outcome."""
        right, _ = self.at_right_pose.explain(self.independent_beams * totals)
        arbitrary, _ = self.at_arbitrary_pose.explain(self.independent_beams * totals)
        return right - arbitrary

    def against_all_places(self, log_ratio: Floats) -> Floats:
        """Allow for the look-alikes, in a log likelihood ratio against the places that are not."""
        of_look_alikes = np.log(self.look_alike_probability) + (1 - self.telling_share) * log_ratio
        return log_ratio - np.logaddexp(np.log1p(-self.look_alike_probability), of_look_alikes)

    def evidence(self, beams: Beams, is_keyframe: bool = True) -> Evidence:
        """Share the log likelihood ratio of a scan at one pose among the patches that it shows.

        Only a keyframe shows anything new of them.
        """
        counts = self.independent_beams * beams.outcomes[:, 0] * beams.surfaces
        totals = counts.sum(axis=1)
        if not totals.any():
            return {}
        right, right_gains = self.at_right_pose.explain(totals)
        arbitrary, arbitrary_gains = self.at_arbitrary_pose.explain(totals)
        gains = right_gains - arbitrary_gains
        # What it costs to have chosen among the kinds of map is spread evenly over the beams.
        gains += (right - arbitrary - gains @ totals) / totals.sum()
        if right != arbitrary:
            gains *= self.against_all_places(np.array(right - arbitrary)) / (right - arbitrary)

        corners = np.floor(beams.features[0].view(float) / PATCH).view(complex)
        patches, patch_of_beam = np.unique(corners, return_inverse=True)
        values = np.bincount(patch_of_beam, gains @ counts).tolist()
        extents = np.bincount(patch_of_beam, beams.surfaces * is_keyframe).tolist()
        return {
            FeatureId("patch", int(patch.real), int(patch.imag)): FeatureEvidence(value, extent)
            for patch, value, extent in zip(patches.tolist(), values, extents, strict=True)
        }


class LeadModel(NamedTuple):
    """Does a place lead its rivals by more than chance can?

    The answer is the log odds that it is the true place, against none of the places being so.
    """

    scores: Floats  # of a metre of surface with each `Outcome`
    noise: float  # by which scores differ between equal places, for each root metre of surface
    per_lead: float  # log odds for a lead as large as the spread among the rivals
    per_missed: float  # log odds for the logarithm of the share of the surface that does not hit
    per_through: float  # the same, for the share that passes through walls
    offset: float

    def log_odds(self, totals: Floats, surface: float) -> Floats:
        """`totals` has a row for each place, with the surface that had each `Outcome` there."""
        scores = totals @ self.scores
        rivals = np.sort(scores)[::-1][:RIVALS]
        best_by_chance = rivals[min(LEADERS, len(rivals) - 1)]
        spread = best_by_chance - rivals[-1] + self.noise * np.sqrt(surface)
        leads = (scores - best_by_chance) / spread

        # On another floor of the same building the best place leads too, but fits less well.
        # A metre is added to each share, since a small view can be perfect by chance.
        missed = (surface - totals[:, Outcome.HIT] + 1) / (surface + 1)
        through = (totals[:, Outcome.THROUGH] + 1) / (surface + 1)
        fit = self.per_missed * np.log(missed) + self.per_through * np.log(through)
        return np.asarray(self.offset + self.per_lead * leads + fit)
