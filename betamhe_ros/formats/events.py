"""What a recording consists of, free of any message type."""

from __future__ import annotations

from dataclasses import dataclass

from betamhe_ros.preprocessing.inputs import (
    Cloud,
    Detections,
    ExternalPose,
    Mounting,
    NoMounting,
    Scan,
    Velocity,
)
from betamhe_ros.registration.geometry import Floats, Pose

SAME_TIME = 1e-3  # s; stamps this close name the same moment
PAUSE = 0.5  # s; a longer wait for the next scan is a pause in the recording, not driving


@dataclass(frozen=True, slots=True)
class TruePose:
    """Ground truth: `base_link` in `map`. It is for scoring and never reaches the localizer."""

    time: float
    pose: Pose
    received: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class StartPose:
    """A pose that a live node was told to start from. None: it was told to forget its pose."""

    received: float
    pose: Pose | None
    covariance: Floats | None = None


Sweep = Scan | Cloud | Detections  # one turn of the lidar, in any of its forms
Event = Sweep | Velocity | ExternalPose | Mounting | NoMounting | TruePose | StartPose


def stamp_of(event: Sweep | Velocity | ExternalPose) -> float:
    """The header's stamp, or failing that the receive time."""
    return event.time or event.received or 0.0
