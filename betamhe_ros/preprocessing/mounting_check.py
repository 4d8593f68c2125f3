"""Whether the lidar sees the motion that is reported, or always a turned or mirrored one.

A lidar whose yaw is set wrongly sees every step turned by one angle, and every pose is then wrong
by that angle. Faults of the wheels leave the pose right: they may slip, or report the sideways
speed or the turn rate with the wrong sign. So the mounting is blamed only for what no fault of
the wheels explains as well.
"""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.registration.geometry import Floats, Pose

STRIDE = 0.15  # m or rad of reported motion that are compared at once; in less, noise prevails
MEMORY = 30.0  # m driven, or rad turned; far more than a skid or a stretch in reverse lasts
MIN_TRAVEL = 0.15  # m of reported motion before anything is said of its direction
MIN_TURN = 0.3  # rad of reported turning before anything is said of its sign
MIN_CORRELATION = 0.8  # above which the seen motion follows the reported one
MIN_GAIN = 0.5  # of the reported motion that must be seen; with less, the wheels spin
MAX_YAW_ERROR = 0.5  # rad; calibration mends less than this
ARM_DOUBT = 0.3  # m by which the lidar's place, or the point that the vehicle turns about, may err

_TURNS_REVERSED = (
    "the lidar sees every turn go the other way: the turn rate has the wrong sign, or the scan "
    "is mirrored (lidar_upside_down)"
)
_SIDEWAYS_REVERSED = (
    "the lidar sees every sideways motion go the other way: the reported sideways speed seems to "
    "have the wrong sign"
)


class _Moments:
    """Fading sums of the products of reported and seen motion, for a fit of one to the other."""

    def __init__(self, axes: int) -> None:
        self.travel = 0.0
        self.seen_by_reported = np.zeros((axes, axes))
        self.reported_squared = np.zeros(axes)
        self.seen_squared = np.zeros(axes)

    def add(self, reported: Floats, seen: Floats, weight: float = 1.0) -> None:
        travel = weight * float(np.linalg.norm(reported))
        if not travel:
            return
        kept = math.exp(-travel / MEMORY)
        self.travel += travel
        self.seen_by_reported = kept * self.seen_by_reported + weight * np.outer(seen, reported)
        self.reported_squared = kept * self.reported_squared + weight * reported**2
        self.seen_squared = kept * self.seen_squared + weight * seen**2

    def is_explained_by(self, product: float) -> bool:
        """Return whether a model fits, given the sum of seen motion times the motion it expects."""
        reported = self.reported_squared.sum()
        correlated = product > MIN_CORRELATION * math.sqrt(reported * self.seen_squared.sum())
        return bool(correlated and product > MIN_GAIN * reported)


class MountingCheck:
    def __init__(self) -> None:
        self.yaw_error = 0.0  # rad by which the lidar is turned from its mounting, once that shows
        self.turn_sign = 0  # 1 if the lidar turns as reported, -1 if against that, 0 until it shows
        self.fault = ""  # why no pose can be right
        self.warnings: tuple[str, ...] = ()
        self._shifts = _Moments(axes=2)
        self._turns = _Moments(axes=1)
        self._reported = Pose()  # since the last comparison
        self._seen = Pose()

    def add(self, reported: Pose, seen: Pose, lidar: complex) -> None:
        """Take one step of the vehicle, as it was reported and as the lidar at `lidar` saw it."""
        self._reported = self._reported.compose(reported)
        self._seen = self._seen.compose(seen)
        if math.hypot(*self._reported) < STRIDE:
            return
        # In a tight turn the lidar's way depends on its lever arm, and says little of its yaw.
        shift = abs(self._reported.position)
        weight = shift**2 / (shift**2 + (ARM_DOUBT * self._reported.yaw) ** 2)
        self._shifts.add(_shift_of(lidar, self._reported), _shift_of(lidar, self._seen), weight)
        self._turns.add(np.array([self._reported.yaw]), np.array([self._seen.yaw]))
        self._reported = Pose()
        self._seen = Pose()
        self._judge()

    def _judge(self) -> None:
        (forward, forward_by_sideways), (sideways_by_forward, sideways) = (
            self._shifts.seen_by_reported.tolist()
        )
        # These are the sums that `is_explained_by` takes, for each of two explanations.
        aligned = forward + sideways
        crossed = forward_by_sideways - sideways_by_forward
        if_lidar_turned = math.hypot(aligned, crossed)
        if_sideways_reversed = forward - sideways
        angle = math.atan2(crossed, aligned)

        travelled = self._shifts.travel > MIN_TRAVEL
        # A vehicle that has only moved sideways fits both, and the wheels then get the blame.
        sideways_reversed = (
            travelled
            and self._shifts.is_explained_by(if_sideways_reversed)
            and if_sideways_reversed > math.cos(MAX_YAW_ERROR) * if_lidar_turned
            and if_sideways_reversed * math.cos(MAX_YAW_ERROR) > aligned
        )
        lidar_turned = travelled and self._shifts.is_explained_by(if_lidar_turned)
        self.yaw_error = angle if lidar_turned and not sideways_reversed else 0.0
        self.fault = _misaligned(self.yaw_error) if abs(self.yaw_error) > MAX_YAW_ERROR else ""

        turns = self._turns.seen_by_reported.item()
        turned = self._turns.travel > MIN_TURN and self._turns.is_explained_by(abs(turns))
        self.turn_sign = int(np.sign(turns)) if turned else 0

        warnings = (
            self.fault,
            _SIDEWAYS_REVERSED if sideways_reversed else "",
            _TURNS_REVERSED if self.turn_sign < 0 else "",
        )
        self.warnings = tuple(filter(None, warnings))


def _shift_of(point: complex, step: Pose) -> Floats:
    """Return how far a step moves a point of the vehicle, forward and sideways."""
    shift = step.transform(point) - point
    return np.array([shift.real, shift.imag])


def _misaligned(yaw_error: float) -> str:
    degrees = 15 * round(abs(math.degrees(yaw_error)) / 15)
    return (
        f"the lidar sees the vehicle move about {degrees}° off the reported direction; "
        "check the yaw of lidar_mounting, or of the lidar in TF"
    )
