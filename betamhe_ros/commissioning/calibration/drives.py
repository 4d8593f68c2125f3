"""Recorded drives as flat arrays, laid end to end on one clock."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.evaluation.scoring import Truth
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.localization.geometry import Floats, Indices
from betamhe_ros.localization.inputs import WAREHOUSE_MOUNTING, Detections, Mounting, Velocity
from betamhe_ros.localization.motion.clock import ScanClock
from betamhe_ros.localization.motion.odometer import Odometer
from betamhe_ros.localization.settings import LocalizerSettings, Settings

_BETWEEN_DRIVES = 100.0  # s; longer than any error lasts, or any gap is bridged
_LATE = 1.0  # s after which the velocities around a scan have surely arrived
_LEAST_TRUTH = 0.1  # of the scans; ground truth that covers fewer is not used


@dataclass(frozen=True, eq=False)
class Drive:
    """One bag, detected. If its clock starts again, only the first lap."""

    name: str
    events: list[Event]
    scans: list[Detections]  # those that a localizer takes
    times: Floats  # of those scans
    paused: Floats  # whether each ends a pause
    spans: Floats  # rows of begins, ceases, forward, sideways, turn, and 1 unless told to stop
    true_poses: Floats  # rows of time, x, y, yaw
    mounting: Mounting
    warnings: tuple[str, ...]

    @property
    def has_truth(self) -> bool:
        known = np.isfinite(Truth(self.true_poses).at(self.times)[:, 0])
        return bool(known.mean() >= _LEAST_TRUTH)


def read_drive(path: Path, topics: Topics, settings: Settings) -> Drive:
    with open_bag(path, topics, settings.frames.base_frame) as bag:
        drive = drive_of(str(path), bag.events(), settings)
        return replace(drive, warnings=(*bag.warnings, *drive.warnings))


def drive_of(name: str, events: Iterable[Event], settings: Settings) -> Drive:
    recorder = _Recorder(settings.localizer)
    whole = all(map(recorder.take, detected(events, settings.detector)))
    if not recorder.scans:
        raise InputError(f"{name} holds no scan that can be used")
    recorder.collect_spans(recorder.ticks[-1][0] + _LATE)
    warnings = () if whole else (f"the clock of {name} jumps back; the rest is not used",)
    announced = next((e for e in recorder.events if isinstance(e, Mounting)), WAREHOUSE_MOUNTING)
    times, paused = np.array(recorder.ticks).T
    truth = [(e.time, *e.pose) for e in recorder.events if isinstance(e, TruePose)]
    return Drive(
        name, recorder.events, recorder.scans, times, paused, np.reshape(recorder.spans, (-1, 6)),
        np.reshape(truth, (-1, 4)), settings.localizer.mounting or announced, warnings,
    )  # fmt: skip


class _Recorder:
    """Puts scans and velocities on one clock, just as the localizer does."""

    def __init__(self, settings: LocalizerSettings) -> None:
        self._clock, self._odometer = ScanClock(), Odometer(settings)
        self._collected = -np.inf
        self.events: list[Event] = []
        self.scans: list[Detections] = []
        self.ticks: list[tuple[float, bool]] = []
        self.spans: list[tuple[float, ...]] = []

    def take(self, event: Event) -> bool:
        """False once the clock has jumped back."""
        clock = self._clock
        if isinstance(event, Velocity):
            self._odometer.add(event)
        elif isinstance(event, Detections) and not clock.tick(event.time, event.received):
            if self.scans and clock.previous is None:
                return False
            assert clock.latest is not None
            self.scans.append(event)
            self.ticks.append((clock.latest.time, clock.paused))
            self._odometer.settle(clock.place)
            self.collect_spans(clock.latest.time - _LATE)
        self.events.append(event)
        return True

    def collect_spans(self, until: float) -> None:
        for velocity, begins, ceases in self._odometer.spans(self._collected, until):
            rates = velocity.forward, velocity.sideways, velocity.turn
            self.spans.append((begins, ceases, *rates, velocity.measured or any(rates)))
        self._collected = until
        self._odometer.forget(until)


class Timeline:
    """Every scan and every detection of several drives of one vehicle."""

    def __init__(self, drives: Sequence[Drive]) -> None:
        self.drives, self.mounting = drives, drives[0].mounting
        for drive in drives:
            if not np.allclose(astuple(drive.mounting), astuple(self.mounting), atol=1e-4):
                raise InputError(
                    f"{drives[0].name} and {drive.name} differ in the lidar's mounting; "
                    "calibrate one vehicle at a time, or set lidar_mounting"
                )
        ends = np.cumsum([np.ptp(drive.times) + _BETWEEN_DRIVES for drive in drives])
        laid = [(drive, end - drive.times[-1]) for drive, end in zip(drives, ends, strict=True)]
        self.times = np.concatenate([drive.times + shift for drive, shift in laid])
        self.follows = np.concatenate([np.r_[False, drive.paused[1:] == 0] for drive in drives])
        self.truth = Truth(np.vstack([_true_poses(drive, shift) for drive, shift in laid]))
        self._lay_wheels(
            np.vstack([d.spans + shift * np.array([1, 1, 0, 0, 0, 0]) for d, shift in laid])
        )

        scans = [scan for drive in drives for scan in drive.scans]
        counts = [len(scan) for scan in scans]
        self.scan_of: Indices = np.repeat(np.arange(len(scans)), counts)  # each detection
        self.first_of: Indices = np.cumsum([0, *counts])  # each scan's detections
        self.ranges = np.concatenate([scan.ranges for scan in scans])
        sign = -1 if self.mounting.upside_down else 1
        self.bearings = sign * np.concatenate([scan.bearings for scan in scans])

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


def _true_poses(drive: Drive, shift: float) -> Floats:
    """Those around the drive's scans, so that they reach into no other drive."""
    times = drive.true_poses[:, 0]
    near = (times > drive.times[0] - _LATE) & (times < drive.times[-1] + _LATE)
    return drive.true_poses[near] + np.array([shift, 0, 0, 0])
