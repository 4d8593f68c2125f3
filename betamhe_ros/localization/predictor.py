"""How the vehicle got from one scan to the next: by its wheels, checked by lidar odometry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.motion_model import MotionModel
from betamhe_ros.localization.vehicle_model import Control
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.mounting_check import MountingCheck
from betamhe_ros.preprocessing.odometer import Motion
from betamhe_ros.preprocessing.timekeeper import Tick
from betamhe_ros.registration.gaussian import MotionHypothesis, Step
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.registration.lidar_odometry import SCAN_NOISE, LidarOdometry
from betamhe_ros.settings import LocalizerSettings

NOT_KIDNAPPED = 12.0  # the log odds against being carried off in a step that nothing has checked
OVERLAP = 1.0  # m of one step; beyond, among racks, the old scan would fit best where it was
SILENT = 0.25  # the share of a pause without any velocity, above which its motion is a guess
MAX_CONTINUITY = 17.0  # the log odds against being carried off where one scan follows from the last


class PredictedMotion(NamedTuple):
    """What the vehicle may have done since the last scan."""

    hypotheses: list[MotionHypothesis]  # the likeliest first
    odometry: Motion  # as the wheels have it, less their known errors
    noise: Floats  # of that step
    sensitivity: Floats  # of that step to those errors
    wheel_errors: Floats
    guessed: bool = False  # whether even the wheels were silent
    scan_matched: bool = False  # whether lidar odometry showed it
    continuity: float = MAX_CONTINUITY  # the log odds against having been carried off

    def control(self, move: MotionHypothesis) -> Control:
        sensitivity = self.sensitivity if move.gain is None else move.gain @ self.sensitivity
        return Control(move.step, sensitivity, self.wheel_errors, self.odometry.elapsed)


class Predictor:
    def __init__(self, settings: LocalizerSettings) -> None:
        self.motion_model, self.mounting_check = MotionModel(settings), MountingCheck()
        self._settings, self._lidar_odometry = settings, LidarOdometry()
        self._last: Motion | None = None

    @property
    def odometry_pose(self) -> Pose:
        """The vehicle's pose at the newest scan, in a frame that drifts but does not jump."""
        return self._lidar_odometry.pose

    def configure(self, settings: LocalizerSettings) -> None:
        names = "lidar_mounting", "lidar_upside_down"
        if any(getattr(settings, name) != getattr(self._settings, name) for name in names):
            self.forget_mounting()
        self._settings = settings
        self.motion_model.configure(settings)

    def forget_mounting(self) -> None:
        self.mounting_check = MountingCheck()

    def reset(self) -> None:
        """Nothing links the next scan to the last."""
        self._lidar_odometry.reset()

    def by_wheels(self, motion: Motion, paused: bool, wheel_errors: Floats) -> PredictedMotion:
        x, y, yaw = motion.step
        rolling = (
            min(motion.elapsed - motion.unknown_duration, motion.duration) if x or y or yaw else 0.0
        )
        sensitivity = np.array((x, 0.0, 0.0, y, 0.0, 0.0, 0.0, yaw, rolling)).reshape(3, 3)
        speed, turn, bias = wheel_errors.tolist()
        step = Pose(x + x * speed, y + y * speed, yaw + yaw * turn + rolling * bias)
        motion = Motion(step, motion.duration, motion.unknown_duration, motion.measured)
        wheels = self.motion_model.step(motion)
        if self._last and paused and motion.unknown_duration > SILENT * motion.duration:
            guesses = self.motion_model.across_silence(motion, self._last)
            return PredictedMotion(
                guesses, motion, wheels.noise, 0 * sensitivity, wheel_errors, guessed=True
            )
        return PredictedMotion(
            [MotionHypothesis(wheels)], motion, wheels.noise, sensitivity, wheel_errors
        )

    def by_lidar_odometry(self, moves: PredictedMotion, scan: DeskewedScan) -> PredictedMotion:
        """The same moves, as far as the scan bears them out against the one before."""
        settings, options = self._settings, moves.hypotheses
        if all(abs(each.step.pose.position) > OVERLAP for each in options):
            return moves._replace(continuity=NOT_KIDNAPPED)
        if not moves.guessed:
            options = [*options, *self.motion_model.wheel_faults(moves.odometry)]
        noise = SCAN_NOISE if scan.returns else (settings.range_noise, settings.bearing_noise)
        found, overlap_evidence = self._lidar_odometry.match(scan, options, noise)
        moves = moves._replace(
            continuity=min(max(NOT_KIDNAPPED + overlap_evidence, 0.0), MAX_CONTINUITY)
        )
        if found and not settings.scan_matching_timeout and not moves.guessed:
            # The user lets it steady the pose, but not hold back the growth of the covariance.
            found = [
                MotionHypothesis(Step(m.step.pose, options[0].step.noise), m.log_odds)
                for m in found
            ]
        return moves._replace(hypotheses=found, scan_matched=True) if found else moves

    def advance(
        self,
        tick: Tick,
        scan: DeskewedScan,
        moves: PredictedMotion,
        on_map: Pose | None,
        skipped: bool,
    ) -> bool:
        """Keep the scan, and learn how good the wheels were. `on_map` is the step of a track
        that the map bears out. Returns whether the scan chains to the one before."""
        step = moves.hypotheses[0].step
        observed = step.pose if moves.scan_matched else on_map
        kidnapped = moves.continuity == 0
        chained = not kidnapped and (observed is not None or not moves.guessed)
        if not chained:
            self.reset()
        if not tick.paused and not tick.rollback_motion:
            self.motion_model.learn(moves.odometry, moves.noise, observed)
            if observed:
                self.mounting_check.add(tick.motion.step, observed, scan.origin)
        self._last = tick.motion
        if skipped:
            self._lidar_odometry.skip(step.pose)
        else:
            self._lidar_odometry.add(scan, observed or step.pose)
        return chained
