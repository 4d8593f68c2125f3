"""Occupancy grids as `nav_msgs/OccupancyGrid`, in rclpy's classes or in rosbags'."""

from __future__ import annotations

from typing import Any

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.formats.grid_images import check_size
from betamhe_ros.formats.grids import cells_of, checked_grid
from betamhe_ros.formats.ros.message_writer import MessageWriter
from betamhe_ros.formats.ros.messages import read_pose
from betamhe_ros.localization.grid import OCCUPIED, Grid

_CELLS = cells_of(np.arange(256)).tobytes()  # for each byte of a message's data


def read_occupancy_grid(message: Any) -> Grid:
    """The same grid as `read_grid` gives for the file that map_server made the message from."""
    info = message.info
    data = np.asarray(message.data, np.int8)
    try:
        check_size(info.width, info.height)
        if len(data) != info.width * info.height:
            raise InputError(f"it has {len(data):,} values for {info.width} × {info.height} cells")
        cells = np.frombuffer(bytearray(data.data).translate(_CELLS), np.int8)
        return checked_grid(cells.reshape(info.height, -1), info.resolution, read_pose(info.origin))
    except InputError as error:
        raise InputError(f"the grid in the message: {error}") from None


def occupancy_grid(write: MessageWriter, grid: Grid, time: float, frame: str) -> Any:
    """The message that map_server would publish for the files of `write_grid`."""
    height, width = grid.cells.shape
    occupancies = np.where(grid.cells == OCCUPIED, np.int8(100), grid.cells)
    return write.types("nav_msgs/msg/OccupancyGrid")(
        header=write.header(time, frame),
        info=write.types("nav_msgs/msg/MapMetaData")(
            map_load_time=write.stamp(time),
            resolution=float(grid.resolution),
            width=width,
            height=height,
            origin=write.pose(grid.origin),
        ),
        data=write.sequence(occupancies.ravel()),
    )
