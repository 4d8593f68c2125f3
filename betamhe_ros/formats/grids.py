"""Occupancy grids in map_server's format: a YAML file that names an image.

A file is read as map_server reads it from Jazzy on. Each pixel becomes the occupancy that
map_server would publish, so that a grid is the same from its file and from its topic.
"""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.declaration import Setting
from betamhe_ros.errors import InputError
from betamhe_ros.formats.disk.text import read_text
from betamhe_ros.formats.disk.yaml_text import load_yaml
from betamhe_ros.formats.grid_images import WHITE, read_image
from betamhe_ros.limits import MAX_COORDINATE
from betamhe_ros.localization.grid import FREE, OCCUPIED, UNKNOWN, Grid
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import LocalizerSettings

GRID_FILE = "grid.yaml"
GRID_IMAGE = "grid.pgm"

_MAX_BYTES = 2**20
_IMAGE_SUFFIXES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff", ".gif")
_REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_RESOLUTION = Setting(0.05, "The side of a cell.", "m", 0.001, 10.0)
_ORIGIN = Setting((), "x, y and yaw.", "m,m,rad", -MAX_COORDINATE, MAX_COORDINATE, length=3)
_THRESHOLD = Setting(0.5, "An occupancy.", "", 0.0, 1.0)
_MODE = Setting("trinary", "How a pixel is read.", choices=("trinary", "scale", "raw"))
_TRUE = ("true", "yes", "y", "on")
_FALSE = ("false", "no", "n", "off")
# Occupancies in per cent. Between certain ones, these decide, as they do in Nav2's map_saver.
_FREE_UP_TO = 25
_OCCUPIED_FROM = 65
_SHADES = {UNKNOWN: 205, FREE: 254, OCCUPIED: 0}  # as map_saver draws them


@dataclass(frozen=True)
class _Description:
    """What the YAML file says."""

    image: Path
    resolution: float
    origin: Pose
    negate: bool
    occupied_thresh: float
    free_thresh: float
    mode: str

    def occupancies(self) -> NDArray[np.integer]:
        """For each shade, from 0 to 100, or anything else if it is unknown."""
        shades = np.arange(WHITE + 1)
        if self.mode == "raw":
            return shades
        darkness = (shades if self.negate else WHITE - shades) / WHITE
        limits = self.free_thresh, self.occupied_thresh
        between = np.interp(darkness, limits, (0, 100)).round() if self.mode == "scale" else -1
        certain = [darkness <= self.free_thresh, darkness >= self.occupied_thresh]
        return np.select(certain, [0, 100], between).astype(int)


def read_grid(path: str | Path) -> Grid:
    path = Path(path).expanduser()
    said = _read_description(path)
    with _naming(path):
        clear = None if said.mode == "raw" else UNKNOWN
        cells = read_image(said.image, cells_of(said.occupancies()), clear)
        return checked_grid(cells, said.resolution, said.origin)


def load_grid(settings: LocalizerSettings) -> Grid | None:
    """The grid that the settings name, if they name one."""
    return read_grid(settings.grid_file) if settings.grid_file else None


def grid_inputs(settings: LocalizerSettings) -> tuple[Path, ...]:
    """The files that `load_grid` reads, which no result may replace: the YAML and its image."""
    if not settings.grid_file:
        return ()
    path = Path(settings.grid_file).expanduser()
    return path, _read_description(path).image


def image_name(name: str) -> str:
    """Of the image that is written with the YAML file `name`."""
    return str(Path(name).with_suffix(".pgm"))


def write_grid(folder: Path, grid: Grid, name: str = GRID_FILE) -> None:
    """Write a YAML file and its image into a folder, such as that of `output_folder`."""
    for file, data in grid_contents(grid, name).items():
        (folder / file).write_bytes(data)


def grid_contents(grid: Grid, name: str = GRID_FILE) -> dict[str, bytes]:
    """What `write_grid` writes, by the name of the file."""
    height, width = grid.cells.shape
    shades = np.empty(grid.cells.shape, np.uint8)
    for cell, shade in _SHADES.items():
        shades[grid.cells[::-1] == cell] = shade
    resolution, x, y, yaw = (
        np.format_float_positional(float(number), trim="0")  # YAML takes 1e-05 for text
        for number in (grid.resolution, *grid.origin)
    )
    description = (
        f"image: {image_name(name)}\nmode: trinary\nresolution: {resolution}\n"
        f"origin: [{x}, {y}, {yaw}]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    header = f"P5\n{width} {height}\n{WHITE}\n"
    return {name: description.encode(), image_name(name): header.encode() + shades.tobytes()}


def cells_of(occupancies: NDArray[np.integer]) -> NDArray[np.int8]:
    """What occupancies in per cent mean. One outside 0 to 100 is unknown."""
    free = (occupancies >= 0) & (occupancies <= _FREE_UP_TO)
    occupied = (occupancies >= _OCCUPIED_FROM) & (occupancies <= 100)
    return np.select([free, occupied], [FREE, OCCUPIED], UNKNOWN).astype(np.int8)


def checked_grid(cells: NDArray[np.int8], resolution: float, origin: Pose) -> Grid:
    """A grid to localize on. A message holds the resolution in 32 bits, so a file gets no more."""
    _RESOLUTION.read("resolution", resolution)
    if cells.max() != OCCUPIED:
        raise InputError("no cell of it is occupied, so it has no walls to localize on")
    return Grid(cells, float(str(np.float32(resolution))), origin)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"the grid {path}: {error}") from None


def _read_description(path: Path) -> _Description:
    if path.suffix.lower() in _IMAGE_SUFFIXES:
        raise InputError(f"the grid {path} is an image; give the YAML file that names it")
    text = read_text(path, "the grid", _MAX_BYTES)
    with _naming(path):
        keys = load_yaml(text)
        _check_keys(keys)
        resolution: Any = _RESOLUTION.read("resolution", keys["resolution"])
        occupied: Any = _THRESHOLD.read("occupied_thresh", keys["occupied_thresh"])
        free: Any = _THRESHOLD.read("free_thresh", keys["free_thresh"])
        if free > occupied:
            raise InputError(f"free_thresh ({free:g}) is above occupied_thresh ({occupied:g})")
        mode = str(_MODE.read("mode", str(keys.get("mode", _MODE.default)).lower()))
        image = _image(path.parent, keys["image"])
        origin = _origin(keys["origin"])
        negate = _negate(keys["negate"])
        return _Description(image, resolution, origin, negate, occupied, free, mode)


def _check_keys(keys: Any) -> None:
    """map_server passes over other keys. So do we, unless one is a key of ours, misspelt."""
    needed = ", ".join(_REQUIRED)
    if not isinstance(keys, dict) or not keys:
        raise InputError(f"it must hold lines of 'key: value' for {needed}")
    absent = [name for name in (*_REQUIRED, "mode") if name not in keys]
    for key in keys:
        if key not in (*_REQUIRED, "mode") and (
            meant := difflib.get_close_matches(key.lower(), absent, n=1, cutoff=0.75)
        ):
            raise InputError(f"there is no key {key!r}; the nearest is {meant[0]!r}")
    if missing := [name for name in absent if name in _REQUIRED]:
        raise InputError(f"it has no {' and no '.join(missing)}; map_server's format has {needed}")


def _image(folder: Path, name: object) -> Path:
    if not isinstance(name, str) or not name:
        raise InputError(f"image must be the name of a file, not {name!r}")
    image = folder / name
    beside = folder / PureWindowsPath(name).name
    try:
        if image.is_file():
            return image
        hint = f"; for the one beside it, write 'image: {beside.name}'" if beside.is_file() else ""
    except OSError as error:
        raise InputError(f"cannot read its image {image}: {error.strerror}") from None
    raise InputError(f"its image {image} {'is no file' if image.exists() else 'is missing'}{hint}")


def _origin(value: object) -> Pose:
    try:
        numbers: Any = _ORIGIN.read("origin", value if isinstance(value, list) else ())
        x, y, yaw = numbers
    except ValueError:
        raise InputError(
            f"origin must be [x, y, yaw], three numbers within ±{MAX_COORDINATE:g}, not {value!r}"
        ) from None
    if abs(yaw) > 2 * math.tau:
        raise InputError(f"the yaw of origin is in radians, and {yaw:g} looks like degrees")
    return Pose(x, y, yaw)


def _negate(value: object) -> bool:
    word = str(value).lower()
    if word in _TRUE + _FALSE:
        return word in _TRUE
    try:
        return bool(Setting(0, "Any but 0 is true.").read("negate", word))
    except InputError:
        raise InputError(f"negate must be 0, 1, false or true, not {value!r}") from None
