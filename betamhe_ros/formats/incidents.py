"""An incident: a folder that is a bag, with the settings, the maps and why it was saved.

`incident_writer` writes one. A live node imports only this module, which needs no bag library.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

from betamhe_ros.errors import InputError
from betamhe_ros.formats.disk.text import read_text
from betamhe_ros.formats.events import StartPose
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import (
    Detections,
    ExternalPose,
    Mounting,
    NoMounting,
    Scan,
    Velocity,
)
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import IncidentSettings, Settings

INCIDENT_FILE = "incident.json"
PARAMETERS_FILE = "params.yaml"
LIVE_POSE_TOPIC = "/pose"
_MAX_BYTES = 2**20


@dataclass(frozen=True)
class Incident:
    """What `incident.json` says."""

    folder: Path
    cause: str  # "lost", "jump" or "requested"
    reason: str  # the same, as a sentence
    stamp: float  # of the moment, on the clock of the scans
    time: str  # of the moment, in ISO 8601 by the vehicle's own clock and time zone
    node: str  # the full name of the node that saved it
    number: int  # one more than that of the node's last incident in the same folder

    @property
    def parameters(self) -> Path:
        return self.folder / PARAMETERS_FILE


@dataclass(frozen=True, slots=True, eq=False)
class RecordedSweep:
    """A sweep as the node took it, and the pose that it published for it, if it did."""

    sweep: Scan | Detections
    mounting: Mounting | NoMounting
    stamp: float
    pose: Pose | None
    covariance: Floats | None


RecordedInput = RecordedSweep | Velocity | ExternalPose | StartPose


@dataclass(frozen=True, eq=False)
class IncidentOrder:
    """All that a node hands over to have an incident written."""

    cause: str
    reason: str
    stamp: float
    wall_time: float
    node: str
    storage: IncidentSettings
    settings: Settings
    landmarks: LandmarkMap
    grid: Grid | None
    pose_before: Pose | None  # what the localizer knew before the first input
    is_from_the_start: bool  # whether the localizer took no sweep before these
    inputs: tuple[bytes, ...]  # each is a pickled `RecordedInput`


def read_incident(folder: Path) -> Incident | None:
    """Give None for a folder that is no incident, and raise `InputError` for a damaged one."""
    path = folder / INCIDENT_FILE
    if not path.is_file():
        return None
    text = read_text(path, "the incident's description", _MAX_BYTES)
    try:
        said = json.loads(text)
        return Incident(
            folder=folder,
            cause=str(said["cause"]),
            reason=str(said["reason"]),
            stamp=float(said["stamp"]),
            time=str(said["time"]),
            node=str(said["node"]),
            number=int(said["number"]),
        )
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no {error}") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def incident_text(incident: Incident) -> str:
    said = {name: value for name, value in vars(incident).items() if name != "folder"}
    return json.dumps(said, indent=2, ensure_ascii=False) + "\n"
