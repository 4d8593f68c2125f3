"""Deskewing: the vehicle moves during a sweep, so every beam is moved to the sweep's middle."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from betamhe_ros.preprocessing.assembled_scan import (
    LONGEST_SWEEP,
    AssembledScan,
    detection_lags,
    points_of,
)
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.preprocessing.odometer import Motion, Odometer
from betamhe_ros.preprocessing.time_offset import TimeOffsetEstimator
from betamhe_ros.preprocessing.timing import Misfits, SweepTiming, TimingEstimator
from betamhe_ros.preprocessing.twist import Twist2D
from betamhe_ros.registration.geometry import Floats, Points, Pose

SMOOTHING = 0.1  # s over which the lidar's own estimate of the velocity is averaged
MIN_HALF_SWEEP = 0.02  # s on either side of a sweep's middle over which its velocity is taken
NOTICEABLE_RATE = 0.05  # m/s or rad/s; a slower vehicle's sweep shows no skew


class _PosedSweep(NamedTuple):
    acquired: float
    pose: Pose


class Deskewer:
    """It deskews by the odometer's velocity, plus the error in that which the lidar has shown.

    Where there is no motion topic, that error is the whole velocity.
    """

    def __init__(self, odometer: Odometer, time_offset: TimeOffsetEstimator) -> None:
        self._odometer = odometer
        self._estimator = TimingEstimator(time_offset)
        self._assumed: SweepTiming | None = None
        self._has_lags = False  # whether the newest sweep states usable ones
        self._twist_error = Twist2D()
        self._previous: _PosedSweep | None = None

    @property
    def timing(self) -> SweepTiming:
        """When the beams of the newest sweep were taken."""
        if not self._has_lags:
            return SweepTiming()
        return self._assumed or self._estimator.timing

    def assume(self, timing: SweepTiming) -> None:
        """Use a timing that is already known, in place of the one that is being learnt."""
        self._assumed = timing

    def read_lags(self, sweep: AssembledScan) -> None:
        """Take the driver's statement of when each beam was acquired, if it makes one."""
        scan = sweep.detections
        stated = scan.lags is not None or bool(scan.returns and scan.returns.lags is not None)
        lidar_delay = self._odometer.settings.lidar_delay
        self._has_lags = stated and self._estimator.read_lags(sweep, lidar_delay)

    def twist(self, time: float) -> Twist2D | None:
        """Return the vehicle's twist during a sweep, or None if there are no lags to deskew by."""
        if not self._has_lags:
            return None
        half = max(self._estimator.half_sweep, MIN_HALF_SWEEP)
        return self._reported_twist(time + half, duration=2 * half).plus(self._twist_error)

    def deskew(self, sweep: AssembledScan, twist: Twist2D, mounting: Mounting) -> AssembledScan:
        """Return the sweep as if it were all acquired at its middle. Its lags stay as stated."""
        timing = self.timing
        lags = detection_lags(sweep.detections)
        scan = replace(sweep.detections, lags=lags)
        if not timing.slope:
            return sweep._replace(detections=scan)
        lidar_twist = twist.of_frame(mounting.pose)
        if mounting.upside_down:
            lidar_twist = lidar_twist.mirrored()

        def deskewed(points: Points, stated_lags: Floats) -> Points:
            return _moved(points, lidar_twist, timing.slope * (stated_lags - timing.middle))

        returns = scan.returns
        if returns and returns.lags is not None and len(returns.lags):
            returns = replace(returns, points=deskewed(returns.points, returns.lags))
        centres = deskewed(points_of(scan), lags)
        scan = replace(scan, ranges=np.abs(centres), bearings=np.angle(centres), returns=returns)
        return sweep._replace(detections=scan)

    def corrected(self, motion: Motion, seconds: float) -> Motion:
        """Add what the lidar has seen the odometer miss, to a motion from the newest sweep on."""
        if not self._has_lags:
            return motion
        missed = self._twist_error.step(min(seconds, LONGEST_SWEEP))
        return motion._replace(step=motion.step.compose(missed))

    def learn_direction(
        self, time: float, twist: Twist2D, misfits: Callable[[], Misfits | None]
    ) -> None:
        """Learn which way the sweep runs, from how a scan deskewed by `twist` fits the map."""
        moving = max(twist.speed, abs(twist.turn)) > NOTICEABLE_RATE
        if moving and self._estimator.is_due(time) and (residuals := misfits()):
            self._estimator.add_misfits(residuals, twist, time)

    def learn_velocity(self, acquired: float, time: float, pose: Pose | None) -> None:
        """Learn by how much the odometer's velocity is off.

        `acquired` is the time from which a sweep's lags count, and `time` is its middle. `pose` is
        in any frame that does not jump, and is None unless the lidar has shown the way there.
        """
        previous = self._previous
        self._previous = None if pose is None else _PosedSweep(acquired, pose)
        seconds = acquired - previous.acquired if previous else 0.0
        if pose is None or previous is None or not 0 < seconds < 2 * LONGEST_SWEEP:
            self._twist_error = Twist2D()
            return
        seen = Twist2D.along(previous.pose.step_to(pose), seconds)
        error = seen.minus(self._reported_twist(time, duration=seconds))
        self._twist_error = self._twist_error.blended(error, -math.expm1(-seconds / SMOOTHING))

    def _reported_twist(self, end: float, duration: float) -> Twist2D:
        return Twist2D.along(self._odometer.between(end - duration, end).step, duration)


def _moved(points: Points, twist: Twist2D, seconds: Floats) -> Points:
    """Move each point into the lidar's frame of so many `seconds` before it was taken."""
    half_turns = np.exp(0.5j * twist.turn * seconds)
    shifts = complex(twist.forward, twist.sideways) * seconds
    return np.asarray((points * half_turns + shifts) * half_turns, complex)
