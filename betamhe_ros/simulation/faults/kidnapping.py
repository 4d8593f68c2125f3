"""Kidnapping: a stretch of the drive is cut out, and the gap in the stamps is closed."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

from betamhe_ros.formats.events import PAUSE, SAME_TIME, Event, Sweep, TruePose, stamp_of
from betamhe_ros.preprocessing.inputs import ExternalPose, Mounting, NoMounting, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.simulation.faults.odometry import Splice
from betamhe_ros.simulation.faults.settings import Faults


class _CutStart(NamedTuple):
    """The first scan that is cut out, and where the vehicle was then."""

    scan: Sweep
    pose: Pose


class Kidnapper:
    """The cut ends where the vehicle is far enough from where it began, so the pose does jump."""

    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        self.jumps: list[float] = []  # the new stamp of the first scan after each cut
        self._driven = 0.0  # s since the last jump, without pauses
        self._last_time: float | None = None
        self._cut: _CutStart | None = None
        self._held: list[Event] = []  # what came since the last scan, which may yet be cut
        self._splice = Splice()
        self._stamp_shift = 0.0
        self._receive_shift = 0.0
        self._resumed = -float("inf")  # the old stamp of the scan that ended the last cut

    def take(self, event: Event, pose: Pose | None) -> Iterator[Event]:
        """Yield the events that `event` lets out. `pose` is where the vehicle is believed to be."""
        if not isinstance(event, Sweep):
            self._held.append(event)
            return
        time = stamp_of(event)
        step = time - (self._last_time or time)
        self._last_time = time
        if self._cut is None:
            self._driven += step if 0.0 < step < PAUSE else 0.0
            if self._driven >= self._faults.fault_period and pose is not None and step < PAUSE:
                self._cut = _CutStart(event, pose)
                yield from self._release(before=time)
                return
        elif pose is not None and self._far_enough(pose, self._cut.pose):
            self._resume(event, self._cut.scan)
        else:
            self._keep_what_lasts(time)
            return
        yield from self._release()
        yield self._shifted(event)

    def finish(self) -> Iterator[Event]:
        if self._cut is None:
            yield from self._release()

    def _release(self, before: float = float("inf")) -> Iterator[Event]:
        held = self._held
        self._held = []
        for event in held:
            if isinstance(event, Velocity):
                yield self._shifted(self._splice.apply(event, stamp_of(event) - self._stamp_shift))
            elif (
                not isinstance(event, TruePose | ExternalPose)
                or self._resumed <= event.time + SAME_TIME < before
            ):
                yield self._shifted(event)

    def _far_enough(self, pose: Pose, origin: Pose) -> bool:
        return abs(pose.position - origin.position) >= self._faults.kidnap_distance

    def _keep_what_lasts(self, time: float) -> None:
        """Of all that is cut, a mounting and true poses that ran ahead of the scans still hold."""
        self._drop_velocities()
        mountings = [event for event in self._held if isinstance(event, Mounting | NoMounting)]
        ahead = [
            event for event in self._held if isinstance(event, TruePose) and event.time >= time
        ]
        self._held = [*mountings[-1:], *ahead]

    def _drop_velocities(self) -> None:
        for event in self._held:
            if isinstance(event, Velocity):
                self._splice.drop(event)
        self._held = [event for event in self._held if not isinstance(event, Velocity)]

    def _resume(self, scan: Sweep, first: Sweep) -> None:
        self._resumed = stamp_of(scan)
        self._stamp_shift += stamp_of(scan) - stamp_of(first)
        self._receive_shift += (scan.received or scan.time) - (first.received or first.time)
        self._drop_velocities()
        self.jumps.append(stamp_of(scan) - self._stamp_shift)
        self._cut = None
        self._driven = 0.0

    def _shifted(self, event: Any) -> Event:
        shifts = {"time": self._stamp_shift, "received": self._receive_shift}
        times = {
            name: getattr(event, name) - shift
            for name, shift in shifts.items()
            if getattr(event, name, None)
        }
        return dataclasses.replace(event, **times)
