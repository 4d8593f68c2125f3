"""All that is gathered about a replay while it runs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from betamhe_ros.diagnosis import LocalizedScan, ScanSample
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.lookups import Lookups
from betamhe_ros.evaluation.other_localizer import CarriedPoses, OtherRun
from betamhe_ros.evaluation.pose_log import PoseLog, gist
from betamhe_ros.evaluation.replay import localize
from betamhe_ros.evaluation.results.highlights import Trouble
from betamhe_ros.evaluation.results.moments import Moments
from betamhe_ros.evaluation.scan_fit import POOR_FIT, ScanFits, WallMask, returns_in_base
from betamhe_ros.evaluation.scoring import FAR_OFF
from betamhe_ros.formats.bags import Bag
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.formats.incidents import LIVE_POSE_TOPIC, Incident
from betamhe_ros.formats.ros.scan_results import ScanResult, Seen
from betamhe_ros.formats.time_span import BagClock
from betamhe_ros.formats.trajectories import TrajectoryWriter
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import Localization, WallChanges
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
    external_topic: str = ""
    against_topic: str = ""
    against: CarriedPoses | None = None  # another localizer's poses, from that topic
    tf_mounting: Mounting | None = None
    clock: BagClock = field(default_factory=BagClock)
    piece: str = ""  # the flags that chose a piece of the bag, as they were typed
    incident: Incident | None = None  # if the bag is one

    def of_bag(self, bag: Bag) -> Replay:
        """Add what the bag says. It must stay open for as long as the replay lasts."""
        chosen = bag.selection
        if chosen.against and self.faults.kidnap_distance:
            raise InputError(
                "--against cannot go with --kidnap-distance, because the recorded localizer was "
                "not kidnapped"
            )
        against_topic = chosen.against[0].name if chosen.against else ""
        # An incident's own node gave a pose at each scan. Where it gave none, it was lost.
        is_live = self.incident is not None and against_topic == LIVE_POSE_TOPIC
        against = None
        if against_topic:
            against = CarriedPoses.of_bag(bag, self.settings.localizer, carry=not is_live)
        return replace(
            self,
            truth_topic=bag.truth_topic,
            external_topic=chosen.external[0].name if chosen.external else "",
            against_topic=against_topic,
            against=against,
            tf_mounting=bag.mounting,
            clock=bag.clock,
            piece=str(bag.piece),
        )


@dataclass(frozen=True)
class Remarks:
    """What is known only after the last scan."""

    dropped: Mapping[str, int] = field(default_factory=dict)  # messages, for each reason
    warnings: tuple[str, ...] = ()
    motion_source: str | None = None
    interrupted: bool = False
    jumps: tuple[float, ...] = ()  # the stamps at which the vehicle was kidnapped
    pushed: str | None = None  # the landmark that was pushed
    external_poses: int = 0  # how many the bag held, usable or not


class Record:
    """Takes the result of each scan, and the ground truth, as they come."""

    def __init__(self, files: TrajectoryWriter, run: Replay) -> None:
        self._files = files
        self._settings = run.settings.localizer
        self.log = PoseLog()
        self.moments = Moments()
        self.sample = ScanSample()
        self.walls = WallMask(run.grid) if run.grid else None
        self.fits = ScanFits(self.walls)
        self.other: OtherRun | None = None
        if run.against is not None:
            self.other = OtherRun(run.against_topic, run.against, self.walls)
        self.wall_changes: WallChanges | None = None
        self.lookups = Lookups()
        self.remarks = Remarks()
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
        found = result.localization
        seen = result.seen
        if found is None:
            return
        trouble = self._measure(found, seen)
        if seen is not None:
            self.moments.add(len(self.log), found, seen, trouble)
            self.sample.add(LocalizedScan(seen.detections, seen.mounting, found), seen.velocity)
        self.log.add(found)
        self.log.note_faults(result.faults, found.time)
        self._files.add(found)

    def add_truth(self, truth: TruePose) -> None:
        self.log.add(truth)
        self.moments.add_truth(truth)

    def _measure(self, found: Localization, seen: Seen | None) -> Trouble | None:
        """Measure the scan at both localizers' poses, and say what looks wrong with it."""
        points = np.empty(0, dtype=complex)
        if seen is not None and self.walls is not None:
            points = returns_in_base(seen, self._settings)
        fit = self.fits.add(points, found.pose)
        theirs = self.other.add(found.time, points) if self.other else None
        if found.jump:
            return Trouble.JUMP
        if found.pose and theirs and abs(found.pose.position - theirs.position) > FAR_OFF:
            return Trouble.APART
        return Trouble.POOR_FIT if fit < POOR_FIT else None
