"""Keeps the last published pose in a file, and offers it as the start pose after a restart."""

from __future__ import annotations

import os
import threading
from dataclasses import dataclass
from pathlib import Path

from betamhe_ros.errors import InputError
from betamhe_ros.formats.amcl import Nav2Settings
from betamhe_ros.formats.ros.messages import frame_name
from betamhe_ros.formats.saved_pose import SavedPose, read_saved_pose, write_saved_pose
from betamhe_ros.formats.site_maps import SiteMaps
from betamhe_ros.nodes.base import BaseNode
from betamhe_ros.registration.geometry import Pose

_SHORTEST_PERIOD = 0.01  # s; no lidar gives poses faster


@dataclass(frozen=True, eq=False)
class _PublishedPose:
    stamp: float
    pose: Pose
    maps: SiteMaps


class SavedPoseWriter:
    """Writes from a thread, because a slow disk must delay no pose.

    `problem` says why the last write failed, and is empty once one has worked.
    """

    def __init__(self, node: BaseNode, settings: Nav2Settings, map_frame: str) -> None:
        self._node = node
        self._settings = settings
        self._frame = frame_name(map_frame)
        self._latest: _PublishedPose | None = None
        self._written: _PublishedPose | None = None
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self.problem = ""

    def note(self, stamp: float, pose: Pose, maps: SiteMaps) -> None:
        """Take a pose that has been published on these maps."""
        self._latest = _PublishedPose(stamp, pose, maps)

    def start(self) -> None:
        self._stopping.clear()
        self._thread = threading.Thread(target=self._keep_saving, name="saved pose", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Save the latest pose, and wait until that is done."""
        if self._thread:
            self._stopping.set()
            self._thread.join()
            self._thread = None

    def configure(self, settings: Nav2Settings) -> None:
        was_running = self._thread is not None
        self.stop()
        self._settings = settings
        self._written = None  # the file may be another now
        self.problem = ""
        if was_running:
            self.start()

    def _keep_saving(self) -> None:
        rate = self._settings.save_pose_rate
        if rate <= 0:
            return
        period = min(max(1 / rate, _SHORTEST_PERIOD), threading.TIMEOUT_MAX)
        while not self._stopping.wait(period):
            self._save()
        self._save()

    def _save(self) -> None:
        latest = self._latest
        if latest is None or latest is self._written:
            return
        saved = SavedPose(latest.pose, self._frame, latest.maps.fingerprint)
        try:
            write_saved_pose(saved_pose_path(self._node, self._settings), saved, latest.stamp)
        except InputError as error:
            if str(error) != self.problem:
                self._node.get_logger().warning(str(error))
            self.problem = str(error)
        else:
            self._written = latest
            self.problem = ""


class SavedStart:
    """The pose from the file. It waits for its own maps, which may come later on a topic."""

    def __init__(self, node: BaseNode, map_frame: str) -> None:
        self._node = node
        self._frame = frame_name(map_frame)
        self._waiting: SavedPose | None = None

    def read(self, settings: Nav2Settings) -> None:
        log = self._node.get_logger()
        try:
            path = saved_pose_path(self._node, settings)
            saved = read_saved_pose(path)
        except InputError as error:
            log.warning(f"starting without a saved pose: {error}")
            return
        if frame_name(saved.frame) in ("", self._frame):
            self._waiting = saved
        else:
            log.warning(
                f"starting without a saved pose: the one in {path} is in the frame "
                f"{saved.frame!r}, not {self._frame!r}"
            )

    def take(self, maps: SiteMaps, awaits_grid: bool) -> Pose | None:
        """Give the saved pose, once, if it belongs to these maps."""
        saved = self._waiting
        if saved is None or maps.is_empty:
            return None
        log = self._node.get_logger()
        if saved.map_fingerprint and saved.map_fingerprint != maps.fingerprint:
            if not awaits_grid:
                log.warning("starting without a saved pose: it belongs to another map")
            return None
        self._waiting = None
        x, y, yaw = saved.pose
        log.info(f"starting from the saved pose: x {x:.2f}, y {y:.2f}, yaw {yaw:.2f}")
        return saved.pose

    def discard(self) -> None:
        """Forget the saved pose, because something newer is known."""
        self._waiting = None


def saved_pose_path(node: BaseNode, settings: Nav2Settings) -> Path:
    """Unless a file is named, each node has its own under ROS's home folder."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros")
    own = home / "betamhe_ros" / f"{node.get_fully_qualified_name().lstrip('/')}_saved_pose"
    path = Path(settings.saved_pose_filepath or own)
    try:
        return path.expanduser()
    except RuntimeError:
        raise InputError(f"there is no home folder for {path}; set saved_pose_filepath") from None
