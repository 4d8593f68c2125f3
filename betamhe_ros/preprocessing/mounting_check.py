"""Whether the motion that the lidar sees is the reported one, or always its mirror or its turn."""

from __future__ import annotations

import cmath
import math

from betamhe_ros.registration.geometry import Pose

MEMORY = 30.0  # m driven, or rad turned; far more than a skid or a stretch in reverse lasts
ENOUGH = (0.15, 0.3)  # m and rad of reported motion, before anything is said
COHERENT = 0.7  # the correlation above which a difference is no chance
MAX_YAW_ERROR = 0.5  # rad; calibration mends less than this


class _Correlation:
    """Of complex steps, so that its phase is the angle between the two."""

    def __init__(self, enough: float) -> None:
        self._enough, self._product, self._odometry, self._icp = enough, 0j, 0.0, 0.0
        self._length = 0.0

    def add(self, odometry_delta: complex, icp_delta: complex) -> None:
        size = abs(odometry_delta)
        if size:
            kept = math.exp(-size / MEMORY)
            self._product = kept * self._product + icp_delta * odometry_delta.conjugate()
            self._odometry = kept * self._odometry + size * size
            self._icp = kept * self._icp + abs(icp_delta) ** 2
            self._length += size

    @property
    def angle(self) -> float | None:
        """None unless the lidar's steps clearly follow the reported ones."""
        coherent = abs(self._product) > COHERENT * math.sqrt(self._odometry * self._icp)
        same_size = self._icp > self._odometry / 4
        return (
            cmath.phase(self._product)
            if coherent and same_size and self._length > self._enough
            else None
        )


class MountingCheck:
    def __init__(self) -> None:
        self._shifts, self._turns = _Correlation(ENOUGH[0]), _Correlation(ENOUGH[1])
        self._unjudged = 0.0  # m and rad
        self.fault = ""  # why no pose can be right: it would be the lidar's, turned
        self.warnings: tuple[str, ...] = ()

    @property
    def yaw_error(self) -> float:
        """By how much the lidar is turned from its mounting, in rad. 0 until the drive tells."""
        return -(self._shifts.angle or 0.0)

    @property
    def turn_sign(self) -> int:
        """1 if the lidar turns as reported, -1 if against that, and 0 until the drive tells."""
        angle = self._turns.angle
        return 0 if angle is None else -1 if abs(angle) > MAX_YAW_ERROR else 1

    def add(self, odometry_delta: Pose, icp_delta: Pose, lidar: complex) -> None:
        self._shifts.add(
            odometry_delta.transform(lidar) - lidar, icp_delta.transform(lidar) - lidar
        )
        self._turns.add(odometry_delta.yaw, icp_delta.yaw)
        self._unjudged += abs(odometry_delta.x) + abs(odometry_delta.y) + abs(odometry_delta.yaw)
        if self._unjudged > ENOUGH[0] / 3:
            self._judge()

    def _judge(self) -> None:
        angle, self._unjudged = self.yaw_error, 0.0
        self.fault = (
            ""
            if abs(angle) < MAX_YAW_ERROR
            else _misaligned(15 * round(abs(math.degrees(angle)) / 15))
        )
        self.warnings = (self.fault,) if self.fault else ()
        if self.turn_sign < 0:
            self.warnings += (_REVERSED,)


def _misaligned(degrees: int) -> str:
    return (
        f"the lidar sees the vehicle move about {degrees}° off the reported direction; "
        "check the yaw of lidar_mounting, or of the lidar in TF"
    )


_REVERSED = (
    "the lidar sees every turn go the other way: the turn rate has the wrong sign, or the scan "
    "is mirrored (lidar_upside_down)"
)
