"""One recorded drive: the messages of a bag that a localizer could use, with cones detected."""

from __future__ import annotations

from collections import Counter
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
from betamhe_ros.preprocessing.inputs import Detections, Mounting, NoMounting, Velocity
from betamhe_ros.preprocessing.preprocessor import Preprocessor, Skipped
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings, Settings

LATE = 1.0  # s after which the velocities around a scan have surely arrived
_LEAST_TRUTH = 0.1  # of the scans; ground truth that covers fewer is not used


@dataclass(frozen=True, eq=False)
class RecordedDrive:
    """If the bag's clock starts again, this holds only what came before."""

    name: str
    events: list[Event]  # without the scans that a localizer would drop or could not place
    scans: list[Detections]
    stamps: Floats  # of the scans
    true_poses: Floats  # rows of time, x, y, yaw
    sample: ScanSample  # for a diagnosis of the set-up
    truth_topic: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def has_truth(self) -> bool:
        known = np.isfinite(Truth(self.true_poses).at(self.stamps)[:, 0])
        return bool(known.mean() >= _LEAST_TRUTH)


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
    for event in detected(events, settings.detector):
        recorder.take(event)
        if recorder.restarted:
            break
    if not recorder.scans:
        raise InputError(f"{name}: {recorder.problem or 'it holds no scan that can be used'}")
    truth = [(event.time, *event.pose) for event in recorder.events if isinstance(event, TruePose)]
    jumped = f"the clock of {name} jumps back; the rest is not used"
    return RecordedDrive(
        name=name,
        events=recorder.events,
        scans=recorder.scans,
        stamps=np.array(recorder.stamps),
        true_poses=np.reshape(truth, (-1, 4)),
        sample=recorder.sample,
        warnings=(jumped,) if recorder.restarted else (),
    )


class _Recorder:
    """It keeps the events that the localizer's preprocessor accepts, until the clock jumps back."""

    def __init__(self, settings: LocalizerSettings, period: float) -> None:
        self._preprocessor = Preprocessor((), settings, Counter(), on_restart=self._restart)
        self._period = period
        self._last_kept: dict[object, float] = {}  # when, for each lidar
        self._in_sectors: set[str] = set()  # the lidars that send each sweep as several messages
        self.restarted = False
        self.sample = ScanSample()
        self.events: list[Event] = []
        self.scans: list[Detections] = []
        self.stamps: list[float] = []

    @property
    def problem(self) -> str:
        """Why scans cannot be placed on the vehicle, or ""."""
        return self._preprocessor.sensor.problem

    def take(self, event: Event) -> None:
        if isinstance(event, Velocity):
            self._preprocessor.timekeeper.add(event)
        elif isinstance(event, (Mounting, NoMounting)):
            self._preprocessor.sensor.mount(event)
        elif isinstance(event, Detections):
            if not self._is_wanted(event):
                return
            self.scans.append(event)
            self.stamps.append(self._preprocessor.timekeeper.stamp)
        self.events.append(event)

    def _restart(self) -> None:
        self.restarted = True

    def _is_wanted(self, scan: Detections) -> bool:
        prepared = self._preprocessor.take(scan)
        if self.restarted or prepared is Skipped.DROPPED or prepared is Skipped.UNMOUNTED:
            return False
        timekeeper = self._preprocessor.timekeeper
        mounting = self._preprocessor.sensor.mounting
        unposed = Localization(timekeeper.stamp, Status.LOST)
        self.sample.add(LocalizedScan(scan, mounting, unposed), timekeeper.velocity)
        if isinstance(prepared, Skipped):
            self._in_sectors.add(scan.frame)
        # Sectors are all kept, since they are joined only if none is missing.
        return scan.frame in self._in_sectors or self._is_due(scan, mounting, timekeeper.stamp)

    def _is_due(self, scan: Detections, mounting: Mounting, time: float) -> bool:
        lidar = scan.frame or round(mounting.yaw)
        if self._period and time - self._last_kept.get(lidar, -np.inf) < self._period:
            return False
        self._last_kept[lidar] = time
        return True
