"""Keeps the last inputs of a configured node, and orders an incident when there is cause."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future

from betamhe_ros.errors import InputError
from betamhe_ros.formats.events import StartPose
from betamhe_ros.formats.incidents import IncidentOrder, RecordedInput, RecordedSweep
from betamhe_ros.formats.site_maps import SiteMaps
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import Localization
from betamhe_ros.nodes.base import BaseNode
from betamhe_ros.nodes.estimator.incidents.history import InputHistory
from betamhe_ros.nodes.estimator.incidents.trigger import Alarm, IncidentTrigger
from betamhe_ros.nodes.estimator.incidents.writing import BackgroundWriter, WriteOutcome
from betamhe_ros.preprocessing.inputs import Detections, Mounting, NoMounting, Scan
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import IncidentSettings, Settings

AFTERMATH = 3.0  # s of inputs that are added after the pose was lost or jumped
_CLOCK_RESET = 1.0  # s; a clock that goes back further has been set, or a bag has begun again


class IncidentRecorder:
    """It does nothing while `incident_dir` is empty.

    `current_settings` gives the settings with which a replay does what the node does now.
    """

    def __init__(
        self,
        node: BaseNode,
        storage: IncidentSettings,
        writer: BackgroundWriter,
        maps: SiteMaps,
        current_settings: Callable[[], Settings],
    ) -> None:
        self._node = node
        self._storage = storage
        self._writer = writer
        self._maps = maps
        self._current_settings = current_settings
        self._history = InputHistory()
        self._trigger = IncidentTrigger()
        self._sweeps_taken = 0
        self._last_stamp = 0.0
        self._pending: Alarm | None = None  # while its aftermath is being recorded
        self._pending_wall_time = 0.0
        self._aftermath = node.every(AFTERMATH, self.save_pending)
        self._aftermath.cancel()
        if initial_pose := current_settings().localizer.initial_pose:
            self._history.pose = Pose(*initial_pose)

    @property
    def is_on(self) -> bool:
        return bool(self._storage.incident_dir)

    @property
    def latest(self) -> WriteOutcome | None:
        return self._writer.latest if self.is_on else None

    def configure(self, storage: IncidentSettings) -> None:
        if not storage.incident_dir:
            self._start_afresh()
            self._history.pose = None
        self._storage = storage

    def change_maps(self, maps: SiteMaps) -> None:
        """An incident holds one set of maps, so the inputs so far are of no more use."""
        self._start_afresh()
        self._maps = maps

    def add(self, item: RecordedInput) -> None:
        if not self.is_on:
            return
        now = self._node.now()
        newest = self._history.newest_time
        if newest is not None and now < newest - _CLOCK_RESET:
            self._start_afresh()
        seconds = self._storage.incident_seconds + (AFTERMATH if self._pending else 0.0)
        self._history.add(item, now, seconds)

    def add_sweep(
        self, sweep: Scan | Detections, mounting: Mounting | NoMounting, found: Localization | None
    ) -> None:
        """`found` is what the localizer made of the sweep, or None if it dropped it."""
        self._sweeps_taken += 1
        if not self.is_on:
            return
        if found is None:
            self.add(RecordedSweep(sweep, mounting, sweep.time, pose=None, covariance=None))
        else:
            self.add(RecordedSweep(sweep, mounting, found.time, found.pose, found.covariance))

    def add_start_pose(self, pose: Pose | None, covariance: Floats | None = None) -> None:
        """None stands for a request to forget the pose."""
        self._trigger.expect_loss()
        self.add(StartPose(self._node.now(), pose, covariance))

    def observe(self, found: Localization) -> None:
        """Take each result, whether of a scan or of dead reckoning."""
        if not self.is_on:
            return
        self._last_stamp = found.time
        trouble = self._trigger.observe(found)
        if trouble:
            self.save_pending()
            self._pending = trouble
            self._pending_wall_time = time.time()
            self._aftermath.reset()

    def save_pending(self) -> None:
        """Save the incident whose aftermath is being recorded, if there is one."""
        self._aftermath.cancel()
        trouble = self._pending
        self._pending = None
        if trouble:
            try:
                self._save(trouble, self._pending_wall_time)
            except InputError as error:
                self._node.get_logger().warning(f"an incident was not saved: {error}")

    def save_now(self) -> Future[WriteOutcome]:
        """Raise `InputError` if there is nothing to save."""
        if not self.is_on:
            raise InputError("the recorder is off; set incident_dir")
        request = Alarm("requested", "save_incident was called", self._last_stamp)
        return self._save(request, time.time())

    def _save(self, trouble: Alarm, wall_time: float) -> Future[WriteOutcome]:
        if not self._history.sweep_count:
            seconds = self._storage.incident_seconds
            raise InputError(f"no scan has been localized on this map in the last {seconds:g} s")
        landmarks = self._maps.landmarks
        order = IncidentOrder(
            cause=trouble.cause,
            reason=trouble.reason,
            stamp=trouble.stamp,
            wall_time=wall_time,
            node=self._node.get_fully_qualified_name(),
            storage=self._storage,
            settings=self._current_settings(),
            landmarks=LandmarkMap(landmarks.ids, landmarks.positions),  # without its search index
            grid=self._maps.grid,
            pose_before=self._history.pose_before,
            is_from_the_start=self._history.sweep_count == self._sweeps_taken,
            inputs=self._history.pickled(),
        )
        return self._writer.submit(order)

    def _start_afresh(self) -> None:
        self.save_pending()
        self._history.clear()
