"""What the localizer says about one moment."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from betamhe_ros.registration.geometry import Floats, Points, Pose

# A detection is also matched by its bearing alone. One whose range then weighs less than this
# is something in front of the landmark, or behind it.
LEAST_WEIGHT = 1e-3


class Status(str, Enum):
    TRACKING = "tracking"  # the map bears the pose out in this scan
    DEAD_RECKONING = "dead_reckoning"  # it does not, and the motion carries the pose
    LOST = "lost"  # there is no pose to be trusted

    def __str__(self) -> str:
        return str(self.value)


class Sighting(NamedTuple):
    """A detection that was taken for a landmark, and how much the loss let it count (0 to 1)."""

    landmark: int  # index in the map
    detection: int  # index in the scan's detections
    range_weight: float = 1.0
    bearing_weight: float = 1.0


@dataclass(frozen=True, slots=True)
class LandmarkFault:
    """A landmark that has stopped counting, because it keeps disagreeing or is missing."""

    id: str
    offset: complex | None  # m in the map frame, from its place to where it is seen; None: missing

    def __str__(self) -> str:
        if self.offset is None:
            return f"landmark {self.id} is missing while in view"
        return f"landmark {self.id} seems to have moved {abs(self.offset):.2f} m"


@dataclass(frozen=True, slots=True, eq=False)
class WallChanges:
    """Where the grid is out of date: the middles of patches, in the map."""

    gone: Points  # walls that beams keep passing through
    appeared: Points  # free places where returns keep lying
    size: float  # m, the side of a patch


@dataclass(frozen=True, slots=True, eq=False)
class Localization:
    """`base_link` in `map` at `time`. A lost localizer gives no pose and no covariance."""

    time: float
    status: Status
    pose: Pose | None = None
    covariance: Floats | None = None  # 3×3, over x, y and yaw
    reason: str = ""  # why the status is not `tracking`
    sightings: tuple[Sighting, ...] = ()
    iterations: int = 0
    solve_time: float = 0.0  # s
    reliability: float = 0.0  # the probability that the best track is right
    # How far this pose lies from where the last published one was carried to, in m. It is 0
    # unless the localizer has moved to another place, over a metre away.
    jump: float = 0.0
    # How much the loss let each external pose count (0 to 1) that was used with this scan
    external_weights: tuple[float, ...] = ()
