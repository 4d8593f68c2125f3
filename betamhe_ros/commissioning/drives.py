"""One recorded drive: its scans and velocities on one clock, just as the localizer has them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from betamhe_ros.diagnosis import LocalizedScan, ScanSample
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.evaluation.scoring import Truth
from betamhe_ros.formats.bags import Bag, Topics, open_bag
from betamhe_ros.formats.events import Event, Sweep, TruePose
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.preprocessing.inputs import (
    WAREHOUSE_MOUNTING,
    Detections,
    Mounting,
    NoMounting,
    Velocity,
)
from betamhe_ros.preprocessing.timekeeper import Timekeeper
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings, Settings

LATE = 1.0  # s after which the velocities around a scan have surely arrived
_WIDEST_SECTOR = 2.0  # rad; a narrower scan is only a part of what the lidar sees
_LEAST_TRUTH = 0.1  # of the scans; ground truth that covers fewer is not used


@dataclass(frozen=True, eq=False)
class RecordedDrive:
    """One bag, detected. If its clock starts again, only the first lap."""

    name: str
    events: list[Event]  # without the scans that a localizer would drop or could not place
    scans: list[Detections]
    mountings: list[Mounting]  # of each scan's lidar
    times: Floats  # of the scans, with `lidar_delay` not yet taken off
    paused: Floats  # whether each ends a pause
    spans: Floats  # rows of begins, ceases, forward, sideways, turn, and 1 unless told to stop
    true_poses: Floats  # rows of time, x, y, yaw
    sample: ScanSample  # for a diagnosis of the set-up
    truth_topic: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def has_truth(self) -> bool:
        known = np.isfinite(Truth(self.true_poses).at(self.times)[:, 0])
        return bool(known.mean() >= _LEAST_TRUTH)

    def remounted(self, mounting: Mounting) -> RecordedDrive:
        """The same drive, with every scan taken from this mounting."""
        return replace(self, mountings=[mounting] * len(self.mountings))


def read_drive(
    path: Path,
    topics: Topics,
    settings: Settings,
    on_scan: Callable[[], None] = lambda: None,
    *,
    period: float = 0.0,
    new_site: bool = False,
) -> RecordedDrive:
    def events(bag: Bag) -> Iterator[Event]:
        for event in bag.events():
            yield event
            if isinstance(event, Sweep):
                on_scan()

    with open_bag(path, topics, settings, new_site=new_site) as bag:
        drive = drive_of(str(path), events(bag), settings, period)
        warnings = (*bag.warnings, *drive.warnings)
        return replace(drive, truth_topic=bag.truth_topic, warnings=warnings)


def drive_of(
    name: str, events: Iterable[Event], settings: Settings, period: float = 0.0
) -> RecordedDrive:
    """Given a `period`, a lidar's scans are kept no more often than that."""
    recorder = _Recorder(settings.localizer, period)
    whole = all(map(recorder.take, detected(events, settings.detector)))
    if not recorder.scans:
        unplaced = isinstance(recorder.announced, NoMounting) and recorder.announced.reason
        raise InputError(f"{name}: {unplaced or 'it holds no scan that can be used'}")
    recorder.collect_spans(recorder.ticks[-1][0] + LATE)
    warnings = () if whole else (f"the clock of {name} jumps back; the rest is not used",)
    times, paused = np.array(recorder.ticks).T
    truth = [(e.time, *e.pose) for e in recorder.events if isinstance(e, TruePose)]
    return RecordedDrive(
        name,
        recorder.events,
        recorder.scans,
        recorder.mountings,
        times,
        paused,
        np.reshape(recorder.spans, (-1, 6)),
        np.reshape(truth, (-1, 4)),
        recorder.sample,
        warnings=warnings,
    )


def view_of(scan: Detections, mounting: Mounting) -> object:
    """Equal for the scans of one lidar, and of one sector of its turn."""
    sweep = scan.returns
    sector = round(sweep.first, 1) if sweep and sweep.span < _WIDEST_SECTOR else None
    return scan.frame or round(mounting.yaw), sector


class _Recorder:
    def __init__(self, settings: LocalizerSettings, period: float) -> None:
        self._keeper = Timekeeper(replace(settings, lidar_delay=0.0))
        self._fixed = Mounting.of(settings)
        self._collected = -np.inf
        self._period, self._paused = period, False
        self._last_kept: dict[object, float] = {}
        self.sample = ScanSample()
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
            unposed = Localization(tick.time, Status.LOST)
            self.sample.add(LocalizedScan(event, mounting, unposed), self._keeper.velocity)
            self.collect_spans(max(tick.time - LATE, self._collected))
            self._paused |= tick.paused
            if not self._is_due(event, mounting, tick.time):
                return True
            self.scans.append(event)
            self.mountings.append(mounting)
            self.ticks.append((tick.time, self._paused))
            self._paused = False
        self.events.append(event)
        return True

    def _is_due(self, scan: Detections, mounting: Mounting, time: float) -> bool:
        """Each lidar, and each sector of a turn, has its own turn to be kept."""
        view = view_of(scan, mounting)
        if self._period and time - self._last_kept.get(view, -np.inf) < self._period:
            return False
        self._last_kept[view] = time
        return True

    def collect_spans(self, until: float) -> None:
        for velocity, begins, ceases in self._keeper.odometer.spans(self._collected, until):
            rates = velocity.forward, velocity.sideways, velocity.turn
            self.spans.append((begins, ceases, *rates, velocity.measured or any(rates)))
        self._collected = until
