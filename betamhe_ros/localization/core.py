"""The steps of one scan. `Core.step` is the whole algorithm."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from betamhe_ros.localization.coasting import CoastingLimits
from betamhe_ros.localization.external.reference import FixAssociation
from betamhe_ros.localization.forward_filter import Posterior
from betamhe_ros.localization.global_search import GlobalSearch
from betamhe_ros.localization.keyframes import KeyframePolicy, Novelty
from betamhe_ros.localization.local_search import LocalSearch
from betamhe_ros.localization.predictor import PredictedMotion, Predictor
from betamhe_ros.localization.publication import estimate_of, with_statuses
from betamhe_ros.localization.reasons import Situation, why_lost
from betamhe_ros.localization.reference import Fit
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
        self.external_weights: tuple[float, ...] = ()  # of the fixes that the newest scan took
        self.configure(settings)
        self.start(Posterior())

    def step(self, prepared: PreparedScan) -> None:
        """Take one scan. The result is `estimate`."""
        tick = prepared.tick
        scan = prepared.scan
        self.solution = Solution()
        self.external_weights = ()

        moves = self._by_wheels(tick)
        novelty = self._novelty(tick, scan, moves)
        if novelty is Novelty.STANDSTILL:
            return
        moves, predictions = self._predict_and_register(moves, scan, novelty)
        tracks = self._correct(predictions)
        is_weighed = novelty is Novelty.NEW_VIEW or not self._is_routine(predictions)
        before = self.posterior
        self._weigh(tracks, predictions, moves, scan, is_weighed)
        self._learn(prepared, moves, predictions, novelty)
        if is_weighed:
            self._search_nearby(predictions, scan, before)
        self._search_everywhere(predictions, moves)
        self._judge()

    def start(self, posterior: Posterior) -> None:
        """Begin afresh, from a start pose or from nothing."""
        self.posterior = posterior
        self.estimate = estimate_of(posterior, self._limits)
        self.solution = Solution()  # of the best track, in the newest scan
        self.external_weights = ()
        self._before_outage: Posterior | None = None  # to go back to, if odometry comes late
        self._keyframes = KeyframePolicy()
        self._stretch = Stretch()
        self._travelled = 0.0  # m since the tracks were last weighed
        self._restart_searches()

    def configure(self, settings: LocalizerSettings) -> None:
        """Take new settings, or a new list of references."""
        self._tracker = Tracker(list(self._references), settings)
        self._limits = self._limits_on_commands = CoastingLimits.of(settings)
        self._limits_on_odometry = self._limits_on_commands
        if self._references.grid:
            self._limits_on_odometry = CoastingLimits.on_grid_with_odometry(settings)

    def add_reference(self, settings: LocalizerSettings) -> None:
        self.configure(settings)
        self._restart_searches()

    def reason_for_no_pose(self, landmark_count: int) -> str:
        situation = Situation(
            landmark_count=landmark_count,
            has_grid=self._references.grid is not None,
            first_search_progress=self._global_search.first_progress,
            search_outcome=self._global_search.outcome,
            unlisted_reason=self._local_search.unlisted_reason,
        )
        return why_lost(self.posterior, self.estimate, situation)

    def _restart_searches(self) -> None:
        self._local_search = LocalSearch(list(self._references))
        self._global_search = GlobalSearch(list(self._references))

    def _by_wheels(self, tick: Tick) -> PredictedMotion:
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
        if tick.awaits_odometry and self.posterior.tracks:
            self._before_outage = self.posterior

        is_measured = motion.measured and not motion.unknown_duration
        self._limits = self._limits_on_odometry if is_measured else self._limits_on_commands
        best = self.posterior.best
        wheel_errors = best.state.wheel_errors if best else np.zeros(3)
        moves = self._predictor.by_wheels(motion, tick.paused, wheel_errors)
        if self._references.external:
            self._references.external.advance(tick.time, moves.hypotheses[0].step)
        return moves

    def _novelty(self, tick: Tick, scan: DeskewedScan, moves: PredictedMotion) -> Novelty:
        may_skip = (
            self._is_steady()
            and self._predictor.motion_model.is_smooth
            and not (tick.paused or tick.rollback_motion)
        )
        step = moves.hypotheses[0].step
        novelty = self._keyframes.novelty(scan, self._predictor.odometry_pose, step, may_skip)
        if novelty is not Novelty.STANDSTILL:
            return novelty
        has_work = (
            tick.motion.unknown_duration > 0
            or self._global_search.is_running
            or any(reference.needs_this_scan for reference in self._references)
        )
        return Novelty.REPEAT if has_work else Novelty.STANDSTILL

    def _predict_and_register(
        self, moves: PredictedMotion, scan: DeskewedScan, novelty: Novelty
    ) -> tuple[PredictedMotion, list[Prediction]]:
        """Go by the wheels. Where the maps then give too little, go by lidar odometry."""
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

    def _is_steady(self) -> bool:
        """Say whether one track holds the pose, and the map bore it out in the last scan."""
        tracks = self.posterior.tracks
        return len(tracks) == 1 and tracks[0].status is TrackStatus.CONFIRMED

    def _is_routine(self, predictions: Sequence[Prediction]) -> bool:
        return self._is_steady() and len(predictions) == 1 and predictions[0].fit >= Fit.USUAL

    def _weigh(
        self,
        tracks: list[Track],
        predictions: Sequence[Prediction],
        moves: PredictedMotion,
        scan: DeskewedScan,
        is_weighed: bool,
    ) -> None:
        """Run the forward filter. A routine scan is taken to say what the last keyframe said."""
        motion = moves.odometry
        self._travelled += abs(motion.step.position) + abs(motion.step.yaw) / RADIANS_PER_METRE
        self._travelled += motion.elapsed / SECONDS_PER_METRE
        if is_weighed:
            tracks = list(map(with_map_covariance, tracks, predictions))
            evidence = list(map(evidence_for, tracks, predictions))
        else:
            evidence = [track.weight.record.view for track in tracks]

        posterior = self.posterior._replace(tracks=tuple(tracks))
        posterior = posterior.after_hazard(motion.elapsed, moves.continuity, evidence)
        if is_weighed:
            posterior = posterior.weighed(evidence, scan.time, self._travelled)
            self._travelled = 0.0
        tracks = [
            aged(track, prediction.fit, moves, self._limits)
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
        for track, prediction in zip(self.posterior.tracks, predictions, strict=True):
            if track.status < TrackStatus.COASTING or track is not self.posterior.ranked().best:
                continue
            fit = prediction.fit
            for reference, association in prediction.associations.items():
                reference.learn(
                    association, track.belief, novelty, min(moves.odometry.elapsed, 1.0)
                )
            if track.is_supported:
                step_on_map = prediction.prior.before.pose.step_to(track.state.pose)
                misfits = partial(_misfits_at, track, prediction)

        was_skipped = fit is Fit.REPEATED
        if not self._predictor.advance(prepared.tick, scan, moves, step_on_map, was_skipped):
            self._forget_stretch()
        pose = self._predictor.odometry_pose
        step = moves.hypotheses[0].step
        is_keyframe = novelty is Novelty.NEW_VIEW
        self._keyframes.note(novelty, scan, pose, step, fits_as_usual=fit >= Fit.COMPLETE)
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
        is_recognized = posterior.other_map > IMPOSSIBLE and any(
            prediction.is_recognized() for prediction in predictions[:1]
        )
        self.posterior = posterior.with_doubt_of_map(is_recognized).normalized()

    def _search_everywhere(self, predictions: Sequence[Prediction], moves: PredictedMotion) -> None:
        """Give the global searches this scan's share of time, if there is anything to settle."""
        associations = predictions[0].associations if predictions else {}
        self.posterior = self._global_search.advance(
            self.posterior,
            self._stretch,
            moves.odometry.elapsed,
            is_published=estimate_of(self.posterior, self._limits).belief is not None,
            inviting=[each for each in associations if associations[each].invites_search],
        )

    def _judge(self) -> None:
        """Decide what may be published, and drop the hopeless tracks."""
        self.estimate = estimate_of(self.posterior, self._limits)
        best = self.posterior.best
        if best and self.estimate.belief:
            self.solution = best.solution
            if best.status < TrackStatus.COASTING:
                self._keyframes.restart()
        self.posterior = with_statuses(self.posterior, self.estimate).pruned()


def _misfits_at(track: Track, prediction: Prediction, lags: Floats) -> Misfits | None:
    associations = prediction.associations.values()
    return Misfits.joined([each.misfits(track.state.pose, lags) for each in associations])


def _no_misfits(lags: Floats) -> Misfits | None:
    return None
