"""From a lidar's messages to deskewed scans on the localizer's clock."""

from __future__ import annotations

import cmath
from collections import Counter
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from betamhe_ros.preprocessing.assembled_scan import LONGEST_SWEEP
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.preprocessing.lidar import FilteredScan
from betamhe_ros.preprocessing.odometer import Motion
from betamhe_ros.preprocessing.range_filter import drop_invalid
from betamhe_ros.preprocessing.sensor import NOTABLE_TIME_ERROR, Sensor
from betamhe_ros.preprocessing.timekeeper import Tick, Timekeeper
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.gaussian import outer
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import LocalizerSettings

STAMP_NOISE = 0.2  # of the scan period: how well even a sound stamp tells when its scan was taken
# A time error is known only roughly, and the path may bend, so it is tried at these times its size.
TIME_ERROR_FACTORS = (0.7, 1.4)


class PreparedScan(NamedTuple):
    tick: Tick
    scan: DeskewedScan
    filtered: FilteredScan  # in the lidar's frame


class Skipped(Enum):
    """Why a message gave no scan to localize by."""

    DROPPED = auto()  # The clock refused it.
    UNMOUNTED = auto()  # It is not known where its lidar is on the vehicle.
    SECTOR = auto()  # It is part of a sweep that is not over.
    STRAY_SECTOR = auto()  # The same, with no whole sweep just before it.


class Preprocessor:
    def __init__(
        self,
        landmark_ids: Sequence[str],
        settings: LocalizerSettings,
        dropped: Counter[str],
        on_restart: Callable[[], None],
    ) -> None:
        """`on_restart` is called when the clock has jumped back."""
        self._on_restart = on_restart
        self.timekeeper = Timekeeper(settings, dropped)
        self.sensor = Sensor(landmark_ids, settings, dropped, self.timekeeper.odometer)

    def configure(self, settings: LocalizerSettings) -> None:
        self.timekeeper.configure(settings)
        self.sensor.configure(settings)

    def take(self, detections: Detections) -> PreparedScan | Skipped:
        """Date a message, join it into a sweep, filter that, and move it to the vehicle's frame."""
        timekeeper = self.timekeeper
        lidar = self.sensor.lidar(detections.frame)
        arrival = timekeeper.admit(detections, lidar.continues(detections))
        if arrival is None:
            return Skipped.DROPPED
        if arrival.restarted:
            self._on_restart()
        if self.sensor.problem:
            return Skipped.UNMOUNTED
        sweep = lidar.assemble(drop_invalid(detections, arrival.time, timekeeper.dropped))
        if sweep is None:
            latest = timekeeper.latest
            follows_a_sweep = latest and timekeeper.stamp - latest.stamp <= LONGEST_SWEEP
            return Skipped.SECTOR if follows_a_sweep else Skipped.STRAY_SECTOR
        tick = timekeeper.tick(sweep.time, detections.frame, lidar.deskewer.timing.offset)
        filtered = lidar.filter(sweep, tick.time, self.sensor.mounting)
        return PreparedScan(tick, self.sensor.in_vehicle_frame(filtered.clean, tick.time), filtered)

    def review(
        self,
        prepared: PreparedScan,
        pose: Pose,
        observed: bool,
        misfits: Callable[[Floats], Misfits | None],
    ) -> None:
        """Learn the lidar's timing and the vehicle's body. `Lidar.learn` explains the arguments."""
        self.sensor.lidar(prepared.tick.frame).learn(prepared.filtered, pose, observed, misfits)

    def since_scan(self, time: float) -> Motion | None:
        """Return the motion from the newest scan to `time`, or None if that is the scan's own."""
        latest = self.timekeeper.latest
        if latest is None or time == latest.time:
            return None
        deskewer = self.sensor.lidar(latest.frame).deskewer
        return deskewer.corrected(self.timekeeper.until(time), time - latest.time)

    def stamp_covariance(self, yaw: float) -> Floats:
        """Return what the doubt about the newest stamp adds to a pose with this heading.

        That is the motion in the doubtful time. A time error that the odometry proves is not
        corrected, since either sensor may be the one that is off. A small one often lies with
        the odometry, and so counts only in part.
        """
        latest = self.timekeeper.latest
        if latest is None or not latest.motion.duration:
            return np.zeros((3, 3))
        period = self.timekeeper.clock.period
        share = STAMP_NOISE * period / max(latest.motion.duration, period)
        covariance = _covariance_along(latest.motion.step, yaw, share)
        if time_error := self.sensor.lidar(latest.frame).time_error:
            doubt = time_error * min(abs(time_error) / NOTABLE_TIME_ERROR, 1.0)
            for factor in TIME_ERROR_FACTORS:
                start = latest.time + factor * doubt
                motion = self.timekeeper.odometer.between(start, latest.time)
                covariance += _covariance_along(motion.step, yaw) / len(TIME_ERROR_FACTORS)
        return covariance


def _covariance_along(step: Pose, yaw: float, share: float = 1.0) -> Floats:
    """Return the covariance of an error that is this share of a step, at this heading."""
    shift = step.position * cmath.rect(share, yaw)
    return outer(shift.real, shift.imag, share * step.yaw)
