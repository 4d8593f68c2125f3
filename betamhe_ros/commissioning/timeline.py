"""Recorded drives as flat arrays, laid end to end on one clock."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from betamhe_ros.commissioning.drives import LATE, RecordedDrive
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.scoring import Truth
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import Detections, Mounting
from betamhe_ros.preprocessing.timing import SweepTiming
from betamhe_ros.registration.geometry import Floats, Indices, Points

_BETWEEN_DRIVES = 100.0  # s; longer than any error lasts, or any gap is bridged
_SWEEP = 0.1  # s either side of a stamp, over which the velocity during its sweep is taken
_SAME_MOUNTING = 1e-4  # m and rad


class Sightings(NamedTuple):
    """Which detections are which landmarks."""

    detections: Indices  # in the timeline
    landmarks: Indices


class Timeline:
    """Every scan and every detection of several drives of one vehicle."""

    def __init__(
        self, drives: Sequence[RecordedDrive], timings: Mapping[str, SweepTiming] | None = None
    ) -> None:
        """`timings` say when each lidar's beams were really taken. By default, as stated."""
        self.drives, self._timings = drives, timings or {}
        ends = np.cumsum([np.ptp(drive.times) + _BETWEEN_DRIVES for drive in drives])
        laid = [(drive, end - drive.times[-1]) for drive, end in zip(drives, ends, strict=True)]
        self.truth = Truth(np.vstack([_true_poses(drive, shift) for drive, shift in laid]))
        self._lay_wheels(
            np.vstack([d.spans + shift * np.array([1, 1, 0, 0, 0, 0]) for d, shift in laid])
        )

        # One entry for each scan
        self.scans = [scan for drive in drives for scan in drive.scans]
        self.times = np.concatenate([drive.times + shift for drive, shift in laid])
        self.follows = np.concatenate([np.r_[False, drive.paused[1:] == 0] for drive in drives])
        self.drive_of: Indices = np.repeat(np.arange(len(drives)), [len(d.scans) for d in drives])
        self.mountings = [mounting for drive in drives for mounting in drive.mountings]
        self.lidars = np.array([mounting.pose for mounting in self.mountings])  # x, y, yaw
        counts = [len(scan) for scan in self.scans]
        self.first_of: Indices = np.cumsum([0, *counts])  # its first detection

        # One entry for each detection
        self.scan_of: Indices = np.repeat(np.arange(len(counts)), counts)
        self.ranges = np.concatenate([scan.ranges for scan in self.scans])
        signs = np.where([mounting.upside_down for mounting in self.mountings], -1, 1)
        self.bearings = signs[self.scan_of] * np.concatenate([s.bearings for s in self.scans])
        self.ids = np.concatenate([_ids(scan) for scan in self.scans])  # NaN where none is given

        *rates, _, known = self.reported(self.times - _SWEEP, self.times + _SWEEP).T
        forward, sideways, self._turn_rates = rates / np.maximum(known, _SWEEP)
        self._speeds = forward + 1j * sideways
        self.has_lags = any(scan.lags is not None for scan in self.scans)
        if self.has_lags:
            lags = [
                np.zeros(len(s)) if s.lags is None else self._lags(s, s.lags) for s in self.scans
            ]
            with np.errstate(invalid="ignore"):
                rays = self.ranges * np.exp(1j * self.bearings)
            rays = self._at_stamp(self.scan_of, rays, np.concatenate(lags))
            self.ranges, self.bearings = np.abs(rays), np.angle(rays)

    @property
    def one_mounting(self) -> bool:
        """False for several lidars, or one that moves on the vehicle."""
        return _alike(self.lidars)

    def remounted(self, mounting: Mounting) -> Timeline:
        """The same drives, with every scan taken from this mounting."""
        return Timeline([drive.remounted(mounting) for drive in self.drives], self._timings)

    def check_one_vehicle(self) -> None:
        own = [self.lidars[self.drive_of == index] for index in range(len(self.drives))]
        for drive, lidars in zip(self.drives, own, strict=True):
            if _alike(own[0]) and _alike(lidars) and not _alike(np.vstack([own[0], lidars])):
                raise InputError(
                    f"{self.drives[0].name} and {drive.name} differ in the lidar's mounting; "
                    "calibrate one vehicle at a time, or set lidar_mounting"
                )

    def lidar_poses(self, poses: Floats, lidar: Floats) -> tuple[Points, Floats]:
        """Each scan's lidar on the map, given the vehicle's pose and the quantities `LIDAR`."""
        ahead, left, turned = (self.lidars - self.lidars[0] + lidar[1:4]).T
        x, y, yaw = poses.T
        return x + 1j * y + (ahead + 1j * left) * np.exp(1j * yaw), yaw + turned

    def rays(self, poses: Floats, lidar: Floats) -> tuple[Points, Points]:
        """For each detection, where on the map its ray starts and where it ends."""
        origins, headings = self.lidar_poses(poses, lidar)
        origins, headings = origins[self.scan_of], headings[self.scan_of]
        ranges = lidar[4] * self.ranges + lidar[5]
        with np.errstate(invalid="ignore"):
            return origins, origins + ranges * np.exp(1j * (headings + self.bearings))

    def returns(self, scan: int) -> Points:
        """All that a scan hit, in its lidar's frame as seen from above."""
        sweep = self.scans[scan].returns
        if sweep is None:
            return np.empty(0, dtype=complex)
        rays = sweep.points.conj() if self.mountings[scan].upside_down else sweep.points
        if sweep.lags is None:
            return rays
        return self._at_stamp(scan, rays, self._lags(self.scans[scan], sweep.lags))

    def earlier(self, poses: Floats, delay: float) -> Floats:
        """From the poses at the scans' stamps, those `delay` before."""
        samples = np.column_stack([self.times, poses])[np.isfinite(poses[:, 0])]
        return Truth(samples).at(self.times - delay) if delay else poses

    def reported(self, start: Floats, end: Floats) -> Floats:
        """Rows of the distance forward and sideways, the turn, the seconds not told to stop, and
        the seconds in which any velocity held."""
        return np.column_stack(
            [
                np.interp(end, self._knots, s) - np.interp(start, self._knots, s)
                for s in self._sums.T
            ]
        )

    def _lags(self, scan: Detections, stated: Floats) -> Floats:
        return self._timings[scan.frame].lags(stated) if scan.frame in self._timings else stated

    def _at_stamp(self, scans: int | Indices, rays: Points, lags: Floats) -> Points:
        """Rays that were taken `lags` later, as they would have been at their scans' stamps."""
        x, y, yaw = self.lidars[scans].T
        turn_rates = self._turn_rates[scans]
        speeds = (self._speeds[scans] + 1j * turn_rates * (x + 1j * y)) * np.exp(-1j * yaw)
        return rays * np.exp(1j * turn_rates * lags) + speeds * lags

    def _lay_wheels(self, spans: Floats) -> None:
        """The velocities' integrals, which are linear between these knots."""
        gains = np.column_stack([spans[:, 2:], np.ones(len(spans))]) * np.diff(spans[:, :2])
        totals = np.cumsum(gains, axis=0)
        self._knots = np.r_[0.0, spans[:, :2].ravel()]
        self._sums = np.vstack([np.zeros(5), np.hstack([totals - gains, totals]).reshape(-1, 5)])


def named_landmarks(ids: Floats, site: LandmarkMap) -> Indices:
    """The landmark that each of a detector's ids names, or -1."""
    index_of = {}
    for index, name in enumerate(site.ids):
        with suppress(ValueError):
            index_of[float(name)] = index
    return np.array([index_of.get(each, -1) for each in ids.tolist()], dtype=np.intp)


def _alike(lidars: Floats) -> bool:
    return bool(np.ptp(lidars, axis=0).max() < _SAME_MOUNTING)


def _ids(scan: Detections) -> Floats:
    if scan.ids is None:
        return np.full(len(scan), np.nan)
    return np.where(scan.ids >= 0, scan.ids, np.nan)


def _true_poses(drive: RecordedDrive, shift: float) -> Floats:
    """Those around the drive's scans, so that they reach into no other drive."""
    times = drive.true_poses[:, 0]
    near = (times > drive.times[0] - LATE) & (times < drive.times[-1] + LATE)
    return drive.true_poses[near] + np.array([shift, 0, 0, 0])
