"""All that is gathered about a replay while it runs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from betamhe_ros.diagnosis import LocalizedScan, ScanSample
from betamhe_ros.evaluation.lookups import Lookups
from betamhe_ros.evaluation.pose_log import PoseLog, gist
from betamhe_ros.evaluation.replay import localize
from betamhe_ros.evaluation.results.moments import Moments
from betamhe_ros.formats.bags import Bag
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.formats.ros.scan_results import ScanResult
from betamhe_ros.formats.trajectories import TrajectoryWriter
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import WallChanges
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections, Mounting
from betamhe_ros.settings import Settings
from betamhe_ros.simulation.faults import Faults


@dataclass(frozen=True)
class Replay:
    """What is known before the first scan."""

    source: str  # the bag's name
    settings: Settings
    landmarks: LandmarkMap
    faults: Faults
    inputs: tuple[Path, ...] = ()  # which no result may replace
    grid: Grid | None = None
    align: bool = False  # whether the truth's frame is fitted to the map's before scoring
    truth_topic: str = ""
    tf_mounting: Mounting | None = None

    def of_bag(self, bag: Bag) -> Replay:
        return replace(self, truth_topic=bag.truth_topic, tf_mounting=bag.mounting)


@dataclass(frozen=True)
class Remarks:
    """What is known only after the last scan."""

    dropped: Mapping[str, int] = field(default_factory=dict)  # messages, for each reason
    warnings: tuple[str, ...] = ()
    motion_source: str | None = None
    interrupted: bool = False
    jumps: tuple[float, ...] = ()  # the stamps at which the vehicle was kidnapped
    pushed: str | None = None  # the landmark that was


class Record:
    def __init__(self, files: TrajectoryWriter) -> None:
        self._files = files
        self.log, self.moments, self.sample = PoseLog(), Moments(), ScanSample()
        self.wall_changes: WallChanges | None = None
        self.lookups, self.remarks = Lookups(), Remarks()
        self.metrics: dict[str, Any] = {}  # filled when the files are written
        self._warnings: dict[str, str] = {}
        self._last_warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """Each one that the localizer has given at any time, in its latest words."""
        return list(self._warnings.values())

    def follow(self, events: Iterable[Event], localizer: Localizer) -> None:
        """Run `localizer` over events that are already detected, and record all of it."""
        latest: Detections

        def noting_scans() -> Iterator[Event]:
            nonlocal latest
            for event in events:
                if isinstance(event, Detections):
                    latest = event
                yield event

        for item in localize(noting_scans(), localizer):
            if isinstance(item, TruePose):
                self.add_truth(item)
            else:
                self.add(ScanResult.of(localizer, latest, item, {}))
        self.wall_changes = localizer.wall_changes

    def add(self, result: ScanResult) -> None:
        self.wall_changes = result.wall_changes or self.wall_changes
        self.lookups.add_transforms(result.transforms)
        if result.warnings != self._last_warnings:
            self._last_warnings = result.warnings
            self._warnings |= {gist(warning): warning for warning in result.warnings}
        found, seen = result.localization, result.seen
        if found is None:
            return
        if seen is not None:
            self.moments.add(len(self.log), found, seen)
            self.sample.add(LocalizedScan(seen.detections, seen.mounting, found), seen.velocity)
        self.log.add(found)
        self.log.note_faults(result.faults, found.time)
        self._files.add(found)

    def add_truth(self, truth: TruePose) -> None:
        self.log.add(truth)
        self.moments.add_truth(truth)
