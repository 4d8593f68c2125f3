"""What the vehicle's sensors say, free of any message type.

Units are metres, radians and seconds. `time` is the header's stamp, or 0 if there is none.
`received` is when the message arrived, which may be on another clock; None means "at `time`".
`frame` names the lidar. A lag is how long after the stamp a point was taken, as the driver
states it, which may be wrong.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.settings import LocalizerSettings

NO_HEADING_VARIANCE = 10.0  # rad²; an external pose with this much or more is a position alone


@dataclass(frozen=True, slots=True, eq=False)
class Tilt:
    """How a lidar leans. Its level frame has the same origin and heading, and an upright z axis.

    A `Scan` and a `Cloud` are in the lidar's own frame. All else is in the level one.
    """

    rotation: Floats  # 3×3, from the lidar's own frame to the level one
    floor: float = 0.0  # its z in the level frame, or 0 if that is not known

    @property
    def is_steep(self) -> bool:
        """Whether the lidar's own plane is over 60° from level."""
        return self.rotation.item(2, 2) < 0.5

    def levelled(self, points: Points, z: NDArray[np.floating] | float) -> Points:
        """Return points of the lidar's own frame, as they are seen from above."""
        x_axis, y_axis, z_axis = self.rotation[0] + 1j * self.rotation[1]
        return np.asarray(x_axis * points.real + y_axis * points.imag + z_axis * z, complex)

    def heights(
        self, x: NDArray[np.floating], y: NDArray[np.floating], z: NDArray[np.floating] | float
    ) -> NDArray[np.floating]:
        """Return the z in the level frame of points that are given in the lidar's own."""
        of_x, of_y, of_z = self.rotation[2].tolist()
        return np.asarray(of_x * x + of_y * y + of_z * z)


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
    intensities: NDArray[np.floating] | None = None
    time_increment: float = 0.0  # from one beam to the next, as the driver states it
    frame: str = ""
    tilt: Tilt | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Cloud:
    """Points in the lidar's frame, in any order. The arrays may be views and may hold NaN."""

    time: float
    x: NDArray[np.floating]
    y: NDArray[np.floating]
    z: NDArray[np.floating]
    received: float | None = None
    intensities: NDArray[np.floating] | None = None
    lags: NDArray[np.floating] | None = None
    frame: str = ""
    tilt: Tilt | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Returns:
    """All that a sweep hit, seen from above in the lidar's frame, counter-clockwise from `first`.

    A beam with no return is left out. A cloud gives the nearest return in each direction. It
    does not say where it looked, so its field of view and reach are those of its returns.
    """

    points: Points
    step: float  # rad between neighbouring beams, always positive
    lags: Floats | None = None  # one for each point
    first: float = -math.pi  # the bearing of the most clockwise beam
    span: float = math.tau  # from that beam to the last, counter-clockwise
    reach: float = math.inf  # a beam with no return met nothing up to here
    masked: Floats | None = None  # bearings of the beams that say nothing: NaN and −inf (REP 117)


@dataclass(frozen=True, slots=True, eq=False)
class Detections:
    """The centres of a scan's cone-sized objects, in the lidar's frame.

    `ids` is given by a detector that knows which landmark it sees. A negative id, or NaN,
    means that it does not know for that one. `returns` is the sweep that they were found in.
    """

    time: float
    ranges: Floats
    bearings: Floats
    ids: Floats | None = None
    received: float | None = None
    returns: Returns | None = None
    bright: bool = False  # whether they were told from clutter by their intensity
    lags: Floats | None = None  # one for each detection
    frame: str = ""
    tilt: Tilt | None = None  # that has been taken out of them

    def __len__(self) -> int:
        return len(self.ranges)


@dataclass(frozen=True, slots=True)
class Velocity:
    """The vehicle's velocity in `base_link`.

    A command holds from its time until the next one. Odometry (`measured`) describes the
    interval that ends at its time, and may give the `pose` that it has summed up by then.
    """

    time: float
    forward: float
    turn: float
    sideways: float = 0.0
    measured: bool = False
    received: float | None = None
    pose: Pose | None = None


@dataclass(frozen=True, slots=True, eq=False)
class ExternalPose:
    """Where another system, such as tags or a radio, says that `base_link` was in the map."""

    time: float
    pose: Pose
    covariance: Floats  # 3×3, over x, y and yaw
    received: float | None = None

    @property
    def has_heading(self) -> bool:
        return bool(self.covariance[2, 2] < NO_HEADING_VARIANCE)


@dataclass(frozen=True, slots=True)
class Mounting:
    """The lidar's level frame in `base_link`. Upside down, its bearings run clockwise."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    upside_down: bool = False

    @classmethod
    def of(cls, settings: LocalizerSettings) -> Mounting | None:
        """Return the mounting that the settings give, or None if they leave it to TF."""
        if not settings.lidar_mounting:
            return None
        x, y, yaw = settings.lidar_mounting
        return cls(x, y, yaw, settings.lidar_upside_down)

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)

    def placed(self, vehicle: Pose, ranges: Floats, bearings: Floats) -> Points:
        """Return where on the map the lidar's ranges and bearings end."""
        rays = ranges * np.exp(1j * (-bearings if self.upside_down else bearings))
        return vehicle.compose(self.pose).transform(rays)


@dataclass(frozen=True, slots=True)
class NoMounting:
    """It is not known where the lidar is on the vehicle, and no guess will do."""

    reason: str


WAREHOUSE_MOUNTING = Mounting(x=0.329578)
