"""The time offset between a lidar's stamps and the odometry's, found while driving.

When the vehicle speeds up or begins a turn, the lidar and the wheels both show it. The offset is
the shift in time that makes them show it together. Changes of velocity are compared, and not the
velocities themselves, because a wheel's scale may wander, and that would pass for an offset.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from betamhe_ros.preprocessing.odometer import Odometer
from betamhe_ros.preprocessing.twist import Twist2D
from betamhe_ros.registration.geometry import Floats, Pose

WINDOW = 0.3  # s over which each velocity is averaged
MAX_LATENESS = 2.0  # s by which a scan may be older than its stamp
MAX_EARLINESS = 0.45  # s by which it may be newer; the odometry must have come that far
ODOMETRY_STEP = 0.04  # s between the samples of the odometry's path
VELOCITY_NOISE = 0.02  # m/s or rad/s of a change of velocity, as the lidar sees it
SCALE_NOISE = 0.03  # the share of a velocity by which the wheels may err from window to window
NOISE_GAIN = 0.1  # of each window in the mean residual, which raises that noise
MAX_EVIDENCE = 5.0  # the log likelihood ratio that one axis can give in one window
PROOF = 6.0  # the log likelihood ratio by which an offset must trail the best to be ruled out
DRIFT_COST = 1.5  # the log of the odds against the offset drifting by one place in a window
MAX_COST = 20.0  # No offset trails by more, so that one which changes is soon followed.

# The offsets that are tried lie 3 ms apart near zero, and 13% apart far from it.
_OFFSETS = 0.02 * np.sinh(
    np.linspace(np.arcsinh(-MAX_LATENESS / 0.02), np.arcsinh(MAX_EARLINESS / 0.02), 71)
)
_PRIOR_COSTS = 2 * np.log1p((_OFFSETS / WINDOW) ** 2)  # Large offsets are rare.


class _PathSample(NamedTuple):
    """How far the vehicle has gone along each of its own axes, summed from some earlier time."""

    time: float
    forward: float = 0.0
    sideways: float = 0.0
    turn: float = 0.0

    def extended(self, time: float, step: Pose) -> _PathSample:
        arc = Twist2D.along(step, duration=1.0)
        return _PathSample(
            time, self.forward + arc.forward, self.sideways + arc.sideways, self.turn + arc.turn
        )


class TimeOffsetEstimator:
    """An offset is how long after its stamp a scan was taken, by the odometry's clock.

    It is negative for a scan that waited in a queue before it was stamped. The data leave open
    every offset from `earliest` to `latest`. Commands are not used, since wheels lag behind them.
    """

    def __init__(self, odometer: Odometer) -> None:
        self.earliest = -math.inf
        self.likeliest = 0.0
        self.latest = math.inf
        self._odometer = odometer
        self._costs = np.zeros(len(_OFFSETS))  # negative log likelihoods, less the least
        self._mean_residuals = np.zeros(3)  # of the likeliest offset, for each axis
        self._pose = Pose()  # at the newest sample of the lidar's path
        self._lidar_path: deque[_PathSample] = deque(maxlen=5)
        self._wheel_path: deque[_PathSample] = deque()

    def error_of(self, offset: float) -> float:
        """Return the likeliest offset less `offset`, or 0 if the data allow `offset` too."""
        if self.earliest <= offset <= self.latest:
            return 0.0
        return self.likeliest - offset

    def add(self, stamp: float, pose: Pose | None) -> None:
        """Take the vehicle's pose at a scan, in a frame that does not jump.

        It is None if the lidar did not show the way there.
        """
        if pose is None:
            self._lidar_path.clear()
            return
        elapsed = stamp - self._lidar_path[-1].time if self._lidar_path else math.inf
        if 0 <= elapsed < WINDOW - ODOMETRY_STEP:
            return
        if 0 <= elapsed < 3 * WINDOW:
            sample = self._lidar_path[-1].extended(stamp, self._pose.step_to(pose))
        else:
            self._lidar_path.clear()
            sample = _PathSample(stamp)
        self._lidar_path.append(sample)
        self._pose = pose
        if not self._follow_wheels(stamp):
            self._lidar_path.clear()
            self._wheel_path.clear()
        elif len(self._lidar_path) == self._lidar_path.maxlen:
            # The newest two wait their turn, since an early scan needs odometry after its stamp.
            self._compare(np.array(self._lidar_path)[:3])

    def _follow_wheels(self, until: float) -> bool:
        """Extend the odometry's path. Return False if there is no measured odometry to do so."""
        if not self._odometer.measured_after(until - WINDOW):
            return False
        path = self._wheel_path
        oldest = until - MAX_LATENESS - 5 * WINDOW
        if not path or not oldest < path[-1].time <= until:
            path.clear()
            path.append(_PathSample(until - MAX_LATENESS))
        while (time := path[-1].time + ODOMETRY_STEP) <= until:
            motion = self._odometer.between(path[-1].time, time)
            sample = path[-1].extended(time, motion.step)
            if motion.unknown_duration:
                path.clear()  # The edge of a silence would look like a change of velocity.
            path.append(sample)
        while path[0].time < oldest:
            path.popleft()
        return True

    def _compare(self, samples: Floats) -> None:
        """Add how well each offset explains the change of velocity over three lidar samples.

        Each row of `samples` is a `_PathSample`: a time, and then the travel along each axis.
        """
        times = samples[:, 0]
        durations = np.diff(times)
        velocities = np.diff(samples[:, 1:], axis=0) / durations[:, None]
        seen = np.abs(velocities[1] - velocities[0])
        least_noises = VELOCITY_NOISE + SCALE_NOISE * np.abs(velocities).mean(axis=0)
        noises = np.hypot(least_noises, 2 * self._mean_residuals)
        # A change that only the wheels show is slip, and says nothing of time.
        telling = seen > noises
        offsets = _OFFSETS if telling.any() else np.array([self.likeliest])
        residuals = self._reported_changes(times, offsets) - seen[:, None]

        usual = np.abs(residuals[:, np.abs(offsets - self.likeliest).argmin()])
        self._mean_residuals += NOISE_GAIN * (np.minimum(usual, noises) - self._mean_residuals)
        if telling.any():
            self._add_evidence(residuals[telling] / noises[telling, None])

    def _reported_changes(self, times: Floats, offsets: Floats) -> Floats:
        """Return the size of the wheels' change of velocity, for each axis and each offset.

        Only the size is of use, since some wheels report a motion with the wrong sign. Where
        their path is not known, no change is taken to be reported.
        """
        wheel_times, *axes = np.array(self._wheel_path).T
        paths = [
            np.interp(times + offsets[:, None], wheel_times, axis, left=np.nan) for axis in axes
        ]
        velocities = np.diff(paths) / np.diff(times)
        return np.nan_to_num(np.abs(velocities[..., 1] - velocities[..., 0]))

    def _add_evidence(self, residuals: Floats) -> None:
        """Take residuals in standard deviations, with a column for each offset."""
        losses = 2 * np.log1p(residuals**2)  # Student's t distribution
        losses -= losses.min(axis=1, keepdims=True)
        # Since the last evidence the offset may have drifted to the next one on either side.
        padded = np.pad(self._costs, 1, mode="edge")
        costs = np.minimum(self._costs, np.minimum(padded[:-2], padded[2:]) + DRIFT_COST)
        costs += np.minimum(losses, MAX_EVIDENCE).sum(axis=0)
        self._costs = np.minimum(costs - costs.min(), MAX_COST)
        costs = self._costs + _PRIOR_COSTS
        allowed = _OFFSETS[costs < costs.min() + PROOF]
        self.earliest = allowed.item(0)
        self.likeliest = _OFFSETS.item(costs.argmin())
        self.latest = allowed.item(-1)
