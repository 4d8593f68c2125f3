"""The steps of one scan. `Core.step` is the whole algorithm."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from betamhe_ros.localization.coasting import Coasting, CoastingLimits
from betamhe_ros.localization.external.reference import FixAssociation
from betamhe_ros.localization.fit import Fit
from betamhe_ros.localization.forward_filter import Posterior, Travel
from betamhe_ros.localization.global_search import GlobalSearch
from betamhe_ros.localization.keyframes import KeyframePolicy, Novelty
from betamhe_ros.localization.local_search import LocalSearch
from betamhe_ros.localization.predictor import PredictedMotion, Predictor
from betamhe_ros.localization.publication import Publication, estimate_of, with_statuses
from betamhe_ros.localization.reasons import Situation, why_lost
from betamhe_ros.localization.references import References
from betamhe_ros.localization.solver import Solution
from betamhe_ros.localization.stretch import Stretch
from betamhe_ros.localization.track import Track, TrackStatus
from betamhe_ros.localization.tracker import (
    Prediction,
    Tracker,
    aged,
    evidence_for,
    with_map_covariance,
)
from betamhe_ros.localization.weights import IMPOSSIBLE
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.preprocessor import PreparedScan, Preprocessor
from betamhe_ros.preprocessing.timekeeper import Tick
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings

# The map may also go wrong while the vehicle turns or waits. Each of these counts as a metre.
RADIANS_PER_METRE = 1.0
SECONDS_PER_METRE = 10.0
DOUBTFUL_CHAIN = -4.0  # the continuity below which searches leave out the earlier scans
LONGEST_STEP = 1.0  # s; a recorder that pauses for longer gives no more time to learn or to err


class Core:
    """It holds what is believed about one floor, from one start pose or one cold start on."""

    def __init__(
        self,
        references: References,
        preprocessor: Preprocessor,
        predictor: Predictor,
        settings: LocalizerSettings,
    ) -> None:
        self._references = references
        self._preprocessor = preprocessor
        self._predictor = predictor
        self.solution = Solution()  # of the best track, in the newest scan
        self.external_weights: tuple[float, ...] = ()  # of the fixes that the newest scan took
        self.configure(settings)
        self.start(Posterior())

    def step(self, prepared: PreparedScan) -> None:
        """Take one scan. The result is `estimate`."""
        scan = prepared.scan
        self.solution = Solution()
        self.external_weights = ()

        moves = self._predict_by_wheels(prepared.tick)
        novelty = self._novelty(prepared.tick, scan, moves)
        if novelty is Novelty.STANDSTILL:
            self._search_everywhere([], moves)
            return
        moves, predictions = self._register(moves, scan, novelty)
        tracks = self._correct(predictions)
        self._note_travel(moves)
        if self._is_routine(novelty, moves, predictions, tracks):
            self._keep_verdict(tracks[0])
            self._learn(prepared, moves, predictions, novelty)
        else:
            before = self.posterior
            self._weigh(tracks, predictions, moves, scan)
            self._learn(prepared, moves, predictions, novelty)
            self._search_nearby(predictions, scan, before)
            self._publish_and_prune()
        self._search_everywhere(predictions, moves)

    def start(self, posterior: Posterior) -> None:
        """Begin afresh, from a start pose or from nothing."""
        self.posterior = posterior
        self.estimate = estimate_of(posterior, self.limits)
        self._before_outage: Posterior | None = None  # to go back to, if odometry comes late
        self._keyframes = KeyframePolicy()
        self._stretch = Stretch()
        self._travel = Travel()  # since the tracks were last weighed
        self.restart_searches()

    def configure(self, settings: LocalizerSettings) -> None:
        """Take new settings, or a changed list of references."""
        self._tracker = Tracker(list(self._references), settings)
        self._limits_on_commands = CoastingLimits.of(settings)
        self._limits_on_odometry = self._limits_on_commands
        if self._references.grid:
            self._limits_on_odometry = CoastingLimits.on_grid_with_odometry(settings)
        self.limits = self._limits_on_commands

    def restart_searches(self) -> None:
        self._local_search = LocalSearch(list(self._references))
        self._global_search = GlobalSearch(list(self._references))

    def reason_for_no_pose(self, landmark_count: int) -> str:
        situation = Situation(
            landmark_count=landmark_count,
            has_grid=self._references.grid is not None,
            first_search_progress=self._global_search.first_progress,
            search_outcome=self._global_search.outcome,
            unlisted_reason=self._local_search.unlisted_reason,
        )
        return why_lost(self.posterior, self.estimate, situation)

    def _predict_by_wheels(self, tick: Tick) -> PredictedMotion:
        """Return the wheels' step since the last scan.

        Odometry that spans an outage may arrive after the scan that ends it. All that was guessed
        meanwhile is then rolled back, and the step is the one since the scan before the outage.
        """
        motion = tick.motion
        if tick.rollback_motion and self._before_outage:
            motion = tick.rollback_motion
            self.posterior = self._before_outage
            self._before_outage = None
            self._predictor.reset()
            self._forget_stretch()
        if tick.awaits_odometry:
            self._before_outage = self.posterior if self.posterior.tracks else None

        is_measured = motion.measured and not motion.unknown_duration
        self.limits = self._limits_on_odometry if is_measured else self._limits_on_commands
        best = self.posterior.best
        wheel_errors = best.state.wheel_errors if best else np.zeros(3)
        moves = self._predictor.by_wheels(motion, tick.paused, wheel_errors)
        if self._references.external:
            self._references.external.advance(tick.time, moves.hypotheses[0].step)
        return moves

    def _novelty(self, tick: Tick, scan: DeskewedScan, moves: PredictedMotion) -> Novelty:
        step = moves.hypotheses[0].step
        may_skip = self._may_skip(tick)
        novelty = self._keyframes.novelty(scan, self._predictor.odometry_pose, step, may_skip)
        if novelty is Novelty.NEW_VIEW or not may_skip:
            return novelty
        has_work = tick.motion.unknown_duration > 0 or any(
            reference.needs_this_scan for reference in self._references
        )
        # People who pass a parked vehicle change its scan, so lidar odometry has the last word.
        if not has_work and (
            novelty is Novelty.STANDSTILL or self._predictor.confirms_standstill(moves, scan)
        ):
            return Novelty.STANDSTILL
        may_repeat = self._is_steady() and self._keyframes.last_fit >= Fit.COMPLETE
        return max(novelty, Novelty.REPEAT if may_repeat else Novelty.SHIFTED)

    def _may_skip(self, tick: Tick) -> bool:
        """Say whether the walls bore the pose out, and the wheels can be relied on since."""
        best = self.posterior.best
        return (
            self._references.grid is not None  # nothing else is ever skipped
            and best is not None
            and best.status is TrackStatus.CONFIRMED
            and self._keyframes.last_fit >= Fit.USUAL
            and self._predictor.motion_model.is_smooth
            and not (tick.paused or tick.rollback_motion)
        )

    def _register(
        self, moves: PredictedMotion, scan: DeskewedScan, novelty: Novelty
    ) -> tuple[PredictedMotion, list[Prediction]]:
        """Match the scan from where the wheels lead, or if that fits poorly, lidar odometry."""
        tracks = self.posterior.tracks
        predictions = [] if moves.guessed else self._tracker.predict(tracks, moves, scan, novelty)
        if len(predictions) == 1 and predictions[0].fit >= Fit.COMPLETE:
            return moves, predictions
        moves = self._predictor.by_lidar_odometry(moves, scan)
        if moves.scan_matched or moves.guessed:
            if self._references.external:
                self._references.external.revise_step(moves.hypotheses[0].step)
            predictions = self._tracker.predict(tracks, moves, scan, max(novelty, Novelty.SHIFTED))
        return moves, predictions

    def _correct(self, predictions: Sequence[Prediction]) -> list[Track]:
        tracks = [
            self._tracker.correct(prediction, is_best=prediction is predictions[0])
            for prediction in predictions
        ]
        if tracks and self._references.external:
            association = predictions[0].associations[self._references.external]
            if isinstance(association, FixAssociation) and tracks[0].solution.weights:
                self.external_weights = association.weights(tracks[0].solution.weights)
        return tracks

    def _note_travel(self, moves: PredictedMotion) -> None:
        step = moves.odometry.step
        seconds = moves.odometry.elapsed
        distance = abs(step.position) + abs(step.yaw) / RADIANS_PER_METRE
        unchecked_seconds = min(seconds, LONGEST_STEP) * math.exp(-moves.continuity)
        self._travel = Travel(
            distance=self._travel.distance + distance + seconds / SECONDS_PER_METRE,
            unchecked_seconds=self._travel.unchecked_seconds + unchecked_seconds,
        )

    def _is_steady(self) -> bool:
        """Say whether one track holds the pose, and the map bore it out in the last scan."""
        tracks = self.posterior.tracks
        return len(tracks) == 1 and tracks[0].status is TrackStatus.CONFIRMED

    def _is_routine(
        self,
        novelty: Novelty,
        moves: PredictedMotion,
        predictions: Sequence[Prediction],
        tracks: Sequence[Track],
    ) -> bool:
        """Say whether this scan only shows again what the last keyframe did."""
        return (
            novelty < Novelty.NEW_VIEW
            and self._is_steady()
            and self.estimate.belief is not None
            and len(predictions) == 1
            and predictions[0].fit >= Fit.USUAL
            and moves.continuity >= 0
            and not tracks[0].solution.has_failed
        )

    def _keep_verdict(self, track: Track) -> None:
        """Move the one track on, and leave its weight as it is."""
        belief = track.belief
        track = track._replace(coasting=Coasting(held_deviation=belief.deviation))
        self.posterior = self.posterior._replace(tracks=(track,))
        self.estimate = Publication(self.estimate.reliability, belief, withheld=None)
        self.solution = track.solution

    def _weigh(
        self,
        tracks: list[Track],
        predictions: Sequence[Prediction],
        moves: PredictedMotion,
        scan: DeskewedScan,
    ) -> None:
        """Run the forward filter. The tracks stay in the order of their predictions."""
        tracks = list(map(with_map_covariance, tracks, predictions))
        evidence = list(map(evidence_for, tracks, predictions))
        posterior = self.posterior._replace(tracks=tuple(tracks))
        posterior = posterior.after_hazard(self._travel.unchecked_seconds, evidence)
        posterior = posterior.weighed(evidence, scan.time, self._travel.distance)
        self._travel = Travel()
        tracks = [
            aged(track, prediction.fit, moves, self.limits)
            for track, prediction in zip(posterior.tracks, predictions, strict=True)
        ]
        self.posterior = posterior._replace(tracks=tuple(tracks))

    def _learn(
        self,
        prepared: PreparedScan,
        moves: PredictedMotion,
        predictions: Sequence[Prediction],
        novelty: Novelty,
    ) -> None:
        """Keep the scan, and let the published track teach of the maps, wheels and lidar."""
        scan = prepared.scan
        step_on_map = None
        misfits = _no_misfits
        fit = Fit.NONE
        teacher = _published(self.posterior.tracks, predictions)
        if teacher:
            track, prediction = teacher
            fit = prediction.fit
            seconds = min(moves.odometry.elapsed, LONGEST_STEP)
            for reference, association in prediction.associations.items():
                reference.learn(association, track.belief, novelty, seconds)
            if track.is_supported:
                step_on_map = prediction.prior.before.pose.step_to(track.state.pose)
                misfits = partial(_misfits_at, track, prediction)

        was_skipped = fit is Fit.REPEATED
        is_chained = self._predictor.advance(prepared.tick, scan, moves, step_on_map, was_skipped)
        if not is_chained or moves.continuity < DOUBTFUL_CHAIN:
            self._forget_stretch()
        pose = self._predictor.odometry_pose
        step = moves.hypotheses[0].step
        is_keyframe = novelty is Novelty.NEW_VIEW
        self._keyframes.note(novelty, scan, pose, step, fit)
        self._stretch.add(scan, pose, step.noise, is_keyframe, is_explained=step_on_map is not None)
        was_observed = moves.scan_matched or step_on_map is not None
        self._preprocessor.review(prepared, pose, was_observed, misfits)

    def _forget_stretch(self) -> None:
        """Nothing links the next scans to the earlier ones."""
        self._stretch.clear()
        self._keyframes.restart()
        self._global_search.interrupt()
        if self._references.external:
            self._references.external.restart()

    def _search_nearby(
        self, predictions: Sequence[Prediction], scan: DeskewedScan, before: Posterior
    ) -> None:
        """Look near the tracks that need it, and then see what is left of them all together."""
        posterior = self._local_search.propose(self.posterior, predictions, scan).ranked().merged()
        posterior = posterior.parted_from_look_alikes(before)
        is_recognized = posterior.other_site > IMPOSSIBLE and any(
            prediction.is_recognized() for prediction in predictions[:1]
        )
        self.posterior = posterior.with_doubt_of_site(is_recognized).normalized()

    def _publish_and_prune(self) -> None:
        """Decide what may be published, and drop the hopeless tracks."""
        self.estimate = estimate_of(self.posterior, self.limits)
        best = self.posterior.best
        if best and self.estimate.belief:
            self.solution = best.solution
            if not best.is_published:
                self._keyframes.restart()  # the newly published track has yet to learn from a view
        self.posterior = with_statuses(self.posterior, self.estimate).pruned()

    def _search_everywhere(self, predictions: Sequence[Prediction], moves: PredictedMotion) -> None:
        """Give the global searches this scan's share of time, if there is anything to settle."""
        associations = predictions[0].associations if predictions else {}
        inviting = [reference for reference, each in associations.items() if each.invites_search]
        searched = self._global_search.advance(
            self.posterior, self.estimate, self._stretch, moves.odometry.elapsed, inviting
        )
        if searched is not self.posterior:
            self.posterior = searched
            self._publish_and_prune()


def _published(
    tracks: Sequence[Track], predictions: Sequence[Prediction]
) -> tuple[Track, Prediction] | None:
    """Return the heaviest track with its prediction, if it was published at the last scan."""
    if not tracks:
        return None
    best = 0
    if len(tracks) > 1:
        best = max(range(len(tracks)), key=lambda index: tracks[index].weight.total)
    is_published = tracks[best].is_published
    return (tracks[best], predictions[best]) if is_published else None


def _misfits_at(track: Track, prediction: Prediction, lags: Floats) -> Misfits | None:
    associations = prediction.associations.values()
    return Misfits.joined([each.misfits(track.state.pose, lags) for each in associations])


def _no_misfits(lags: Floats) -> Misfits | None:
    return None
