"""A recorded drive after the localizer's own front end: dated, filtered, deskewed and chained.

This is what the localizer knows of a drive before it looks at any map.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from betamhe_ros.commissioning.drives import LATE, RecordedDrive
from betamhe_ros.localization.predictor import PredictedMotion, Predictor
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.inputs import Detections, Mounting, NoMounting, Velocity
from betamhe_ros.preprocessing.preprocessor import PreparedScan, Preprocessor, Skipped
from betamhe_ros.preprocessing.timekeeper import Tick
from betamhe_ros.preprocessing.timing import SweepTiming
from betamhe_ros.registration.gaussian import inverse
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import LocalizerSettings

# The share of a step by which wheels may be off before they are calibrated. The localizer learns
# their errors from its map, but there is none here.
_UNCALIBRATED_SHARE = 0.1
MOTION_NOISES = ("forward_noise", "sideways_noise", "turn_noise")

Timings = Mapping[str, SweepTiming]  # for each lidar's frame


@dataclass(frozen=True, eq=False)
class OdometryStep:
    """How the vehicle got from the sweep before to this one, in the frame of the one before."""

    pose: Pose
    covariance: Floats
    lidar_information: Floats  # 3×3; how much of the step the lidar alone tells
    chained: bool  # False if nothing links the two sweeps


@dataclass(frozen=True, eq=False)
class PreparedSweep:
    message: int  # the index in the drive's scans of the message that completed it
    tick: Tick
    detections: Detections  # in the lidar's frame, deskewed but not calibrated
    scan: DeskewedScan  # in the vehicle's frame, and calibrated
    step: OdometryStep


@dataclass(frozen=True, eq=False)
class PreparedDrive:
    recorded: RecordedDrive
    sweeps: list[PreparedSweep]
    # The velocities as they were reported. Each row holds when one begins and ends, its forward,
    # sideways and turn rates, and 1 unless it tells the vehicle to stop.
    spans: Floats


def prepare(
    drive: RecordedDrive,
    settings: LocalizerSettings,
    timings: Timings,
    *,
    match_scans: bool,
    on_scan: Callable[[], None] = lambda: None,
) -> PreparedDrive:
    """Run the front end over a drive. Unless it is to `match_scans`, the steps are the wheels'.

    Only a map can show in which order a lidar takes its beams, so its `timings` are given.
    """
    front_end = _FrontEnd(settings, timings, match_scans)
    message = 0
    for event in drive.events:
        if isinstance(event, Velocity):
            front_end.preprocessor.timekeeper.add(event)
        elif isinstance(event, (Mounting, NoMounting)):
            front_end.preprocessor.sensor.mount(event)
        elif isinstance(event, Detections):
            front_end.take(event, message)
            message += 1
            on_scan()
    return PreparedDrive(drive, front_end.sweeps, front_end.finished_spans())


def stated_timings(drive: RecordedDrive) -> Timings:
    """Take each lidar's driver at its word. A lidar that states no lags is left out."""
    timings = {}
    for scan in drive.scans:
        lags = scan.lags if scan.returns is None or scan.returns.lags is None else scan.returns.lags
        if scan.frame not in timings and lags is not None and len(lags):
            middle = float(lags.min(initial=0.0) + lags.max(initial=0.0)) / 2
            timings[scan.frame] = SweepTiming(slope=1.0, middle=middle, offset=middle)
    return timings


class _FrontEnd:
    def __init__(self, settings: LocalizerSettings, timings: Timings, match_scans: bool) -> None:
        self._predictor = Predictor(_without_a_map(settings))
        self.preprocessor = Preprocessor((), settings, Counter(), on_restart=self._predictor.reset)
        for frame, timing in timings.items():
            self.preprocessor.sensor.lidar(frame).deskewer.assume(timing)
        self._match_scans = match_scans
        self.sweeps: list[PreparedSweep] = []
        self._outage: int | None = None  # the sweep whose odometry has yet to arrive
        self._spans: list[tuple[float, ...]] = []
        self._spans_end = -np.inf

    def take(self, detections: Detections, message: int) -> None:
        prepared = self.preprocessor.take(detections)
        if isinstance(prepared, Skipped):
            return
        tick = prepared.tick
        step = self._step(prepared)
        # A copy has none of the caches that scan matching filled, which an hour has no room for.
        scan = replace(prepared.scan)
        self.sweeps.append(
            PreparedSweep(message, tick, prepared.filtered.clean.detections, scan, step)
        )
        if tick.rollback_motion and self._outage is not None:
            self._bridge_outage(self._outage, tick.rollback_motion.step)
        if tick.awaits_odometry:
            self._outage = len(self.sweeps) - 1
        self._collect_spans(until=tick.time - LATE)

    def finished_spans(self) -> Floats:
        if self.sweeps:
            self._collect_spans(until=self.sweeps[-1].tick.time + LATE)
        return np.reshape(self._spans, (-1, 6))

    def _step(self, prepared: PreparedScan) -> OdometryStep:
        tick = prepared.tick
        predictor = self._predictor
        moves = predictor.by_wheels(tick.motion, tick.paused, np.zeros(3))
        if self._match_scans and prepared.scan.returns is not None:
            moves = predictor.by_lidar_odometry(moves, prepared.scan)
        # The map that is being made will check each step, so the doubt must not pile up here.
        on_map = None if moves.guessed else moves.hypotheses[0].step.pose
        chained = predictor.advance(tick, prepared.scan, moves, on_map, skipped=False)
        self.preprocessor.review(
            prepared, predictor.odometry_pose, moves.scan_matched, misfits=lambda _: None
        )
        return _likeliest(moves, chained=chained and bool(self.sweeps))

    def _bridge_outage(self, outage: int, since_before: Pose) -> None:
        """Replace a guess with the odometry that has come at last, and that spans the outage."""
        sweep = self.sweeps[outage]
        if not sweep.step.chained:
            later = [each.step.pose for each in self.sweeps[outage + 1 :]]
            pose = since_before.compose(reduce(Pose.compose, later, Pose()).inverse())
            step = replace(sweep.step, pose=pose, chained=True)
            self.sweeps[outage] = replace(sweep, step=step)

    def _collect_spans(self, until: float) -> None:
        """Copy the velocities out of the odometer, which keeps only the last few seconds."""
        if until <= self._spans_end:
            return
        odometer = self.preprocessor.timekeeper.odometer
        for velocity, begins, ends in odometer.spans(self._spans_end, until):
            rates = (velocity.forward, velocity.sideways, velocity.turn)
            self._spans.append((begins, ends, *rates, velocity.measured or any(rates)))
        self._spans_end = until


def _without_a_map(settings: LocalizerSettings) -> LocalizerSettings:
    """Return the settings under which the scans alone have to carry the pose.

    Odometry gets no less noise than commands do, as it would unless its noise is set.
    """
    changes = {name: getattr(settings, name) for name in MOTION_NOISES}
    changes["scan_matching_timeout"] = LocalizerSettings().scan_matching_timeout
    return settings.updated(changes)


def _likeliest(moves: PredictedMotion, *, chained: bool) -> OdometryStep:
    move = moves.hypotheses[0]
    reported = moves.odometry.step
    length = abs(reported.position)
    uncalibrated = _UNCALIBRATED_SHARE * np.diag([length, length, reported.yaw])
    lidar_information = np.zeros((3, 3))
    if move.gain is not None:
        uncalibrated = move.gain @ uncalibrated
        lidar_information = inverse(move.step.noise) @ (np.eye(3) - move.gain)
    return OdometryStep(
        pose=move.step.pose,
        covariance=move.step.noise + uncalibrated @ uncalibrated.T,
        lidar_information=lidar_information,
        chained=chained,
    )
