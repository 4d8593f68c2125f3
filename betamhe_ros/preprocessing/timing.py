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
from betamhe_ros.preprocessing.odometry import Twist2D
from betamhe_ros.registration.geometry import Floats, Points

MAP_NOISE = (0.02, 0.002)  # m, and m for each metre of range, of a point against the map
SLOPES = np.array([-1.0, 0.0, 1.0])  # reversed, corrected already, and as stated
CONVINCING = 4.0  # the log of the odds by which the map must prefer another slope
SETTLED = 100.0  # the most by which one slope leads; it is then checked only now and then
ROUTINE = 0.5  # s between those checks
MEMORY = 10.0  # s in which the longest sweep and the least latency are forgotten
EARLY = 0.25  # half sweeps by which a message may seem to come before its last beam

CHANGE_MEMORY = 0.5  # s over which changes of velocity are summed
LEAST_CHANGE = 0.15  # m/s; less may be the odometry's noise
TURN_ARM = 2.0  # m at which turns are compared with shifts
ENOUGH_CHANGE = 0.05  # (m/s)² s, before the odometry counts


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
        deviations = MAP_NOISE[0] + MAP_NOISE[1] * np.abs(points)
        return cls(points, normals, errors, deviations, np.full(len(points), share), lags)

    @classmethod
    def joined(cls, parts: list[Misfits | None]) -> Misfits | None:
        """None if they are too few to fix a pose."""
        if sum(len(part.errors) for part in parts if part) <= 3:
            return None
        return cls._make(map(np.concatenate, zip(*filter(None, parts), strict=True)))


class TimingEstimator:
    def __init__(self) -> None:
        self.timing = SweepTiming()
        self._earliest = self._latest = 0.0  # of the stated lags
        self._latency = math.inf  # the least time from stamp to arrival, less the sweep's length
        self._costs, self._checked = np.zeros(len(SLOPES)), -math.inf
        self._read_at, self._lead = -math.inf, _TimeOffsetFit()

    @property
    def half(self) -> float:
        """Of the time that one message's beams take."""
        return (self._latest - self._earliest) / 2

    def read_lags(self, sweep: AssembledScan, delay: float) -> bool:
        """Take the lags that a sweep states. False if they are nonsense."""
        stamped = sweep.last_sector is not None  # then the stamps show which way the sweep runs
        scan = sweep.detections if sweep.last_sector is None else sweep.last_sector
        seconds, self._read_at = min(abs(sweep.time - self._read_at), 1.0), sweep.time
        lags = scan.lags if scan.returns is None or scan.returns.lags is None else scan.returns.lags
        kept = math.exp(-seconds / MEMORY)
        if lags is not None and len(lags):
            earliest, latest = min(lags.min().item(), 0.0), max(lags.max().item(), 0.0)
            if not latest - earliest < LONGEST_SWEEP:
                return False
            self._earliest = min(earliest, earliest + kept * (self._earliest - earliest))
            self._latest = max(latest, latest + kept * (self._latest - latest))
        # A receive time that equals the stamp was copied from it.
        if scan.received is not None and 0 < scan.received - scan.time < MAX_LATENCY:
            latency = scan.received - scan.time - 2 * self.half
            self._latency = min(latency, latency + kept * (self._latency - latency))
        slope = SLOPES.item((self._costs + CONVINCING * (stamped != SLOPES)).argmin())
        middle = self._earliest + self.half
        self.timing = SweepTiming(slope, middle, self._offset(middle, delay) if slope else 0.0)
        return True

    def is_due(self, time: float) -> bool:
        return np.sort(self._costs)[1] < SETTLED / 2 or not 0 <= time - self._checked < ROUTINE

    def add_misfits(self, misfits: Misfits, rates: Twist2D, time: float) -> None:
        """Add how well each slope would have let the scan fit the map, at its own best pose."""
        self._checked = time
        points, along = misfits.points, misfits.normals.conj() / misfits.deviations
        by_pose = np.column_stack([along.real, -along.imag, (1j * points * along).real])
        by_slope = by_pose @ (rates.speed.real, rates.speed.imag, rates.turn)
        by_slope *= misfits.lags - self.timing.middle
        errors = misfits.errors / misfits.deviations
        errors = errors + np.outer(SLOPES - self.timing.slope, by_slope)
        weights = np.ones_like(errors)
        for _ in range(3):  # reweighted least squares under Cauchy's loss
            weighted = by_pose.T * (weights * misfits.information_weights)[:, None]
            steps = np.linalg.solve(weighted @ by_pose + np.eye(3), weighted @ errors[:, :, None])
            weights = 1 / (1 + (errors - steps[:, :, 0] @ by_pose.T) ** 2)
        costs = self._costs - np.log(weights) @ misfits.information_weights
        self._costs = np.minimum(costs - costs.min(), SETTLED)

    def add_velocities(
        self, odometry: Twist2D, error: Twist2D, seconds: float, offset: float
    ) -> None:
        """The odometry's rates at a sweep that was placed by `offset`, and by how much the lidar
        outran it since the sweep before."""
        self._lead.add(odometry, error, seconds, offset, self.half)

    def interrupt(self) -> None:
        """This sweep cannot be compared with the last."""
        self._lead.interrupt()

    def _offset(self, stated: float, delay: float) -> float:
        """The stamp is at the sweep's start, middle or end. A slow network and late odometry
        both make it seem nearer the start, so the estimate of the earlier sweep counts."""
        half, estimates = self.half, []
        if not half:
            return 0.0
        if self._latency < math.inf:  # no beam is taken after its message has arrived
            latest = (math.floor((self._latency + delay) / half + EARLY) + 1) * half
            estimates.append(min(stated, max(latest, -half)))
        if (lead := self._lead.seconds) is not None:
            estimates.append(min(max(round(lead / half), -1), 1) * half)
        return min(estimates, default=min(stated, 0.0))


class _TimeOffsetFit:
    """A lidar that is ahead of the odometry by some time gains on it by that time for each
    change of velocity. This fits the one to the other."""

    def __init__(self) -> None:
        self._product = self._square = 0.0
        self.interrupt()

    @property
    def seconds(self) -> float | None:
        return self._product / self._square if self._square > ENOUGH_CHANGE else None

    def interrupt(self) -> None:
        self._before: complex | None = None
        self._change = self._gain = 0j

    def add(
        self, odometry: Twist2D, error: Twist2D, seconds: float, offset: float, half: float
    ) -> None:
        before, self._before = self._before, _as_one(odometry)
        if before is None:
            return
        kept, change = math.exp(-seconds / CHANGE_MEMORY), _as_one(odometry) - before
        self._change = kept * self._change + change
        self._gain = kept * self._gain + _as_one(error) * seconds + offset * change
        if abs(self._change) > LEAST_CHANGE:
            lead = min(max((self._gain / self._change).real, -2 * half), 2 * half)
            weight = abs(self._change) ** 2 * seconds
            self._product += weight * lead
            self._square += weight


def _as_one(rates: Twist2D) -> complex:
    return complex(rates.speed.real, TURN_ARM * rates.turn)
