"""When each beam of a sweep was really taken.

Drivers state it, but some reverse the beams, some stamp the last one, and some have corrected
the sweep already. So a statement counts only as far as the data bear it out. The map shows which
way the sweep runs. The receive time and the odometry show where in it the stamp lies.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.preprocessing.assembled_scan import LONGEST_SWEEP, AssembledScan
from betamhe_ros.preprocessing.clock import MAX_LATENCY
from betamhe_ros.preprocessing.time_offset import TimeOffsetEstimator
from betamhe_ros.preprocessing.twist import Twist2D
from betamhe_ros.registration.geometry import Floats, Points
from betamhe_ros.registration.icp import point_to_line_jacobian

MAP_NOISE = 0.02  # m of a point against the map
MAP_BEARING_NOISE = 0.002  # rad, which adds to that with the range
SLOPES = np.array([-1.0, 0.0, 1.0])  # for a sweep that is reversed, corrected already, or as stated
CONVINCING = 4.0  # the log of the odds by which the map must prefer another slope
MAX_COST = 100.0  # the most by which one slope leads. From half of that it is seldom checked.
CHECK_PERIOD = 0.5  # s between those checks
MEMORY = 10.0  # s in which the longest sweep and the least latency are forgotten
EARLY_ARRIVAL = 0.25  # half sweeps by which a message may seem to come before its last beam


class SweepTiming(NamedTuple):
    """A beam with the stated lag ℓ was taken `offset + slope · (ℓ − middle)` after the stamp,
    less `lidar_delay`."""

    slope: float = 0.0
    middle: float = 0.0
    offset: float = 0.0

    def lags(self, stated: Floats) -> Floats:
        return self.offset + self.slope * (stated - self.middle)


class Misfits(NamedTuple):
    """How far a scan's points lie from the map, each along a normal, in the vehicle's frame."""

    points: Points
    normals: Points
    errors: Floats
    deviations: Floats
    information_weights: Floats  # how much of an independent measurement each is
    lags: Floats  # as stated

    @classmethod
    def of(
        cls, points: Points, normals: Points, errors: Floats, lags: Floats, share: float
    ) -> Misfits:
        """Make misfits of which each counts as `share` of an independent measurement."""
        deviations = MAP_NOISE + MAP_BEARING_NOISE * np.abs(points)
        return cls(points, normals, errors, deviations, np.full(len(points), share), lags)

    @classmethod
    def joined(cls, parts: list[Misfits | None]) -> Misfits | None:
        """Join the misfits against several maps. Return None if they are too few to fix a pose."""
        given = [part for part in parts if part is not None]
        if sum(len(part.errors) for part in given) <= 3:
            return None
        return cls._make(np.concatenate(field) for field in zip(*given, strict=True))


class TimingEstimator:
    """It estimates one lidar's `SweepTiming`."""

    def __init__(self, time_offset: TimeOffsetEstimator) -> None:
        self.timing = SweepTiming()
        self._time_offset = time_offset
        self._earliest_lag = 0.0
        self._latest_lag = 0.0
        self._latency = math.inf  # the least time from stamp to arrival, less the sweep's length
        self._costs = np.zeros(len(SLOPES))  # negative log likelihoods, less the least
        self._checked_at = -math.inf
        self._read_at = -math.inf

    @property
    def half_sweep(self) -> float:
        """Half of the time that one message's beams take."""
        return (self._latest_lag - self._earliest_lag) / 2

    def read_lags(self, sweep: AssembledScan, lidar_delay: float) -> bool:
        """Take the lags that a sweep states. Return False if they are nonsense."""
        scan = sweep.detections if sweep.last_sector is None else sweep.last_sector
        kept = math.exp(-min(abs(sweep.time - self._read_at), 1.0) / MEMORY)
        self._read_at = sweep.time

        lags = scan.lags
        if scan.returns is not None and scan.returns.lags is not None:
            lags = scan.returns.lags
        if lags is not None and len(lags):
            earliest = min(lags.min().item(), 0.0)
            latest = max(lags.max().item(), 0.0)
            if not latest - earliest < LONGEST_SWEEP:
                return False
            # The first and last beams do not always return, so the extremes fade only slowly.
            self._earliest_lag = min(earliest, earliest + kept * (self._earliest_lag - earliest))
            self._latest_lag = max(latest, latest + kept * (self._latest_lag - latest))
        # A receive time that equals the stamp was copied from it, and tells nothing.
        if scan.received is not None and 0 < scan.received - scan.time < MAX_LATENCY:
            latency = scan.received - scan.time - 2 * self.half_sweep
            self._latency = min(latency, latency + kept * (self._latency - latency))

        # Sectors with stamps of their own show which way the sweep runs. Any other sweep is left
        # uncorrected until the map has shown that.
        presumed_slope = 0.0 if sweep.last_sector is None else 1.0
        costs = self._costs + np.where(presumed_slope == SLOPES, 0.0, CONVINCING)
        slope = SLOPES.item(costs.argmin())
        middle = self._earliest_lag + self.half_sweep
        offset = self._offset(middle, lidar_delay) if slope else 0.0
        self.timing = SweepTiming(slope, middle, offset)
        return True

    def is_due(self, time: float) -> bool:
        """Return whether the slope should be checked against the map at this scan."""
        runner_up = np.sort(self._costs)[1]
        return runner_up < MAX_COST / 2 or not 0 <= time - self._checked_at < CHECK_PERIOD

    def add_misfits(self, misfits: Misfits, twist: Twist2D, time: float) -> None:
        """Add how well each slope would have let the scan fit the map, at its own best pose."""
        self._checked_at = time
        jacobian = point_to_line_jacobian(misfits.points, misfits.normals) / misfits.deviations
        error_per_slope = (np.array(twist) @ jacobian) * (misfits.lags - self.timing.middle)
        # Each row of these arrays is for one slope.
        errors = misfits.errors / misfits.deviations
        errors = errors + np.outer(SLOPES - self.timing.slope, error_per_slope)
        weights = np.ones_like(errors)
        for _ in range(3):  # This is reweighted least squares under Cauchy's loss.
            weighted = jacobian * (weights * misfits.information_weights)[:, None]
            information = weighted @ jacobian.T + np.eye(3)
            steps = np.linalg.solve(information, weighted @ errors[:, :, None])[:, :, 0]
            weights = 1 / (1 + (errors - steps @ jacobian) ** 2)
        costs = self._costs - np.log(weights) @ misfits.information_weights
        self._costs = np.minimum(costs - costs.min(), MAX_COST)

    def _offset(self, stated: float, lidar_delay: float) -> float:
        """Return how long after the stamp the sweep's middle lies.

        The stamp is at the sweep's start, middle or end. The driver is believed unless a beam
        would then be taken after its message arrived, or the odometry rules it out.
        """
        half = self.half_sweep
        if not half:
            return 0.0
        offsets = self._time_offset
        if self._latency < math.inf:
            halves_to_spare = math.floor((self._latency + lidar_delay) / half + EARLY_ARRIVAL)
            latest = min(stated, max((halves_to_spare + 1) * half, -half))
            estimate = min(offsets.latest, latest)
        else:
            # With no receive time to bear the driver out, the odometry alone decides.
            latest = stated
            is_known = offsets.latest - offsets.earliest < 4 * half
            estimate = offsets.likeliest if is_known else min(offsets.latest, 0.0)
        if estimate >= latest:
            return latest
        return min(max(round(estimate / half) * half, -half), latest)
