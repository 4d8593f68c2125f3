"""What one run said and what was true, kept as flat arrays: about 150 bytes for each scan."""

from __future__ import annotations

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.outputs import LandmarkFault, Localization, Status
from betamhe_ros.registration.geometry import Floats, Pose, wrap

_STATUSES = list(Status)
_NO_POSE = (math.nan,) * 7
_MEASURED_VALUE = re.compile(r"-?\d+\.\d+|\d+ ?[°%]")


def gist(text: str) -> str:
    """What stays the same in a message while the values that it quotes change."""
    return _MEASURED_VALUE.sub("", text)


@dataclass(frozen=True)
class FaultSpell:
    """From when until when a landmark did not count, and the last that was said of it."""

    fault: LandmarkFault
    since: float
    until: float
    scans: int = 1  # at which it did not count; it may have counted in between


class PoseLog:
    """The arrays are views. Ask for them once everything has been added."""

    def __init__(self) -> None:
        self._scans = array("d")  # time, x, y, yaw, var_x, cov_xy, var_y, var_yaw
        self._statuses = array("B")
        self._reliabilities = array("d")
        self._sighted = array("I")  # scan, landmark
        self._weights = array("f")  # range, bearing
        self._truth = array("d")  # time, x, y, yaw
        self._spells: dict[tuple[str, bool], FaultSpell] = {}
        self._wordings: dict[str, str] = {}
        self._reasons: list[str] = []  # why each scan had no pose, or an empty text
        self._external = array("d")  # scan, weight
        self.lost_reasons: Counter[str] = Counter()  # scans for each
        self.jumps: dict[int, float] = {}  # m, by the index of the scan at which the pose jumped

    def __len__(self) -> int:
        return len(self._statuses)

    def add(self, item: Localization | TruePose) -> None:
        if isinstance(item, TruePose):
            self._truth.extend((item.time, *item.pose))
            return
        if item.pose is None or item.covariance is None:
            self._scans.extend((item.time, *_NO_POSE))
            self._note_lost(item.reason)
        else:
            entry = item.covariance.item
            self._scans.extend((item.time, *item.pose, entry(0), entry(1), entry(4), entry(8)))
            self._reasons.append("")
        scan = len(self._statuses)
        if item.jump and item.pose is not None:
            self.jumps[scan] = float(item.jump)
        for weight in item.external_weights:
            self._external.extend((scan, weight))
        for sighting in item.sightings:
            self._sighted.extend((scan, sighting.landmark))
            self._weights.extend((sighting.range_weight, sighting.bearing_weight))
        self._statuses.append(_STATUSES.index(item.status))
        self._reliabilities.append(item.reliability)

    def note_faults(self, faults: Iterable[LandmarkFault], time: float) -> None:
        """The landmarks that do not count at `time`."""
        for fault in faults:
            key = (fault.id, fault.offset is None)
            before = self._spells.get(key) or FaultSpell(fault, time, time, 0)
            self._spells[key] = FaultSpell(fault, before.since, time, before.scans + 1)

    def move_truth(self, frame: Pose) -> None:
        """Give the truth in another frame, in which its present one is at `frame`."""
        truth = self.true_poses
        points = frame.transform(truth[:, 1] + 1j * truth[:, 2])
        truth[:, 1:] = np.column_stack([points.real, points.imag, wrap(truth[:, 3] + frame.yaw)])

    def _note_lost(self, reason: str) -> None:
        # Reasons that differ only in a measured value count as one, in the first one's words.
        wording = self._wordings.setdefault(gist(reason), reason) or "no reason given"
        self.lost_reasons[wording] += 1
        self._reasons.append(wording)

    def usual_reason(self, scans: slice) -> str:
        """Give the commonest reason for a lost pose among these scans. One of them must be lost."""
        return Counter(filter(None, self._reasons[scans])).most_common(1)[0][0]

    @property
    def fault_spells(self) -> list[FaultSpell]:
        return list(self._spells.values())

    @property
    def times(self) -> Floats:
        return _rows(self._scans, 8)[:, 0]

    @property
    def elapsed(self) -> Floats:
        """Seconds from the first scan. Where the clock jumps back, they go on."""
        return np.cumsum(np.maximum(np.diff(self.times, prepend=self.times[:1]), 0.0))

    @property
    def poses(self) -> Floats:
        """x, y and yaw for each scan, or NaN."""
        return _rows(self._scans, 8)[:, 1:4]

    @property
    def covariances(self) -> Floats:
        """var_x, cov_xy, var_y and var_yaw for each scan, or NaN."""
        return _rows(self._scans, 8)[:, 4:]

    @property
    def reliabilities(self) -> Floats:
        """For each scan, the probability that the best track is right."""
        return _rows(self._reliabilities, 1)[:, 0]

    def has_status(self, status: Status) -> NDArray[np.bool_]:
        return _rows(self._statuses, 1)[:, 0] == _STATUSES.index(status)

    @property
    def sightings(self) -> NDArray[np.uint32]:
        """The scan and the landmark of each sighting, as indices."""
        return _rows(self._sighted, 2)

    @property
    def weights(self) -> NDArray[np.float32]:
        """The weight of the range and of the bearing of each sighting."""
        return _rows(self._weights, 2)

    @property
    def external_weights(self) -> Floats:
        """The index of the scan and the weight, for each external pose that was used."""
        return _rows(self._external, 2)

    @property
    def true_poses(self) -> Floats:
        """Time, x, y and yaw, as they came."""
        return _rows(self._truth, 4)


def _rows(values: array, width: int) -> NDArray:
    return np.frombuffer(values, dtype=values.typecode).reshape(-1, width)
