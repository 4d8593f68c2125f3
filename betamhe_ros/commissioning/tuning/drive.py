"""A bag, detected once and packed, so that any worker on any machine can replay it."""

from __future__ import annotations

import pickle
from dataclasses import dataclass
from pathlib import Path

from betamhe_ros.commissioning import drives
from betamhe_ros.commissioning.drive_check import check_run, diagnosed
from betamhe_ros.commissioning.runs import run_localizer
from betamhe_ros.formats.bags import Topics
from betamhe_ros.formats.events import Event
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.settings import Settings


@dataclass(frozen=True)
class TuningDrive:
    bag: Path
    packed: bytes  # one buffer travels to a worker far faster than thousands of small objects
    truth_topic: str  # empty if there is too little ground truth to rank by
    warnings: tuple[str, ...]

    def events(self) -> list[Event]:
        return pickle.loads(self.packed)


def read_drive(
    path: Path, topics: Topics, settings: Settings, landmarks: LandmarkMap, grid: Grid | None
) -> TuningDrive:
    """Refuses a bag that there is nothing to learn from."""
    drive = drives.read_drive(path, topics, settings)
    with diagnosed([drive], settings.localizer, landmarks, grid):
        check_run(drive, run_localizer(drive, settings.localizer, landmarks, grid), grid)
    truth_topic = drive.truth_topic if drive.has_truth else ""
    return TuningDrive(path, pickle.dumps(drive.events), truth_topic, drive.warnings)
