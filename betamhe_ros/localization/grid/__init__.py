"""The occupancy grid, and localizing against its walls."""

from betamhe_ros.localization.grid.map import FREE, OCCUPIED, UNKNOWN, Grid

__all__ = ["FREE", "OCCUPIED", "UNKNOWN", "Grid"]
