"""Deskewing: the vehicle moves during a sweep, so every beam is moved to the sweep's middle."""

from __future__ import annotations

import cmath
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
from betamhe_ros.preprocessing.odometry import Twist2D
from betamhe_ros.preprocessing.timing import Misfits, SweepTiming, TimingEstimator
from betamhe_ros.registration.geometry import Floats, Points, Pose

SMOOTHING = 0.1  # s over which the lidar's own estimate of the velocity is averaged
LEAST_SWEEP = 0.02  # s on either side of a sweep's middle over which its velocity is taken
NOTICEABLE = 0.05  # m/s or rad/s; a slower vehicle's sweep shows no skew


class _LidarVelocity(NamedTuple):
    """From one sweep to the next, as scan matching found it."""

    time: float  # of the later sweep
    seconds: float
    rates: Twist2D
    offset: float  # s after their stamps at which both were taken to lie


class Deskewer:
    """The velocity is the odometer's, plus the error in it that scan matching has lately shown.
    Where there is no motion topic, that error is the whole velocity."""

    def __init__(self, odometer: Odometer) -> None:
        self._odometer, self._estimator = odometer, TimingEstimator()
        self._has_lags = False  # whether the newest sweep states usable ones
        self._velocity_error = Twist2D()
        self._previous: tuple[float, Pose] | None = None  # the last sweep's time and pose
        self._velocity: _LidarVelocity | None = None  # that led there

    @property
    def timing(self) -> SweepTiming:
        """Of the newest sweep."""
        return self._estimator.timing if self._has_lags else SweepTiming()

    def read_lags(self, sweep: AssembledScan) -> None:
        """Take the driver's statement of when each beam was acquired, if it makes one."""
        scan, delay = sweep.detections, self._odometer.settings.lidar_delay
        stated = scan.lags is not None or bool(scan.returns and scan.returns.lags is not None)
        self._has_lags = stated and self._estimator.read_lags(sweep, delay)

    def rates(self, time: float) -> Twist2D | None:
        """The vehicle's during a sweep. None if there are no lags to deskew by."""
        return _plus(self._odometry_rates(time), self._velocity_error) if self._has_lags else None

    def deskew(self, sweep: AssembledScan, rates: Twist2D, mounting: Mounting) -> AssembledScan:
        """As if it were all acquired at its middle. Its lags stay as they were stated."""
        scan, returns, timing = sweep.detections, sweep.detections.returns, self.timing
        scan = replace(scan, lags=(lags := detection_lags(scan)))
        if not timing.slope:
            return sweep._replace(detections=scan)
        speed, rate = _of_lidar(rates, mounting)

        def moved(points: Points, stated: Floats) -> Points:
            seconds = timing.slope * (stated - timing.middle)
            halfway = np.exp(0.5j * rate * seconds)
            return np.asarray((points * halfway + speed * seconds) * halfway, complex)

        if returns and returns.lags is not None and len(returns.lags):
            returns = replace(returns, points=moved(returns.points, returns.lags))
        points = moved(points_of(scan), lags)
        scan = replace(scan, ranges=np.abs(points), bearings=np.angle(points), returns=returns)
        return sweep._replace(detections=scan)

    def corrected(self, motion: Motion, seconds: float) -> Motion:
        """A motion from the newest sweep on, with what the lidar has seen the odometer miss."""
        if not self._has_lags:
            return motion
        missed = self._velocity_error.step(min(seconds, LONGEST_SWEEP))
        return motion._replace(step=motion.step.compose(missed))

    def learn_direction(
        self, time: float, rates: Twist2D, misfits: Callable[[], Misfits | None]
    ) -> None:
        """Which way the sweep runs, from how a scan that was deskewed by `rates` fits the map."""
        moving = max(abs(rates.speed), abs(rates.turn)) > NOTICEABLE
        if moving and self._estimator.is_due(time) and (residuals := misfits()):
            self._estimator.add_misfits(residuals, rates, time)

    def learn_velocity(self, acquired: float, time: float, pose: Pose | None) -> None:
        """`acquired` is the time from which a sweep's lags count, and `time` its middle. `pose` is
        in any frame that does not jump, and is None unless the lidar has shown the way there."""
        previous = self._previous
        self._learn_time_offset(self._velocity)
        self._previous, self._velocity = None if pose is None else (acquired, pose), None
        seconds = acquired - previous[0] if previous else 0.0
        if pose is None or previous is None or not 0 < seconds < 2 * LONGEST_SWEEP:
            self._velocity_error = Twist2D()
            return
        by_lidar = Twist2D.along(previous[1].step_to(pose), seconds)
        by_odometry = Twist2D.along(self._odometer.between(time - seconds, time).step, seconds)
        self._velocity = _LidarVelocity(time, seconds, by_lidar, self.timing.offset)
        innovation = _plus(_plus(by_lidar, by_odometry, -1), self._velocity_error, -1)
        gain = -math.expm1(-seconds / SMOOTHING)
        self._velocity_error = _plus(self._velocity_error, innovation, gain)

    def _learn_time_offset(self, lidar: _LidarVelocity | None) -> None:
        """Against the odometry, a sweep later, when that has arrived. Commands will not do, since
        wheels follow them too late."""
        motion = lidar and self._odometer.between(lidar.time - lidar.seconds, lidar.time)
        if not lidar or not motion or not motion.measured or motion.unknown_duration:
            self._estimator.interrupt()
            return
        error = _plus(lidar.rates, Twist2D.along(motion.step, lidar.seconds), -1)
        rates = self._odometry_rates(lidar.time)
        self._estimator.add_velocities(rates, error, lidar.seconds, lidar.offset)

    def _odometry_rates(self, time: float) -> Twist2D:
        half = max(self._estimator.half, LEAST_SWEEP)
        return Twist2D.along(self._odometer.between(time - half, time + half).step, 2 * half)


def _plus(rates: Twist2D, more: Twist2D, times: float = 1.0) -> Twist2D:
    return Twist2D(rates.speed + times * more.speed, rates.turn + times * more.turn)


def _of_lidar(rates: Twist2D, mounting: Mounting) -> Twist2D:
    """The vehicle's rates as the lidar's, in its own frame."""
    speed = (rates.speed + 1j * rates.turn * mounting.pose.position) * cmath.rect(1, -mounting.yaw)
    return (
        Twist2D(speed.conjugate(), -rates.turn)
        if mounting.upside_down
        else Twist2D(speed, rates.turn)
    )
