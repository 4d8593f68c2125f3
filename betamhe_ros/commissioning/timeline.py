"""Recorded drives as flat arrays, laid end to end on one clock."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from betamhe_ros.commissioning.drives import LATE, Drive
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.scoring import Truth
from betamhe_ros.localization.geometry import Floats, Indices, Points
from betamhe_ros.localization.inputs import Detections

_BETWEEN_DRIVES = 100.0  # s; longer than any error lasts, or any gap is bridged
_SAME_MOUNTING = 1e-4  # m and rad


class Sightings(NamedTuple):
    """Which detections are which landmarks."""

    detections: Indices  # in the timeline
    landmarks: Indices


class Timeline:
    """Every scan and every detection of several drives of one vehicle."""

    def __init__(self, drives: Sequence[Drive]) -> None:
        self.drives = drives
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

    @property
    def one_mounting(self) -> bool:
        """False for several lidars, or one that moves on the vehicle."""
        return _alike(self.lidars)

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

    def reported(self, start: Floats, end: Floats) -> Floats:
        """Rows of the distance forward and sideways, the turn, the seconds not told to stop, and
        the seconds in which any velocity held."""
        return np.column_stack(
            [
                np.interp(end, self._knots, s) - np.interp(start, self._knots, s)
                for s in self._sums.T
            ]
        )

    def _lay_wheels(self, spans: Floats) -> None:
        """The velocities' integrals, which are linear between these knots."""
        gains = np.column_stack([spans[:, 2:], np.ones(len(spans))]) * np.diff(spans[:, :2])
        totals = np.cumsum(gains, axis=0)
        self._knots = np.r_[0.0, spans[:, :2].ravel()]
        self._sums = np.vstack([np.zeros(5), np.hstack([totals - gains, totals]).reshape(-1, 5)])


def _alike(lidars: Floats) -> bool:
    return bool(np.ptp(lidars, axis=0).max() < _SAME_MOUNTING)


def _ids(scan: Detections) -> Floats:
    if scan.ids is None:
        return np.full(len(scan), np.nan)
    return np.where(scan.ids >= 0, scan.ids, np.nan)


def _true_poses(drive: Drive, shift: float) -> Floats:
    """Those around the drive's scans, so that they reach into no other drive."""
    times = drive.true_poses[:, 0]
    near = (times > drive.times[0] - LATE) & (times < drive.times[-1] + LATE)
    return drive.true_poses[near] + np.array([shift, 0, 0, 0])
