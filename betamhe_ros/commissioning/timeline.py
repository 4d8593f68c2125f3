"""Recorded drives as flat arrays, laid end to end on one clock."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from betamhe_ros.commissioning.drives import LATE, RecordedDrive
from betamhe_ros.commissioning.front_end import PreparedDrive
from betamhe_ros.commissioning.runs import LocalizerRun, poses_of
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.scoring import Truth
from betamhe_ros.formats.events import SAME_TIME
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import Localization
from betamhe_ros.preprocessing.inputs import Detections, Mounting
from betamhe_ros.registration.geometry import Floats, Indices, Points

_BETWEEN_DRIVES = 100.0  # s; longer than any error lasts, or any gap is bridged
_SAME_MOUNTING = 1e-4  # m and rad


class Sightings(NamedTuple):
    """Which detections are which landmarks."""

    detections: Indices  # in the timeline
    landmarks: Indices


class Timeline:
    """Every scan and every detection of several drives of one vehicle.

    A scan here is one whole sweep, deskewed to its middle. Its ranges are not yet calibrated.
    """

    def __init__(self, drives: Sequence[PreparedDrive], lidar_delay: float) -> None:
        """`lidar_delay` is the one that the drives were prepared with."""
        self.drives = [drive.recorded for drive in drives]
        for drive in drives:
            if not drive.sweeps:
                raise InputError(f"{drive.recorded.name}: it holds no whole sweep of a lidar")
        ends = np.cumsum([np.ptp(drive.stamps) + _BETWEEN_DRIVES for drive in self.drives])
        # What is added to each drive's own times
        self.shifts = ends - [drive.stamps[-1] for drive in self.drives]
        self.truth = Truth(np.vstack(list(map(_true_poses, self.drives, self.shifts))))
        self.has_velocities = any(len(drive.spans) for drive in drives)
        self._integrate_velocities(np.vstack(list(map(_shifted_spans, drives, self.shifts))))

        # One entry for each scan
        self.sweeps = [sweep for drive in drives for sweep in drive.sweeps]
        self.scans = [sweep.detections for sweep in self.sweeps]
        self.drive_of: Indices = np.repeat(np.arange(len(drives)), [len(d.sweeps) for d in drives])
        ticks = [sweep.tick for sweep in self.sweeps]
        self.stamps = self.shifts[self.drive_of] + [tick.stamp for tick in ticks]
        # When its middle was taken, with `lidar_delay` not yet taken off
        self.times = self.shifts[self.drive_of] + [tick.time + lidar_delay for tick in ticks]
        same_drive = np.diff(self.drive_of, prepend=-1) == 0
        self.follows = same_drive & ~np.array([tick.paused for tick in ticks])
        self.mountings = [sweep.scan.mounting for sweep in self.sweeps]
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

    def remounted(self, mounting: Mounting) -> Timeline:
        """The same drives, with every scan taken from this mounting."""
        timeline = copy.copy(self)
        timeline.mountings = [mounting] * len(self.mountings)
        timeline.lidars = np.tile(mounting.pose, (len(self.mountings), 1))
        return timeline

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
        scale, offset = lidar[4:6]
        directions = np.exp(1j * (headings[self.scan_of] + self.bearings))
        starts = origins[self.scan_of]
        return starts, starts + (scale * self.ranges + offset) * directions

    def localizations(self, runs: Sequence[LocalizerRun]) -> list[Localization]:
        """What a localizer said at each scan's stamp, given its run on each drive."""
        owners = self.drive_of.tolist()
        pairs = zip(owners, self.sweeps, strict=True)
        return [runs[owner].found[sweep.message] for owner, sweep in pairs]

    def poses_of(
        self, runs: Sequence[LocalizerRun], *, tracked: bool, delay: float = 0.0
    ) -> Floats:
        """A localizer's pose `delay` before each scan's time, or NaN.

        With `tracked`, only the poses count that the map confirmed.
        """
        at_stamps = poses_of(self.localizations(runs), tracked=tracked)
        if np.abs(self.times - delay - self.stamps).max() < SAME_TIME:
            return at_stamps
        samples = np.column_stack([self.stamps, at_stamps])
        return Truth(samples[np.isfinite(at_stamps[:, 0])]).at(self.times - delay)

    def reported(self, start: Floats, end: Floats) -> Floats:
        """Sum up the velocities from each `start` to its `end`, uncalibrated.

        Each row holds the distance forward and sideways, the turn, the seconds in which the
        vehicle was not told to stop, and the seconds in which any velocity held. A fit of
        `odometry_delay` asks for these at other times in each of its iterations.
        """
        return np.column_stack(
            [
                np.interp(end, self._knots, s) - np.interp(start, self._knots, s)
                for s in self._sums.T
            ]
        )

    def _integrate_velocities(self, spans: Floats) -> None:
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
    near = (times > drive.stamps[0] - LATE) & (times < drive.stamps[-1] + LATE)
    return drive.true_poses[near] + np.array([shift, 0, 0, 0])


def _shifted_spans(drive: PreparedDrive, shift: float) -> Floats:
    spans = drive.spans.copy()
    spans[:, :2] += shift
    return spans
