"""The tracker moves each track on to a scan, matches the scan from there, and corrects it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from betamhe_ros.localization.coasting import Coasting, CoastingLimits
from betamhe_ros.localization.evidence import Evidence, FeatureEvidence, FeatureId
from betamhe_ros.localization.factors import Factor, FactorKind
from betamhe_ros.localization.fit import Fit
from betamhe_ros.localization.forward_filter import MAX_TRACKS
from betamhe_ros.localization.keyframes import Novelty
from betamhe_ros.localization.predictor import PredictedMotion
from betamhe_ros.localization.propagation import Prior, Propagator
from betamhe_ros.localization.reference import Association, Reference
from betamhe_ros.localization.solver import Solution, Solver
from betamhe_ros.localization.track import Track
from betamhe_ros.localization.weights import log_sum
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.gaussian import MotionHypothesis
from betamhe_ros.settings import LocalizerSettings


class Prediction(NamedTuple):
    """A track moved on to a scan, and that scan matched to each reference from there."""

    track: Track  # as of the scan before
    prior: Prior
    associations: Mapping[Reference, Association]
    fit: Fit  # the best of theirs

    @property
    def is_ambiguous(self) -> bool:
        return any(association.is_ambiguous for association in self.associations.values())

    def is_recognized(self) -> bool:
        return any(association.is_recognized() for association in self.associations.values())


class Tracker:
    def __init__(self, references: Sequence[Reference], settings: LocalizerSettings) -> None:
        self._references = references
        self._propagate = Propagator()
        kinds = [reference.factor_kind for reference in references] or [FactorKind.POSE]
        max_factors = sum(reference.max_factors for reference in references)
        self._solver = Solver(settings, kinds, max(max_factors, 1))

    def predict(
        self, tracks: Sequence[Track], moves: PredictedMotion, scan: DeskewedScan, novelty: Novelty
    ) -> list[Prediction]:
        """Let each track follow each of the things that the vehicle may have done."""
        predictions = []
        for track, move in _branches(tracks, moves.hypotheses):
            prior = self._propagate(track.state, moves.control(move))
            belief = prior.state.belief
            associations = {}
            fit = Fit.NONE
            for reference in self._references:
                associations[reference] = reference.associate(scan, belief, novelty, fit)
                fit = max(fit, associations[reference].fit)
            predictions.append(Prediction(track, prior, associations, fit))
        return predictions

    def correct(self, prediction: Prediction, is_best: bool) -> Track:
        """Solve for the state by β-MHE, with the factors of all references in one cost."""
        factors: list[Factor] = []
        start = None
        last_scan_misfitted = prediction.track.weight.view_log_likelihood < 0
        for reference, association in prediction.associations.items():
            if last_scan_misfitted and reference.always_matches:
                continue  # it would drag the pose to whatever wall is nearest
            factors += association.factors
            start = association.solution or start
        if not factors:
            return prediction.track._replace(state=prediction.prior.state, solution=Solution())
        state, solution = self._solver.solve(prediction.prior, factors, start, is_best)
        return prediction.track._replace(state=state, solution=solution)


def evidence_for(track: Track, prediction: Prediction) -> Evidence:
    """Return what all references say of a corrected track."""
    evidence: dict[FeatureId, FeatureEvidence] = {}
    for association in prediction.associations.values():
        evidence.update(association.evidence(track.belief))
    return evidence


def with_map_covariance(track: Track, prediction: Prediction) -> Track:
    """Take the map's error from the last reference that can tell. If none can, the old stands."""
    for association in reversed(list(prediction.associations.values())):
        covariance = association.map_covariance()
        if covariance is not None:
            return track._replace(map_covariance=covariance)
    return track


def aged(track: Track, fit: Fit, moves: PredictedMotion, limits: CoastingLimits) -> Track:
    """Note whether the map bore a weighed track out in this scan, or for how long it has not."""
    deviation = track.belief.deviation
    is_supported = (
        fit > Fit.NONE and track.weight.view_log_likelihood > 0 and not track.solution.has_failed
    )
    if is_supported and fit >= Fit.USUAL:
        return track._replace(coasting=Coasting(held_deviation=deviation))
    coasting = track.coasting.advanced(
        moves.odometry.elapsed, deviation, is_supported, moves.scan_matched, limits
    )
    return track._replace(coasting=coasting)


def _branches(
    tracks: Sequence[Track], moves: Sequence[MotionHypothesis]
) -> list[tuple[Track, MotionHypothesis]]:
    """Pair each track with each move, and share its weight among them. The heaviest come first."""
    if len(moves) == 1:
        return [(track, moves[0]) for track in tracks]
    all_moves = log_sum(*[move.log_odds for move in moves])
    branches = [
        (track._replace(weight=track.weight.scaled(move.log_odds - all_moves)), move)
        for track in tracks
        for move in moves
    ]
    branches.sort(key=lambda branch: -branch[0].weight.total)
    return branches[:MAX_TRACKS]
