"""The maps in use: from files, which can be changed for another floor's, and from a topic."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from nav_msgs.msg import OccupancyGrid

from betamhe_ros.errors import InputError
from betamhe_ros.formats.amcl import AMCL
from betamhe_ros.formats.grids import load_grid
from betamhe_ros.formats.maps import load_map
from betamhe_ros.formats.ros.grid_messages import read_occupancy_grid
from betamhe_ros.formats.ros.messages import frame_name
from betamhe_ros.formats.site_maps import SiteMaps
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.base import LAST_LATCHED, BaseNode, Inbox
from betamhe_ros.settings import LocalizerSettings


def read_maps(node: BaseNode, settings: LocalizerSettings) -> SiteMaps:
    """Read the files that the settings name. Raise `InputError` if one cannot be read."""
    landmarks = load_map(settings, lambda text: node.get_logger().warning(text))
    return SiteMaps(landmarks, load_grid(settings))


class MapInput:
    """Gives the localizer its maps, and calls `on_change` whenever they have become others.

    Each grid on the topic replaces the one before, and a bad one leaves that in place.
    """

    def __init__(
        self,
        node: BaseNode,
        localizer: Localizer,
        frame: str,
        *,
        first_only: bool,
        on_change: Callable[[], None],
    ) -> None:
        self._node = node
        self._localizer = localizer
        self._frame = frame_name(frame)
        self._first_only = first_only
        self._on_change = on_change
        self._topic = ""
        self._topic_grid: Grid | None = None  # the last good one
        self._refusal = ""  # of the last grid on the topic
        self.maps = SiteMaps(localizer.landmarks, localizer.grid)
        self.cells = _cell_count(self.grid)  # of the grid in use, or of one being prepared
        if topic := localizer.settings.grid_topic:
            self._topic = Inbox(node, OccupancyGrid, topic, self._on_grid, LAST_LATCHED).topic

    @property
    def grid(self) -> Grid | None:
        return self.maps.grid

    @property
    def awaits_grid(self) -> bool:
        return bool(self._topic) and self.grid is None

    @property
    def problem(self) -> str:
        """Why the topic's last grid is not in use, or that none has come."""
        if self._refusal:
            return f"the last grid on {self._topic} was refused: {self._refusal}"
        if self.awaits_grid:
            return f"no grid on {self._topic} yet, which must be latched"
        return ""

    @property
    def description(self) -> str:
        count = len(self.maps.landmarks)
        parts = [f"a map of {count:,} landmarks"] if count else []
        if self.grid:
            parts.append(described(self.grid))
        elif self._topic:
            parts.append(f"the grid from {self._topic}")
        return " and ".join(parts)

    def change_floor(self, read: SiteMaps) -> None:
        """Take the maps that were read from other files. With no grid, the topic's serves."""
        maps = SiteMaps(read.landmarks, read.grid or self._topic_grid)
        self.cells = _cell_count(maps.grid)
        self._localizer.set_maps(maps.landmarks, maps.grid)
        self.maps = maps
        self._node.get_logger().info(f"changed to {self.description}")
        self._on_change()

    def _on_grid(self, message: OccupancyGrid, _received: float) -> None:
        if self._first_only and self._topic_grid:
            return
        try:
            self._check_frame(frame_name(message.header.frame_id))
            grid = read_occupancy_grid(message)
        except InputError as error:
            self._refusal = str(error)
            raise
        self._refusal = ""
        if self.grid and _are_equal(grid, self.grid):  # map_server sends it on each resume
            self._topic_grid = self.grid
            return
        self._topic_grid = grid
        self.cells = _cell_count(grid)
        self._localizer.set_grid(grid)
        self.maps = SiteMaps(self.maps.landmarks, grid)
        self._node.get_logger().info(f"took {described(grid)} from {self._topic}")
        self._on_change()

    def _check_frame(self, frame: str) -> None:
        if frame in ("", self._frame):
            return
        mismatch = f"its frame is {frame!r}, not {self._frame!r}"
        if self._node.get_name() != AMCL:
            raise InputError(mismatch)
        self._node.get_logger().warning(f"the grid is used all the same, as by AMCL: {mismatch}")


def described(grid: Grid) -> str:
    height, width = grid.cells.shape
    return f"a grid of {width:,} × {height:,} cells of {grid.resolution:g} m"


def _cell_count(grid: Grid | None) -> int:
    return grid.cells.size if grid else 0


def _are_equal(one: Grid, other: Grid) -> bool:
    placed_alike = (one.resolution, one.origin) == (other.resolution, other.origin)
    return placed_alike and np.array_equal(one.cells, other.cells)
