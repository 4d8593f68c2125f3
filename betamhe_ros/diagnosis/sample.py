"""The few dozen scans of a run that a diagnosis works from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from betamhe_ros.diagnosis.thinning import Thinned
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Velocity
from betamhe_ros.preprocessing.twist import Twist2D
from betamhe_ros.registration.geometry import Points, Pose

_CAPACITY = 48  # scans, and as many pairs
_SCAN_INTERVAL = 0.5  # s between two scans of the sample
# The scans of a pair are far enough apart to show the direction of travel through a lidar's noise,
# and close enough for the velocity to be right about it.
_PAIR_DISTANCE = 0.25  # m
_PAIR_ANGLE = 0.2  # rad
_PAIR_DURATION = 3.0  # s
_MAX_GAP = 0.5  # s between two scans, over which the velocity at the second can be held

_Item = TypeVar("_Item")


class LocalizedScan(NamedTuple):
    """One scan, and what the localizer made of it. Points are in the lidar's frame, as seen from
    above."""

    detections: Detections
    mounting: Mounting
    localization: Localization

    @property
    def centres(self) -> Points:
        """The centres of the detections, less any that a faulty detector left with no place."""
        ranges = self.detections.ranges
        bearings = self.detections.bearings
        usable = (np.abs(ranges) < 1e6) & np.isfinite(bearings)
        return self._upright(ranges[usable] * np.exp(1j * bearings[usable]))

    @property
    def returns(self) -> Points:
        """The points that the beams hit, which are none if the detector gives none."""
        returns = self.detections.returns
        return np.empty(0, dtype=complex) if returns is None else self._upright(returns.points)

    def _upright(self, points: Points) -> Points:
        return points.conj() if self.mounting.upside_down else points


class ScanPair(NamedTuple):
    """Two scans of one lidar, and the motion between them as the wheels or commands have it."""

    before: LocalizedScan
    after: LocalizedScan
    odometry_delta: Pose


class ScanSample:
    """Scans and pairs of scans: the most `recent`, or else from all over the run."""

    def __init__(self, recent: bool = False) -> None:
        self._recent = recent
        self._scans: Thinned[LocalizedScan] = Thinned()
        self._pairs: Thinned[ScanPair] = Thinned()
        self._start: LocalizedScan | None = None  # of the next pair
        self._delta = Pose()  # since then
        self._time = -math.inf  # of the last scan
        self._sampled_at = -math.inf

    @property
    def scans(self) -> list[LocalizedScan]:
        return self._scans.items.copy()

    @property
    def pairs(self) -> list[ScanPair]:
        return self._pairs.items.copy()

    def add(self, scan: LocalizedScan, velocity: Velocity) -> None:
        """`velocity` is the vehicle's at that scan."""
        time = scan.localization.time
        start = self._start
        gap = time - self._time
        self._time = time
        if abs(time - self._sampled_at) >= _SCAN_INTERVAL:
            self._sampled_at = time
            self._keep(self._scans, scan)
        if start and 0 <= gap <= _MAX_GAP and time - start.localization.time <= _PAIR_DURATION:
            step = Twist2D.of(velocity).step(gap)
            delta = self._delta.compose(step)
            self._delta = delta
            close = abs(delta.position) < _PAIR_DISTANCE and abs(delta.yaw) < _PAIR_ANGLE
            if close or scan.detections.frame != start.detections.frame:
                return
            self._keep(self._pairs, ScanPair(start, scan, delta))
        self._start = scan
        self._delta = Pose()

    def _keep(self, kept: Thinned[Any], item: LocalizedScan | ScanPair) -> None:
        if kept.is_due():
            kept.items.append(item)
        if len(kept.items) > _CAPACITY:
            if self._recent:
                del kept.items[0]
            else:
                kept.halve()


def evenly_spaced(items: Sequence[_Item], most: int) -> list[_Item]:
    chosen = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[index] for index in chosen.round().astype(int)]


def tracking_share(scans: Sequence[LocalizedScan]) -> float:
    return sum(scan.localization.status is Status.TRACKING for scan in scans) / max(len(scans), 1)
