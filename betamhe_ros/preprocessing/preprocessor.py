"""From a lidar's messages to deskewed scans on the localizer's clock."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

from betamhe_ros.preprocessing.assembled_scan import LONGEST_SWEEP
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.preprocessing.lidar import FilteredScan
from betamhe_ros.preprocessing.odometer import Motion
from betamhe_ros.preprocessing.range_filter import drop_invalid
from betamhe_ros.preprocessing.sensor import Sensor
from betamhe_ros.preprocessing.timekeeper import Tick, Timekeeper
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import LocalizerSettings


class PreparedScan(NamedTuple):
    tick: Tick
    scan: DeskewedScan
    filtered: FilteredScan  # in the lidar's frame


class Skipped(Enum):
    DROPPED = auto()
    UNMOUNTED = auto()
    SECTOR = auto()  # of a sweep that is not over
    STRAY_SECTOR = auto()  # the same, with no whole sweep just before it


class Preprocessor:
    def __init__(
        self, landmark_ids: Sequence[str], settings: LocalizerSettings, dropped: Counter[str],
        on_restart: Callable[[], None],
    ) -> None:  # fmt: skip
        """`on_restart` is called when the clock has jumped back."""
        self._on_restart = on_restart
        self.timekeeper = Timekeeper(settings, dropped)
        self.sensor = Sensor(landmark_ids, settings, dropped, self.timekeeper.odometer)

    def configure(self, settings: LocalizerSettings) -> None:
        self.timekeeper.configure(settings)
        self.sensor.configure(settings)

    def take(self, detections: Detections) -> PreparedScan | Skipped:
        timekeeper, sensor = self.timekeeper, self.sensor
        lidar = sensor.lidar(detections.frame)
        arrival = timekeeper.admit(detections, lidar.continues(detections))
        if arrival is None:
            return Skipped.DROPPED
        if arrival.restarted:
            self._on_restart()
        if sensor.problem:
            return Skipped.UNMOUNTED
        sweep = lidar.assemble(drop_invalid(detections, arrival.time, timekeeper.dropped))
        if sweep is None:
            follows = (
                timekeeper.latest and timekeeper.stamp - timekeeper.latest.stamp <= LONGEST_SWEEP
            )
            return Skipped.SECTOR if follows else Skipped.STRAY_SECTOR
        tick = timekeeper.tick(sweep.time, detections.frame, lidar.deskewer.timing.offset)
        filtered = lidar.filter(sweep, tick.time, sensor.mounting)
        return PreparedScan(tick, sensor.in_vehicle_frame(filtered.clean, tick.time), filtered)

    def review(
        self,
        prepared: PreparedScan,
        pose: Pose,
        observed: bool,
        misfits: Callable[[Floats], Misfits | None],
    ) -> None:
        """Learn the lidar's sweep and the vehicle's body. `pose` is in a frame that does not
        jump, and `observed` says whether the lidar itself showed the way there."""
        self.sensor.lidar(prepared.tick.frame).learn(prepared.filtered, pose, observed, misfits)

    def since_scan(self, time: float) -> Motion | None:
        """The motion from the newest scan to a time, if that is another."""
        latest = self.timekeeper.latest
        if latest is None or time == latest.time:
            return None
        deskewer = self.sensor.lidar(latest.frame).deskewer
        return deskewer.corrected(self.timekeeper.until(time), time - latest.time)
