"""One recorded drive: its scans and velocities on one clock, just as the localizer has them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.evaluation.scoring import Truth
from betamhe_ros.formats.bags import Topics, open_bag
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.localization.geometry import Floats
from betamhe_ros.localization.inputs import (
    WAREHOUSE_MOUNTING,
    Detections,
    Mounting,
    NoMounting,
    Velocity,
)
from betamhe_ros.localization.motion.timekeeper import Timekeeper
from betamhe_ros.localization.settings import LocalizerSettings, Settings

LATE = 1.0  # s after which the velocities around a scan have surely arrived
_LEAST_TRUTH = 0.1  # of the scans; ground truth that covers fewer is not used


@dataclass(frozen=True, eq=False)
class Drive:
    """One bag, detected. If its clock starts again, only the first lap."""

    name: str
    events: list[Event]  # without the scans that a localizer would drop or could not place
    scans: list[Detections]
    mountings: list[Mounting]  # of each scan's lidar
    times: Floats  # of the scans, with `lidar_delay` not yet taken off
    paused: Floats  # whether each ends a pause
    spans: Floats  # rows of begins, ceases, forward, sideways, turn, and 1 unless told to stop
    true_poses: Floats  # rows of time, x, y, yaw
    warnings: tuple[str, ...]

    @property
    def has_truth(self) -> bool:
        known = np.isfinite(Truth(self.true_poses).at(self.times)[:, 0])
        return bool(known.mean() >= _LEAST_TRUTH)


def read_drive(path: Path, topics: Topics, settings: Settings) -> Drive:
    with open_bag(path, topics, settings) as bag:
        drive = drive_of(str(path), bag.events(), settings)
        return replace(drive, warnings=(*bag.warnings, *drive.warnings))


def drive_of(name: str, events: Iterable[Event], settings: Settings) -> Drive:
    recorder = _Recorder(settings.localizer)
    whole = all(map(recorder.take, detected(events, settings.detector)))
    if not recorder.scans:
        unplaced = isinstance(recorder.announced, NoMounting) and recorder.announced.reason
        raise InputError(f"{name}: {unplaced or 'it holds no scan that can be used'}")
    recorder.collect_spans(recorder.ticks[-1][0] + LATE)
    warnings = () if whole else (f"the clock of {name} jumps back; the rest is not used",)
    times, paused = np.array(recorder.ticks).T
    truth = [(e.time, *e.pose) for e in recorder.events if isinstance(e, TruePose)]
    return Drive(
        name, recorder.events, recorder.scans, recorder.mountings, times, paused,
        np.reshape(recorder.spans, (-1, 6)), np.reshape(truth, (-1, 4)), warnings,
    )  # fmt: skip


class _Recorder:
    def __init__(self, settings: LocalizerSettings) -> None:
        self._keeper = Timekeeper(replace(settings, lidar_delay=0.0))
        self._fixed = settings.mounting
        self._collected = -np.inf
        self.announced: Mounting | NoMounting = WAREHOUSE_MOUNTING
        self.events: list[Event] = []
        self.scans: list[Detections] = []
        self.mountings: list[Mounting] = []
        self.ticks: list[tuple[float, bool]] = []
        self.spans: list[tuple[float, ...]] = []

    def take(self, event: Event) -> bool:
        """False once the clock has jumped back."""
        if isinstance(event, Velocity):
            self._keeper.add(event)
        elif isinstance(event, (Mounting, NoMounting)):
            self.announced = event
        elif isinstance(event, Detections):
            mounting = self._fixed or self.announced
            if isinstance(mounting, NoMounting) or not (tick := self._keeper.advance(event)):
                return True
            if tick.restarted:
                return False
            self.scans.append(event)
            self.mountings.append(mounting)
            self.ticks.append((tick.time, tick.paused))
            self.collect_spans(max(tick.time - LATE, self._collected))
        self.events.append(event)
        return True

    def collect_spans(self, until: float) -> None:
        for velocity, begins, ceases in self._keeper.odometer.spans(self._collected, until):
            rates = velocity.forward, velocity.sideways, velocity.turn
            self.spans.append((begins, ceases, *rates, velocity.measured or any(rates)))
        self._collected = until
