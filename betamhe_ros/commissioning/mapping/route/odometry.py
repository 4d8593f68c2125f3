"""The step from each scan to the next: by lidar odometry where it tells, and else by the wheels."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from betamhe_ros.commissioning.adjustment.quantities import WHEEL_INDICES
from betamhe_ros.commissioning.adjustment.terms import RelativePoses, wheel_steps
from betamhe_ros.commissioning.mapping.sweeps import Advance, Sweeps, counting
from betamhe_ros.formats.events import PAUSE
from betamhe_ros.registration.gaussian import MotionHypothesis, Step, inverse
from betamhe_ros.registration.geometry import Floats, Indices, Pose
from betamhe_ros.registration.lidar_odometry import LidarOdometry, Matched
from betamhe_ros.settings import LocalizerSettings

_SCALE_ERROR = 0.1  # of a step, for wheels that are not yet calibrated
_UNREPORTED = np.array([0.4, 0.4, 0.5])  # m/s and rad/s by which such a velocity may change
_WHEEL_SLIP = np.array([0.15, 0.15, 0.3])  # m and rad, where the report is simply wrong
_IN_A_PAUSE = np.array([[0.3, 0.3, 0.1], [0.08, 0.08, math.pi / 2]])  # it crept, or it turned
_UNUSUAL = -4.0  # the log odds of each of those
_KIDNAPPED = -10.0  # the log likelihood ratio below which a scan shows another place
_LEAST = 1e-3  # m and rad


@dataclass(frozen=True, eq=False)
class Odometry:
    """One entry for each scan, in the frame of the scan before."""

    steps: Floats  # rows of x, y and yaw
    covariances: Floats
    lidar_information: Floats  # 3×3 each; how much of the step the lidar alone tells
    parts: Indices  # nothing links a scan to one of another part

    @property
    def scan_matches(self) -> RelativePoses:
        last = np.flatnonzero(self.lidar_information.any(axis=(1, 2)))
        return RelativePoses(last - 1, last, self.steps[last], self.lidar_information[last])


def odometry(sweeps: Sweeps, advance: Advance) -> Odometry:
    timeline, count = sweeps.timeline, len(sweeps)
    times = timeline.times - sweeps.settings.lidar_delay
    wheels = sweeps.quantities[list(WHEEL_INDICES)]
    chords, turns = wheel_steps(timeline, times[:-1], times[1:], wheels)
    shifts = chords * np.exp(0.5j * turns)
    reported = np.vstack([np.zeros(3), np.column_stack([shifts.real, shifts.imag, turns])])
    steps, starts = np.zeros((count, 3)), np.diff(timeline.drive_of, prepend=-1) > 0
    covariances, information = np.zeros((2, count, 3, 3))
    lidar, velocity = LidarOdometry(), np.zeros(3)
    for index in counting(range(count), advance):
        scan, elapsed = sweeps.scan(index), times[index] - times[index - 1]
        moves = _moves(sweeps.settings, reported[index], velocity, elapsed)
        matched = lidar.match(scan, moves) if scan and not starts[index] else Matched([])
        blind = elapsed > PAUSE and np.isnan(reported[index, 0])
        starts[index] |= not matched.moves and (blind or matched.continuity < _KIDNAPPED)
        if starts[index]:
            lidar, velocity = LidarOdometry(), np.zeros(3)
        else:
            move = (matched.moves or moves)[0]
            steps[index], covariances[index] = move.step
            if move.gain is not None:
                information[index] = inverse(move.step.noise) @ (np.eye(3) - move.gain)
            if elapsed > _LEAST:
                velocity = steps[index] / elapsed * (elapsed <= PAUSE)
        if scan:
            lidar.add(scan, Pose(*steps[index].tolist()))
    return Odometry(steps, covariances, information, np.cumsum(starts) - 1)


def _moves(
    settings: LocalizerSettings, reported: Floats, velocity: Floats, elapsed: float
) -> list[MotionHypothesis]:
    """A vehicle whose velocity is not reported keeps it up, or stands through a pause."""
    if np.isfinite(reported[0]):
        slip = max(settings.forward_noise, settings.sideways_noise)
        drift = np.array([slip, slip, settings.turn_noise]) * math.sqrt(abs(elapsed))
        sizes = np.array([math.hypot(*reported[:2])] * 2 + [abs(reported[2])])
        step, usual = reported, np.hypot(drift, _SCALE_ERROR * sizes)
    elif elapsed > PAUSE:
        step, usual = np.zeros(3), _UNREPORTED * PAUSE
    else:
        step, usual = velocity * elapsed, _UNREPORTED * abs(elapsed)

    def move(deviations: Floats, log_odds: float) -> MotionHypothesis:
        return MotionHypothesis(
            Step(Pose(*step.tolist()), np.diag((deviations + _LEAST) ** 2)), log_odds
        )

    unusual = _IN_A_PAUSE if elapsed > PAUSE else [_WHEEL_SLIP]
    return [move(usual, 0.0), *(move(np.maximum(usual, each), _UNUSUAL) for each in unusual)]
