"""New hypotheses, from the places that the references suggest for a view."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from betamhe_ros.localization.hypotheses.hypothesis import CONVINCING, HOPELESS, Hypothesis
from betamhe_ros.localization.hypotheses.odds import Odds
from betamhe_ros.localization.references.reference import Proposal, Reference
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import Belief

# Logs of odds
RIGHT_MAP = 1.5  # that the vehicle is somewhere on the map, before anything is seen
# Each view that fits nowhere speaks against that, and is one more chance for clutter to fit.
TRIAL, MAX_DISCREDIT = 3.0, 3.0  # s for each such view; the most that they take off
ASTRAY = -8.0  # that a pose is further off than its covariance says
ASTRAY_UNSEEN = -14.0  # the same, although its own scans have followed every step
IN_THE_TAIL = -5.0  # that a long spell on the motion alone drifted `TAIL` times as far as usual
MIRRORED = -4.0  # that the lidar is the other way up than its mounting says
FAINT = -4.0  # at which a place is still worth following

AROUND = (0.3, 0.15)  # m and rad; how far off a pose that has gone astray is looked for
TAIL, LONG_BLIND = 2.0, 3.0  # times; s
MAX_CHILDREN = 3  # of one hypothesis, from each reference


def near(
    parent: Hypothesis, view: DeskewedScan, references: Sequence[Reference]
) -> Iterator[Hypothesis]:
    """Other readings of the view, within the parent's uncertainty or around it."""
    before = parent.odds.value - parent.view_evidence
    for guess, odds in _guesses(parent):
        for reference in references:
            for proposal in reference.propose(view, guess)[:MAX_CHILDREN]:
                child = _weighed(proposal, before + odds, view, reference, references)
                child.confirmed, child.credit = parent.confirmed, parent.credit
                if child.supported and child.odds.value > parent.odds.value - CONVINCING / 2:
                    yield child


def _guesses(parent: Hypothesis) -> Iterator[tuple[Belief, float]]:
    belief = parent.belief
    if not parent.vague:
        yield belief.widened(*AROUND), ASTRAY if parent.blind else ASTRAY_UNSEEN
        return
    yield belief, 0.0
    if parent.blind > LONG_BLIND:
        yield Belief(belief.pose, belief.covariance * TAIL**2), IN_THE_TAIL


def fits_mirrored(
    hint: Hypothesis,
    children: list[Hypothesis],
    view: DeskewedScan,
    references: Sequence[Reference],
) -> bool:
    """Whether a person's pose is right, and it is the scan that is the wrong way round. Two
    landmarks fit either way, so a hint that is near enough would else be taken."""
    best = max(each.odds.value for each in (hint, *children))
    rivals = near(hint, view.mirrored(), references)
    return any(each.odds.value + MIRRORED > best for each in rivals)


def anywhere(
    proposals: list[Proposal],
    in_vain: float,
    view: DeskewedScan,
    source: Reference,
    references: Sequence[Reference],
) -> list[Hypothesis]:
    """Those of a search's results that are worth following, after so many seconds `in_vain`."""
    odds = RIGHT_MAP - min(math.log1p(in_vain / TRIAL), MAX_DISCREDIT)
    least = max([FAINT - odds, *(proposal.odds - HOPELESS for proposal in proposals)])
    found = [_weighed(p, odds, view, source, references) for p in proposals if p.odds > least]
    least = max([FAINT, *(each.odds.value - HOPELESS for each in found)])
    return [each for each in found if each.odds.value > least]


def _weighed(
    proposal: Proposal,
    odds: float,
    view: DeskewedScan,
    source: Reference,
    references: Sequence[Reference],
) -> Hypothesis:
    """What one reference proposes, the others judge too."""
    belief, evidence = proposal.belief, proposal.evidence
    for reference in references:
        if reference is not source:
            evidence |= reference.observe(view, belief).evidence(belief)
    made = Hypothesis(belief, Odds(odds + proposal.prior, evidence, view.time))
    made.view_evidence, made.sightings = evidence.total, proposal.sightings
    made.supported = made.view_evidence > 0
    return made
