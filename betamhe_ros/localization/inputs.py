"""What the vehicle's sensors say, free of any message type.

Units are metres, radians and seconds. `time` is the header's stamp, or 0 if there is none.
`received` is when the message arrived, which may be on another clock; None means "at `time`".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.localization.geometry import Floats, Points, Pose


@dataclass(frozen=True, slots=True, eq=False)
class Scan:
    """One sweep of a planar lidar. Beam i points at angle_min + i · angle_increment."""

    time: float
    ranges: NDArray[np.floating]
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    received: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Cloud:
    """Points in the lidar's frame, in any order. The arrays may be views and may hold NaN."""

    time: float
    x: NDArray[np.floating]
    y: NDArray[np.floating]
    z: NDArray[np.floating]
    received: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Detections:
    """The centres of a scan's cone-sized objects, in the lidar's frame.

    `ids` is given by a detector that knows which landmark it sees. A negative id, or NaN,
    means that it does not know for that one.
    """

    time: float
    ranges: Floats
    bearings: Floats
    ids: Floats | None = None
    received: float | None = None

    def __len__(self) -> int:
        return len(self.ranges)


@dataclass(frozen=True, slots=True)
class Velocity:
    """The vehicle's velocity in `base_link`.

    A command holds from its time until the next one. Odometry (`measured`) describes the
    interval that ends at its time.
    """

    time: float
    forward: float
    turn: float
    sideways: float = 0.0
    measured: bool = False
    received: float | None = None


@dataclass(frozen=True, slots=True)
class Mounting:
    """The lidar's frame in `base_link`. Upside down, its bearings run clockwise."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    upside_down: bool = False

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)

    def placed(self, vehicle: Pose, ranges: Floats, bearings: Floats) -> Points:
        """Where on the map the lidar's ranges and bearings end."""
        rays = ranges * np.exp(1j * (-bearings if self.upside_down else bearings))
        return vehicle.compose(self.pose).transform(rays)


WAREHOUSE_MOUNTING = Mounting(x=0.329578)
