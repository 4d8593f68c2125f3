"""Occupancy grids in map_server's format: a YAML file that names an image."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import yaml

from betamhe_ros.localization.geometry import Pose
from betamhe_ros.localization.references.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.localization.settings import LocalizerSettings


def read_grid(path: str | Path) -> Grid:
    from PIL import Image

    path = Path(path)
    keys = yaml.safe_load(path.read_text(encoding="utf-8"))
    occupancy = 1 - np.asarray(Image.open(path.parent / keys["image"]))[::-1] / 255
    cells = np.full(occupancy.shape, UNKNOWN, dtype=np.int8)
    cells[occupancy <= keys["free_thresh"]] = FREE
    cells[occupancy >= keys["occupied_thresh"]] = OCCUPIED
    return Grid(cells, keys["resolution"], Pose(*keys["origin"]))


def load_grid(settings: LocalizerSettings) -> Grid | None:
    """The grid that the settings name, if they name one."""
    return read_grid(settings.grid_file) if settings.grid_file else None
