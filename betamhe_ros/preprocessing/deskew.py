"""A turn takes time, in which the vehicle moves. This moves every beam to the turn's middle."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from betamhe_ros.preprocessing.assembled_scan import (
    LONGEST_TURN,
    AssembledScan,
    detection_lags,
    points_of,
)
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.preprocessing.odometer import Odometer
from betamhe_ros.preprocessing.odometry import Rates
from betamhe_ros.preprocessing.timing import Misfits, SweepTiming, TimingCheck
from betamhe_ros.registration.geometry import Floats, Points, Pose

SMOOTHING = 0.1  # s over which the lidar's own estimate of the velocity is averaged
LEAST_SWEEP = 0.02  # s on either side of a turn's middle over which its velocity is taken
NOTICEABLE = 0.05  # m/s or rad/s; a slower vehicle's sweep shows nothing


class _Stride(NamedTuple):
    """From one turn to the next, as the lidar saw it."""

    time: float  # of its end
    seconds: float
    found: Rates
    offset: float  # by which the turns were placed


class Deskewer:
    """The velocity is the odometer's, plus the `surplus` that the lidar has lately seen. That is
    all of it where there is no motion topic."""

    def __init__(self, odometer: Odometer) -> None:
        self._odometer, self._check = odometer, TimingCheck()
        self.surplus = self._rates = Rates()
        self._heard = -math.inf
        self._before: tuple[float, Pose] | None = None  # the last turn's `taken`, and its pose
        self._stride: _Stride | None = None  # that led there

    @property
    def timing(self) -> SweepTiming:
        return self._check.timing

    def hear(self, turn: AssembledScan) -> bool:
        """Take a turn's statement of its lags. False if that is of no use."""
        seconds, self._heard = min(abs(turn.taken - self._heard), 1.0), turn.taken
        sector, delay = turn.last_sector, self._odometer.settings.lidar_delay
        return self._check.hear(
            turn.scan if sector is None else sector, delay, seconds, sector is not None
        )

    def corrected(self, turn: AssembledScan, time: float, mounting: Mounting) -> AssembledScan:
        """As if it were all taken at `time`. Its lags stay as they were stated."""
        scan, returns, timing = turn.scan, turn.scan.returns, self.timing
        self._rates = _plus(self._told(time), self.surplus)
        scan = replace(scan, lags=(lags := detection_lags(scan)))
        if not timing.slope:
            return turn._replace(scan=scan)
        speed, rate = _of_lidar(self._rates, mounting)

        def moved(points: Points, stated: Floats) -> Points:
            seconds = timing.slope * (stated - timing.middle)
            halfway = np.exp(0.5j * rate * seconds)
            return np.asarray((points * halfway + speed * seconds) * halfway, complex)

        if returns and returns.lags is not None and len(returns.lags):
            ends = returns.lags[[0, -1]] - timing.middle
            right, left = (rate * timing.slope * ends).tolist()
            deskewed, masked = moved(returns.points, returns.lags), returns.masked
            if masked is not None:  # a masked beam stays between its neighbours
                shifts = np.angle(deskewed / returns.points)
                bearings = np.angle(returns.points)
                masked = masked + np.interp(masked, bearings, shifts, period=math.tau)
            returns = replace(
                returns,
                points=deskewed,
                masked=masked,
                first=returns.first + right,
                span=max(returns.span + left - right, 0.0),
            )
        points = moved(points_of(scan), lags)
        scan = replace(scan, ranges=np.abs(points), bearings=np.angle(points), returns=returns)
        return turn._replace(scan=scan)

    def review(
        self,
        turn: AssembledScan,
        time: float,
        pose: Pose | None,
        misfits: Callable[[], Misfits | None],
    ) -> None:
        """Learn from the turn just corrected. `pose` is in any frame that does not jump, and is
        None unless the lidar itself has shown the way there."""
        check, before, stride = self._check, self._before, self._stride
        self._before, self._stride = None if pose is None else (turn.taken, pose), None
        moving = max(abs(self._rates.speed), abs(self._rates.turn)) > NOTICEABLE
        if moving and check.is_due(time) and (shown := misfits()):
            check.weigh(shown, self._rates, time)
        self._compare(stride)
        seconds = turn.taken - before[0] if before else 0.0
        if pose is None or before is None or not 0 < seconds < 2 * LONGEST_TURN:
            self.surplus = Rates()
            return
        found = Rates.along(before[1].inverse().compose(pose), seconds)
        self._stride = _Stride(time, seconds, found, self.timing.offset)
        told = Rates.along(self._odometer.between(time - seconds, time).step, seconds)
        news = _plus(_plus(found, told, -1), self.surplus, -1)
        self.surplus = _plus(self.surplus, news, -math.expm1(-seconds / SMOOTHING))

    def _compare(self, stride: _Stride | None) -> None:
        """With the odometry, a turn later, when that has arrived. Commands will not do, since
        wheels follow them too late."""
        motion = stride and self._odometer.between(stride.time - stride.seconds, stride.time)
        if not stride or not motion or not motion.measured or motion.unknown:
            self._check.interrupt()
            return
        surplus = _plus(stride.found, Rates.along(motion.step, stride.seconds), -1)
        self._check.compare(self._told(stride.time), surplus, stride.seconds, stride.offset)

    def _told(self, time: float) -> Rates:
        half = max(self._check.half, LEAST_SWEEP)
        return Rates.along(self._odometer.between(time - half, time + half).step, 2 * half)


def _plus(rates: Rates, more: Rates, times: float = 1.0) -> Rates:
    return Rates(rates.speed + times * more.speed, rates.turn + times * more.turn)


def _of_lidar(rates: Rates, mounting: Mounting) -> Rates:
    """The vehicle's rates as the lidar's, in its own frame."""
    speed = (rates.speed + 1j * rates.turn * mounting.pose.position) * cmath.rect(1, -mounting.yaw)
    return (
        Rates(speed.conjugate(), -rates.turn) if mounting.upside_down else Rates(speed, rates.turn)
    )
