"""The lidars on the vehicle: their mounting and calibration, and the way from message to view."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from betamhe_ros.preprocessing.assembled_scan import LONGEST_TURN, AssembledScan, detection_lags
from betamhe_ros.preprocessing.clock import MAX_LIDARS
from betamhe_ros.preprocessing.deskewed_scan import Coverage, DeskewedScan
from betamhe_ros.preprocessing.inputs import (
    WAREHOUSE_MOUNTING,
    Detections,
    Mounting,
    NoMounting,
    Returns,
)
from betamhe_ros.preprocessing.lidar import Lidar
from betamhe_ros.preprocessing.odometer import Motion, Odometer
from betamhe_ros.preprocessing.timing import Misfits, SweepTiming
from betamhe_ros.registration.geometry import Floats, Indices, Pose
from betamhe_ros.registration.patterns import ANY_LANDMARK, NO_LANDMARK
from betamhe_ros.settings import LocalizerSettings

MIN_RANGE, MAX_RANGE = 0.01, 1e4  # m; outside these a detection is nonsense, not an outlier
MAX_BEARING = 100.0  # rad; likewise


class Sensor:
    """For each message call `gather`. If that gives a turn, call `place` and then `review`."""

    def __init__(
        self,
        landmark_ids: Sequence[str],
        settings: LocalizerSettings,
        dropped: Counter[str],
        odometer: Odometer | None = None,
    ) -> None:
        self._dropped, self._odometer = dropped, odometer or Odometer(settings)
        self._index_of = {_number(name): index for index, name in enumerate(landmark_ids)}
        self._announced, self._unannounced = WAREHOUSE_MOUNTING, ""
        self._names = False
        self._lidars: dict[str, Lidar] = {}
        self._lidar = Lidar(self._odometer)  # that the newest message came from
        self._placed: AssembledScan | None = None
        self.configure(settings)

    def configure(self, settings: LocalizerSettings) -> None:
        self.settings = settings
        self.mounting = Mounting.of(settings) or self._announced
        self.problem = (
            "" if settings.lidar_mounting else self._unannounced
        )  # why no scan can be placed

    def mount(self, mounting: Mounting | NoMounting) -> None:
        if isinstance(mounting, NoMounting):
            self._unannounced = mounting.reason
        elif math.hypot(mounting.x, mounting.y, mounting.yaw) < MAX_RANGE:
            self._announced, self._unannounced = mounting, ""
        else:
            self._dropped["mounting that is not a number"] += 1
        self.configure(self.settings)

    @property
    def warnings(self) -> tuple[str, ...]:
        if len(self._lidars) < 2 or not self.settings.lidar_mounting:
            return ()
        return (
            f"scans come from several frames ({', '.join(sorted(self._lidars))}), and "
            "lidar_mounting puts them all in one place; leave it empty to take each from TF",
        )

    @property
    def offset(self) -> float:
        """How long after its stamp the middle of the newest turn was."""
        return self._lidar.offset

    def timing(self, frame: str) -> SweepTiming:
        lidar = self._lidars.get(frame)
        return lidar.deskewer.timing if lidar and lidar.sweeping else SweepTiming()

    def continues(self, detections: Detections) -> bool:
        """Whether this is another sector under the stamp of its lidar's last message."""
        lidar = self._lidars.get(detections.frame)
        return lidar is not None and lidar.sectors.continues(detections)

    def gather(self, detections: Detections, taken: float) -> AssembledScan | None:
        """The turn that a message completes. None while sectors of it are still to come."""
        self._select(detections.frame)
        return self._lidar.gather(self._usable(detections, taken))

    def place(self, turn: AssembledScan, time: float) -> DeskewedScan:
        """The turn without the vehicle's body, as if it were all taken at `time`."""
        self._placed = self._lidar.placed(turn, time, self.mounting)
        return self._view(self._placed, time)

    def review(
        self, turn: AssembledScan, time: float, pose: Pose, seen: bool,
        misfits: Callable[[Floats], Misfits | None],
    ) -> None:  # fmt: skip
        """Learn from the turn just placed. `pose` is the vehicle's in a frame that does not jump,
        and `seen` whether the lidar showed the way there. `misfits` takes the detections' lags."""
        lidar, placed = self._lidar, self._placed
        lidar.body.look(turn, pose, self.mounting)
        if lidar.sweeping and placed:
            lags = detection_lags(placed.scan)
            lidar.deskewer.review(turn, time, pose if seen else None, lambda: misfits(lags))

    def mended(self, motion: Motion, seconds: float) -> Motion:
        """A motion from the newest turn on, with what the lidar has seen the odometer miss."""
        if not self._lidar.sweeping:
            return motion
        surplus = self._lidar.deskewer.surplus
        return motion._replace(step=motion.step.compose(surplus.step(min(seconds, LONGEST_TURN))))

    def view(self, detections: Detections, time: float = 0.0) -> DeskewedScan:
        """One message as it is, calibrated but not corrected."""
        self._select(detections.frame)
        return self._view(self._usable(detections, time), time)

    def _select(self, frame: str) -> None:
        if frame not in self._lidars:
            if len(self._lidars) >= MAX_LIDARS:
                self._lidars.clear()
            self._lidars[frame] = Lidar(self._odometer)
        self._lidar = self._lidars[frame]

    def _usable(self, scan: Detections, taken: float) -> AssembledScan:
        ranges, bearings = scan.ranges, scan.bearings
        if scan.lags is not None and not (
            len(scan.lags) == len(ranges) and np.isfinite(scan.lags).all()
        ):
            scan = replace(scan, lags=None)
        if scan.returns is not None and not _is_sound(scan.returns):
            self._dropped["returns that are not numbers"] += 1
            scan = replace(scan, returns=None)
        # Nearly every scan is sound, and these sums show that quicker than a look at each value.
        listed = ranges.tolist()
        sound = sum(listed) < MAX_RANGE and bearings.dot(bearings) < MAX_BEARING**2
        if sound and min(listed, default=1.0) > MIN_RANGE:
            return AssembledScan(scan, np.arange(len(listed)), taken)
        usable = (ranges > MIN_RANGE) & (ranges < MAX_RANGE) & (np.abs(bearings) < MAX_BEARING)
        indices = usable.nonzero()[0]
        if len(indices) == len(ranges):
            return AssembledScan(scan, indices, taken)
        self._dropped["detection that is not a number"] += len(ranges) - len(indices)
        return AssembledScan(scan, np.arange(len(ranges)), taken).only(indices)

    def _view(self, turn: AssembledScan, time: float) -> DeskewedScan:
        settings, mounting, scan, blocked = self.settings, self.mounting, turn.scan, turn.blocked
        bearings, (first, span, reach) = scan.bearings, self._lidar.coverage(scan)
        if mounting.upside_down:
            bearings, first = -bearings, -first - span
            blocked = None if blocked is None else blocked.conj()
        return DeskewedScan(
            time,
            scan.ranges * settings.range_scale + settings.range_offset,
            bearings + mounting.yaw,
            None if scan.ids is None else self._labels(scan.ids),
            turn.indices,
            mounting,
            Coverage(first + mounting.yaw, span, reach),
            settings.max_range,
            scan.returns,
            scan.bright,
            scan.frame,
            blocked=None if blocked is None else blocked * cmath.rect(1.0, mounting.yaw),
        )

    def _labels(self, ids: Floats) -> Indices | None:
        """None for a detector that has yet to name anything."""
        labels = [
            self._index_of.get(i, NO_LANDMARK) if i >= 0 else ANY_LANDMARK for i in ids.tolist()
        ]
        self._names = self._names or any(label != ANY_LANDMARK for label in labels)
        return np.array(labels, dtype=np.intp) if self._names else None


def _is_sound(returns: Returns) -> bool:
    size = np.vdot(returns.points, returns.points).real
    angles = 0 < returns.step < math.tau and 0 <= returns.span < 2 * math.tau
    limits = abs(returns.first) < MAX_BEARING and returns.reach >= 0
    return bool(angles and limits and size < MAX_RANGE**4)


def _number(name: str) -> float | None:
    try:
        return float(name)
    except ValueError:
        return None
