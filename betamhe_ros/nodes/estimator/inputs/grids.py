"""Grids from a topic. Each replaces the one before, and a bad one leaves that in place."""

from __future__ import annotations

import numpy as np
from nav_msgs.msg import OccupancyGrid

from betamhe_ros.errors import InputError
from betamhe_ros.formats.amcl import AMCL
from betamhe_ros.formats.ros.grid_messages import read_occupancy_grid
from betamhe_ros.formats.ros.messages import frame_name
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localizer import Localizer
from betamhe_ros.nodes.base import LAST_LATCHED, BaseNode, Inbox


class GridInput:
    """`grid` is the one in use. `problem` says why the topic's last one is not, or has not come."""

    def __init__(
        self, node: BaseNode, localizer: Localizer, grid: Grid | None, frame: str, first_only: bool
    ) -> None:
        self._node, self._localizer, self._frame = node, localizer, frame_name(frame)
        self._first_only, self._heard = first_only, False
        self.grid, self.problem = grid, ""
        self.cells = grid.cells.size if grid else 0  # of that grid, or of one being prepared
        if topic := localizer.settings.grid_topic:
            self._topic = Inbox(node, OccupancyGrid, topic, self._on_grid, LAST_LATCHED).topic
            if grid is None:
                self.problem = f"no grid on {self._topic} yet, which must be latched"

    def _on_grid(self, message: OccupancyGrid, _received: float) -> None:
        if self._first_only and self._heard:
            return
        try:
            self._check_frame(frame_name(message.header.frame_id))
            grid = read_occupancy_grid(message)
        except InputError as error:
            self.problem = f"the last grid on {self._topic} was refused: {error}"
            raise
        self._heard, self.problem = True, ""
        if not (self.grid and _are_equal(grid, self.grid)):  # map_server sends it on each resume
            self.cells = grid.cells.size
            self._localizer.set_grid(grid)
            self.grid = grid
            self._node.get_logger().info(f"took {described(grid)} from {self._topic}")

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


def _are_equal(one: Grid, other: Grid) -> bool:
    placed_alike = (one.resolution, one.origin) == (other.resolution, other.origin)
    return placed_alike and np.array_equal(one.cells, other.cells)
