"""The localizer. `Localizer.update` is the whole algorithm for one scan."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from betamhe_ros.localization.external.inbox import FixInbox
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.grid.reference import GridReference
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.landmarks.reference import LandmarkReference
from betamhe_ros.localization.lasting_errors import lasting_covariance
from betamhe_ros.localization.outputs import LandmarkFault, Localization, Status, WallChanges
from betamhe_ros.localization.predictor import PredictedMotion, Predictor
from betamhe_ros.localization.propagation import Propagator
from betamhe_ros.localization.reasons import why_lost
from betamhe_ros.localization.recent_scans import RecentScans
from betamhe_ros.localization.reference import Fit, Reference
from betamhe_ros.localization.relocalization import Relocalizer
from betamhe_ros.localization.solver import Solver
from betamhe_ros.localization.track import Limits, Prediction, Track
from betamhe_ros.localization.tracks import (
    MAX_TRACKS,
    Estimate,
    estimate,
    prune_and_merge,
    ranked,
    with_hazard,
)
from betamhe_ros.localization.vehicle_model import State
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.inputs import (
    Detections,
    ExternalPose,
    Mounting,
    NoMounting,
    Velocity,
)
from betamhe_ros.preprocessing.preprocessor import PreparedScan, Preprocessor, Skipped
from betamhe_ros.preprocessing.timekeeper import Tick
from betamhe_ros.preprocessing.timing import Misfits, SweepTiming
from betamhe_ros.registration.gaussian import MotionHypothesis
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import LocalizerSettings

REDRAWN = (0.05, 0.02)  # m and rad by which a new grid of the same site may differ


class Localizer:
    """Give it velocities as they come and each scan's detections; it answers with the pose."""

    def __init__(
        self, landmarks: LandmarkMap, settings: LocalizerSettings, grid: Grid | None = None
    ) -> None:
        self.landmarks, self.settings = landmarks, settings
        self.dropped: Counter[str] = Counter()
        self._fixes = FixInbox(self.dropped)
        self._preprocessor = Preprocessor(landmarks.ids, settings, self.dropped, self._start)
        self._predictor, self._propagate = Predictor(settings), Propagator()
        self._recent = RecentScans()
        self._cones = LandmarkReference(landmarks, settings) if len(landmarks) else None
        self._tracks: list[Track] = []  # the best first
        self._before_outage: list[Track] = []  # to go back to, if odometry comes late
        self._estimate = Estimate(0.0)
        self.set_grid(grid)
        self._start()

    def update(self, detections: Detections) -> Localization | None:
        """The pose at a scan's stamp, or None if the scan is dropped."""
        prepared = self._preprocessor.take(detections)
        if isinstance(prepared, Skipped):
            return self._without_scan(prepared)
        tick, scan = prepared.tick, prepared.scan
        if self._is_parked(tick, scan):
            return self._repeated(tick.stamp)

        # Predict, and match the scan to the maps. Where they give too little, try lidar odometry.
        previous, moves = self._by_wheels(tick)
        predictions = [] if moves.guessed else self._predicted(previous, moves, scan)
        if len(predictions) != 1 or predictions[0].fit < Fit.COMPLETE:
            moves = self._predictor.by_lidar_odometry(moves, scan)
            if moves.scan_matched or moves.guessed:
                predictions = self._predicted(previous, moves, scan)

        # Correct each track by β-MHE, and weigh it.
        measured = tick.motion.measured and not tick.motion.unknown_duration
        limits = self._limits_with_odometry if measured else self._limits
        seconds = moves.odometry.elapsed
        tracks: list[Track] = []
        for prediction in predictions:
            track = prediction.corrected(self._solver, is_best=not tracks)
            track = track.weighed(prediction, scan.time, contested=len(predictions) > 1)
            tracks.append(track.aged(prediction.fit, seconds, moves.scan_matched, limits))
        tracks = with_hazard(tracks, moves.continuity, bool(previous) and previous[0].supported)
        pairs = ranked(tracks, predictions)
        self._learn(prepared, moves, *(pairs[0] if pairs else (None, None)))

        # Look for other places if there is cause, drop the hopeless, and judge the rest.
        tracks = self._relocalizer.propose(pairs, self._recent.scans, seconds)
        self._adopt(prune_and_merge(tracks), limits.max_drift)
        return self._report(tick.stamp)

    def predict(self, time: float) -> Localization:
        """The pose at a time after the last scan, by dead reckoning alone."""
        found, latest = self._report(time), self._preprocessor.timekeeper.latest
        if found.pose is None or latest is None:
            return Localization(time, Status.LOST, reason=found.reason or "no scan yet")
        reason = f"no scan for {time - latest.stamp:.1f} s"
        timeout = self.settings.dead_reckoning_timeout
        # A track that has been blind for longer is under the looser limits of a grid.
        blind = self._tracks[0].blind if self._tracks[0].blind <= timeout else 0.0
        if not blind + abs(time - latest.stamp) <= timeout:
            return Localization(time, Status.LOST, reason=reason)
        return Localization(
            time, Status.DEAD_RECKONING, found.pose, found.covariance, reason,
            reliability=found.reliability,
        )  # fmt: skip

    def add_motion(self, velocity: Velocity) -> None:
        self._preprocessor.timekeeper.add(velocity)

    def add_fix(self, fix: ExternalPose) -> None:
        self._fixes.add(fix)

    def mount(self, mounting: Mounting | NoMounting) -> None:
        """Take the lidar's mounting from TF. The setting `lidar_mounting` overrides it."""
        before = self.mounting
        self._preprocessor.sensor.mount(mounting)
        if self.mounting != before and self._predictor.mounting_check.fault:
            self._predictor.forget_mounting()

    def start_at(self, pose: Pose, covariance: Floats | None = None) -> None:
        """Start from a pose that a person gives. The map then confirms or overrules it."""
        hint = Track.from_hint(pose, covariance)
        self.relocalize()
        self._adopt([hint], self.settings.max_drift)

    def relocalize(self) -> None:
        """Forget the pose, and search the whole map for it."""
        self._tracks, self._before_outage, self._estimate = [], [], Estimate(0.0)
        self._relocalizer = Relocalizer(self._references)
        self._predictor.reset()
        self._recent.clear()
        if self._cones:
            self._cones.forget_faults()

    def set_maps(self, landmarks: LandmarkMap, grid: Grid | None) -> None:
        """Change to another floor. The pose is a start pose there, and nothing else is kept."""
        self.landmarks = landmarks
        self._preprocessor.sensor.name_landmarks(landmarks.ids)
        self._cones = LandmarkReference(landmarks, self.settings) if len(landmarks) else None
        self.set_grid(grid)

    def set_grid(self, grid: Grid | None) -> None:
        """Replace the grid. The pose carries on if the new walls bear it out."""
        self.grid = grid
        self._walls = None if grid is None else GridReference(grid, self.settings)
        self._references: list[Reference] = [each for each in (self._cones, self._walls) if each]
        self._relocalizer = Relocalizer(self._references)
        accepted = [best.state for best in self._tracks[:1] if best.accepted]
        self._tracks, self._before_outage = [], []
        for state in accepted:
            hint = Track.from_hint(*state.belief.widened(*REDRAWN))
            self._tracks = [hint._replace(state=State.at(hint.belief, state))]
        self.configure(self.settings)

    def configure(self, settings: LocalizerSettings) -> None:
        """Change settings while running. The pose carries on from where it is."""
        self.settings = settings
        self._preprocessor.configure(settings)
        self._predictor.configure(settings)
        for reference in self._references:
            reference.configure(settings)
        # With no map at all, a grid is yet to come.
        maps: Sequence[Reference | type[GridReference]] = self._references or [GridReference]
        self._solver = Solver(settings, [m.kind for m in maps], sum(m.max_residuals for m in maps))
        self._limits = Limits.of(settings, loose=False)
        self._limits_with_odometry = Limits.of(settings, loose=self.grid is not None)

    def sweep_timing(self, frame: str) -> SweepTiming:
        """When the beams of a lidar are really taken, as far as the data have shown."""
        return self._preprocessor.sensor.timing(frame)

    @property
    def scan_period(self) -> float:
        return self._preprocessor.timekeeper.clock.wait

    @property
    def mounting(self) -> Mounting:
        return self._preprocessor.sensor.mounting

    @property
    def faults(self) -> tuple[LandmarkFault, ...]:
        return self._cones.faults if self._cones else ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the data show to be wrong with the set-up."""
        of_lidar = self._preprocessor.sensor.warnings + self._predictor.mounting_check.warnings
        return of_lidar + self._fixes.warnings

    @property
    def wall_changes(self) -> WallChanges:
        nowhere = np.empty(0, dtype=complex)
        return self._walls.changes if self._walls else WallChanges(nowhere, nowhere, 0.0)

    @property
    def motion_source(self) -> str:
        """One of "odometry", "commands" and "none"."""
        return self._preprocessor.timekeeper.source

    @property
    def velocity(self) -> Velocity:
        return self._preprocessor.timekeeper.velocity

    def _start(self) -> None:
        self.relocalize()
        if self.settings.initial_pose:
            self.start_at(Pose(*self.settings.initial_pose))

    def _is_parked(self, tick: Tick, scan: DeskewedScan) -> bool:
        if (
            any(tick.motion.step)
            or tick.motion.unknown_duration
            or tick.paused
            or tick.rollback_motion
        ):
            return False
        best = self._tracks[0] if len(self._tracks) == 1 and self._relocalizer.at_rest else None
        if best is None or not (best.supported and best.settled):
            return False
        return all(each.shows_standstill(scan, best.belief) for each in self._references)

    def _by_wheels(self, tick: Tick) -> tuple[list[Track], PredictedMotion]:
        """The tracks to go on from, and the wheels' step since. Odometry that spans an outage
        may arrive after the scan that ends it. What was guessed meanwhile is then taken back."""
        tracks, motion = self._tracks, tick.motion
        if tick.rollback_motion and self._before_outage:
            tracks, motion = self._before_outage, tick.rollback_motion
            self._predictor.reset()
            self._recent.clear()
        if tick.awaits_odometry or tick.rollback_motion:
            self._before_outage = tracks if tick.awaits_odometry else []
        wheel_errors = tracks[0].state.wheel_errors if tracks else np.zeros(3)
        return tracks, self._predictor.by_wheels(motion, tick.paused, wheel_errors)

    def _predicted(
        self, tracks: list[Track], moves: PredictedMotion, scan: DeskewedScan
    ) -> list[Prediction]:
        """Each track follows each of the things that the vehicle may have done."""
        pairs: Iterable[tuple[Track, MotionHypothesis]] = zip(tracks, repeat(moves.hypotheses[0]))
        if len(moves.hypotheses) > 1:
            pairs = [
                (track._replace(odds=track.odds.shifted(move.log_odds)), move)
                for track in tracks
                for move in moves.hypotheses
            ]
            pairs = sorted(pairs, key=lambda pair: -pair[0].odds.value)[:MAX_TRACKS]
        predictions = []
        may_skip = (
            len(tracks) == len(moves.hypotheses) == 1 and self._predictor.motion_model.is_smooth
        )
        for track, move in pairs:
            prior = self._propagate(track.state, moves.control(move))
            predictions.append(track.predicted(prior, scan, self._references, may_skip))
        return predictions

    def _learn(
        self, prepared: PreparedScan, moves: PredictedMotion, best: Track | None,
        prediction: Prediction | None,
    ) -> None:  # fmt: skip
        """What the best track, if it can be trusted, teaches of the maps, wheels and lidar."""
        step = None
        if best and prediction and best.confirmed:
            belief, seconds = best.belief, min(moves.odometry.elapsed, 1.0)
            for reference, association in prediction.associations.items():
                reference.learn(association, belief, seconds)
            if best.supported:
                step = prediction.prior.before.pose.step_to(belief.pose)
        skipped = prediction is not None and prediction.fit is Fit.REPEATED
        if not self._predictor.advance(prepared.tick, prepared.scan, moves, step, skipped):
            self._relocalizer.interrupt()
            self._recent.clear()
        odometry_pose = self._predictor.odometry_pose
        step_noise = moves.hypotheses[0].step.noise
        self._recent.add(prepared.scan, odometry_pose, step_noise, explained=step is not None)

        def misfits(lags: Floats) -> Misfits | None:
            if best is None or prediction is None or step is None:
                return None
            associations = prediction.associations.values()
            return Misfits.joined([each.misfits(best.state.pose, lags) for each in associations])

        observed = moves.scan_matched or step is not None
        self._preprocessor.review(prepared, odometry_pose, observed, misfits)

    def _adopt(self, tracks: list[Track], max_spread: float) -> None:
        """The best track is accepted for as long as it may be published."""
        self._estimate = estimate(tracks, max_spread)
        published = self._estimate.belief is not None
        if tracks and tracks[0].accepted != published:
            tracks = [tracks[0]._replace(accepted=published, expired=False), *tracks[1:]]
        self._tracks = tracks

    def _report(self, stamp: float) -> Localization:
        reliability, belief = self._estimate
        if fault := self._predictor.mounting_check.fault:
            return Localization(stamp, Status.LOST, reason=fault)
        if belief is None:
            reason = why_lost(self._tracks, self._relocalizer, len(self.landmarks), bool(self.grid))
            return Localization(stamp, Status.LOST, reason=reason, reliability=reliability)
        best, status, reason = self._tracks[0], Status.TRACKING, ""
        if not best.supported:
            status, reason = Status.DEAD_RECKONING, "the map does not bear the pose out here"
        if motion := self._preprocessor.since_scan(stamp):
            belief = belief.moved(self._predictor.motion_model.step(motion))
        pose, covariance = belief
        covariance = covariance + lasting_covariance(best, self._preprocessor, self.settings)
        return Localization(stamp, status, pose, covariance, reason, *best.solution, reliability)

    def _without_scan(self, why: Skipped) -> Localization | None:
        stamp = self._preprocessor.timekeeper.stamp
        if why is Skipped.DROPPED:
            return None
        if why is Skipped.UNMOUNTED:
            return Localization(stamp, Status.LOST, reason=self._preprocessor.sensor.problem)
        return self.predict(stamp) if why is Skipped.STRAY_SECTOR else self._repeated(stamp)

    def _repeated(self, stamp: float) -> Localization:
        return replace(self._report(stamp), sightings=(), iterations=0, solve_time=0.0)
