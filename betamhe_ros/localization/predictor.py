"""How the vehicle got from one scan to the next: by its wheels, checked by lidar odometry."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.localization.motion_model import MotionModel
from betamhe_ros.localization.vehicle_model import Control
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.mounting_check import MountingCheck
from betamhe_ros.preprocessing.odometer import Motion
from betamhe_ros.preprocessing.timekeeper import Tick
from betamhe_ros.registration.gaussian import MotionHypothesis, Step
from betamhe_ros.registration.geometry import Floats, Pose, largest_deviation
from betamhe_ros.registration.lidar_odometry import SCAN_NOISE, LidarOdometry, PointNoise
from betamhe_ros.settings import LocalizerSettings

# Log likelihood ratios of a scan's following from the last one, against a kidnapping between them
MAX_CONTINUITY = 5.0
MIN_CONTINUITY = -20.0
BROKEN_CHAIN = -12.0  # below this, the earlier scans are of another place
MAX_MATCHED_STEP = 1.0  # m; beyond, among racks, the old scan would fit best where it was
OPEN_STEP = 0.02  # m of standard deviation, above which lidar odometry has not fixed a step
NO_STEP = 0.01  # m and rad; lidar odometry cannot tell a smaller step from its own noise
SILENT_SHARE = 0.25  # of a pause without any velocity, above which its motion is a guess


class PredictedMotion(NamedTuple):
    """What the vehicle may have done since the last scan."""

    hypotheses: list[MotionHypothesis]  # the likeliest first
    odometry: Motion  # as the wheels have it, less their known errors
    noise: Floats  # of that step
    sensitivity: Floats  # the Jacobian of that step by the wheels' errors
    wheel_errors: Floats  # as `vehicle_model` defines them
    guessed: bool = False  # whether even the wheels were silent
    scan_matched: bool = False  # whether lidar odometry showed it
    continuity: float = MAX_CONTINUITY  # the log odds against having been carried off

    def control(self, move: MotionHypothesis) -> Control:
        """Return one of the hypotheses as the input of the vehicle's model."""
        sensitivity = self.sensitivity if move.gain is None else move.gain @ self.sensitivity
        return Control(move.step, sensitivity, self.wheel_errors, self.odometry.elapsed)


class Predictor:
    """For each scan call `by_wheels`, then `by_lidar_odometry` if need be, and then `advance`."""

    def __init__(self, settings: LocalizerSettings) -> None:
        self.motion_model = MotionModel(settings)
        self.mounting_check = MountingCheck()
        self._settings = settings
        self._lidar_odometry = LidarOdometry()
        self._was_observed = False  # whether the lidar checked the last step
        self._last_motion: Motion | None = None

    @property
    def odometry_pose(self) -> Pose:
        """The vehicle's pose at the newest scan, in a frame that drifts but does not jump."""
        return self._lidar_odometry.pose

    def configure(self, settings: LocalizerSettings) -> None:
        if (
            settings.lidar_mounting != self._settings.lidar_mounting
            or settings.lidar_upside_down != self._settings.lidar_upside_down
        ):
            self.forget_mounting()
        self._settings = settings
        self.motion_model.configure(settings)

    def forget_mounting(self) -> None:
        self.mounting_check = MountingCheck()

    def reset(self) -> None:
        """Forget the scans, because nothing links the next one to them."""
        self._lidar_odometry.reset()

    def by_wheels(self, motion: Motion, paused: bool, wheel_errors: Floats) -> PredictedMotion:
        """Return the reported motion less the `wheel_errors`, or guesses if none was reported."""
        sensitivity = _sensitivity(motion)
        corrected = sensitivity.dot(wheel_errors) + motion.step
        motion = motion._replace(step=Pose(*corrected.tolist()))
        step = self.motion_model.step(motion)
        silent = paused and motion.unknown_duration > SILENT_SHARE * motion.duration
        if silent and self._last_motion:
            guesses = self.motion_model.across_silence(motion, self._last_motion)
            return PredictedMotion(
                guesses, motion, step.noise, np.zeros((3, 3)), wheel_errors, guessed=True
            )
        hypotheses = [MotionHypothesis(step)]
        return PredictedMotion(hypotheses, motion, step.noise, sensitivity, wheel_errors)

    def by_lidar_odometry(self, moves: PredictedMotion, scan: DeskewedScan) -> PredictedMotion:
        """Return the same moves, as far as the scan bears them out against the one before."""
        settings = self._settings
        options = moves.hypotheses
        if all(abs(each.step.pose.position) > MAX_MATCHED_STEP for each in options):
            return moves._replace(continuity=0.0)
        if not moves.guessed:
            options = [*options, *self.motion_model.wheel_faults(moves.odometry)]
        noise = SCAN_NOISE
        if not scan.returns:
            noise = PointNoise(settings.range_noise, settings.bearing_noise)
        matched = self._lidar_odometry.match(scan, options, noise)
        continuity = min(max(matched.continuity, MIN_CONTINUITY), MAX_CONTINUITY)
        if not scan.returns and not continuity and not moves.guessed:
            # A few detections cannot tell. Unbroken odometry is then taken at its word, or else
            # the doubt would grow until any two objects could move the pose.
            continuity = MAX_CONTINUITY
        if not matched.moves:
            return moves._replace(continuity=continuity)
        hypotheses = matched.moves
        if not settings.scan_matching_timeout and not moves.guessed:
            # The user lets it steady the pose, but not hold back the growth of the covariance.
            hypotheses = [
                MotionHypothesis(Step(each.step.pose, moves.noise), each.log_odds)
                for each in hypotheses
            ]
        return moves._replace(hypotheses=hypotheses, scan_matched=True, continuity=continuity)

    def confirms_standstill(self, moves: PredictedMotion, scan: DeskewedScan) -> bool:
        """Say whether the wheels report no motion, and lidar odometry finds none either."""
        if any(moves.odometry.step):
            return False
        matched = self.by_lidar_odometry(moves, scan)
        steps = [math.hypot(*each.step.pose) for each in matched.hypotheses]
        return matched.scan_matched and matched.continuity >= 0 and max(steps) < NO_STEP

    def advance(
        self,
        tick: Tick,
        scan: DeskewedScan,
        moves: PredictedMotion,
        on_map: Pose | None,
        skipped: bool,
    ) -> bool:
        """Keep the scan, and learn how good the wheels were.

        `on_map` is the step of a track that the map bears out, and `skipped` says that the scan
        was not registered. Returns whether the scan chains to the one before.
        """
        step = moves.hypotheses[0].step
        predicted = step.pose
        # Lidar odometry is smoother than the map, but in an aisle it may leave the step open.
        is_open = len(moves.hypotheses) > 1 or largest_deviation(step.noise) > OPEN_STEP
        map_decides = not moves.scan_matched or (is_open and on_map is not None)
        observed = on_map if map_decides else predicted
        kidnapped = moves.continuity < BROKEN_CHAIN
        chained = not kidnapped and (observed is not None or not moves.guessed)
        if not chained:
            self.reset()
        if not tick.paused and not tick.rollback_motion:
            # Wheels are not found wanting for a step that the lidar itself is in doubt about.
            certain = observed if len(moves.hypotheses) == 1 else None
            self.motion_model.learn(moves.odometry, moves.noise, certain)
            # A step that ends a stretch without the map holds that whole stretch's correction.
            if certain and (self._was_observed or not map_decides):
                self.mounting_check.add(tick.motion.step, certain, scan.origin)
        self._last_motion = tick.motion
        self._was_observed = observed is not None
        if skipped:
            self._lidar_odometry.skip(predicted)
        else:
            self._lidar_odometry.add(scan, observed or predicted, renew=map_decides)
        return chained


def _sensitivity(motion: Motion) -> Floats:
    """Return the Jacobian of a step by the errors of speed scale, turn scale and turn bias."""
    x, y, yaw = motion.step
    rolling_time = 0.0
    if x or y or yaw:
        rolling_time = min(motion.elapsed - motion.unknown_duration, motion.duration)
    return np.array(
        [
            [x, 0.0, 0.0],
            [y, 0.0, 0.0],
            [0.0, yaw, rolling_time],
        ]
    )
