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
    # Log odds for each of the `_log_misfits`, at the place itself and at a typical rival
    per_own_misfit: Floats
    per_rivals_misfit: Floats
    offset: float

    def log_odds(self, totals: Floats, surface: float | Floats) -> Floats:
        """`totals` has a row for each place, with the surface that had each `Outcome` there.

        The fit passes many searches at once, along a first axis, with a column of surfaces.
        """
        totals = _completed(totals, surface)
        scores = totals @ self.scores
        ranking = np.argsort(-scores, kind="stable")[..., :RIVALS, None]
        by_chance = ranking[..., min(LEADERS, scores.shape[-1] - 1) :, :]
        rivals = np.take_along_axis(totals, by_chance, axis=-2)
        rival_scores = rivals @ self.scores
        best_by_chance = rival_scores[..., :1]
        spread = best_by_chance - rival_scores[..., -1:] + self.noise * np.sqrt(surface)
        leads = (scores - best_by_chance) / spread

        # On another floor of the same building the best place leads too, but fits less well. And
        # a good fit says little if the rivals fit nearly as well, as a bare corridor does anywhere.
        typical_rival = rivals.mean(axis=-2, keepdims=True)
        own_fit = _log_misfits(totals, surface) @ self.per_own_misfit
        rivals_fit = _log_misfits(typical_rival, surface) @ self.per_rivals_misfit
        return np.asarray(self.offset + self.per_lead * leads + own_fit + rivals_fit)


def _completed(totals: Floats, surface: float | Floats) -> Floats:
    """Let the surface that ends on unknown cells fare as the surface of an average place does.

    It says nothing either way. If it were left out, a place off the map would have no misfit.
    """
    of_all_places = totals.sum(axis=-2, keepdims=True) + 1e-9
    average_shares = of_all_places / of_all_places.sum(axis=-1, keepdims=True)
    unknown = surface - totals.sum(axis=-1)
    return np.asarray(totals + unknown[..., None] * average_shares)


def _log_misfits(totals: Floats, surface: float | Floats) -> Floats:
    """Return the logarithms of three shares of the surface, along the last axis.

    They are the shares that do not hit, that end on open floor, and that pass through walls. A
    metre is added to each, since a small view can be perfect by chance.
    """
    missed = surface - totals[..., Outcome.HIT]
    misfits = (missed, totals[..., Outcome.SHORT], totals[..., Outcome.THROUGH])
    return np.stack([np.log((each + 1) / (surface + 1)) for each in misfits], axis=-1)
