"""A map with a time slider, drawn by the browser. `viewer.js` says what data it takes."""

from __future__ import annotations

import base64
import io
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.localization.grid import UNKNOWN, Grid

_SCRIPTS = ("canvas.js", "plane.js", "layers.js", "timeline.js", "viewer.js")
_GREYS = (236, 239, 243, 255, 255, 255, 96, 108, 123)  # of unknown, free and occupied cells
_MOST_CELLS = 6000  # along a side of a grid's picture
_MOST_BYTES = 1_000_000  # of that picture


def viewer_sources() -> dict[str, str]:
    """The viewer's markup, style and script."""

    def read(*names: str) -> str:
        return "\n".join(Path(__file__).with_name(name).read_text("utf-8") for name in names)

    return {"markup": read("viewer.html"), "style": read("viewer.css"), "script": read(*_SCRIPTS)}


def packed(values: ArrayLike, kind: str = "f4") -> dict[str, str]:
    """Numbers that the script reads as a typed array. A complex one becomes two."""
    array = np.asarray(values)
    if np.iscomplexobj(array):
        array = np.stack([array.real, array.imag], axis=-1)
    with np.errstate(over="ignore"):
        data = array.astype("<" + kind).tobytes()
    return {"packed": kind, "data": base64.b64encode(data).decode()}


def grid_picture(grid: Grid, origin: complex) -> dict[str, object]:
    """The grid as an image, made coarser if it is large. A wall survives that."""
    from PIL import Image

    cells = grid.cells
    size = grid.resolution
    while True:
        if max(cells.shape) <= _MOST_CELLS:
            image = Image.fromarray((cells - UNKNOWN).astype(np.uint8))
            file = io.BytesIO()
            image.putpalette(_GREYS)
            image.save(file, "png")
            if file.tell() <= _MOST_BYTES:
                break
        for axis in (0, 1):
            cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], 2), axis)
        size *= 2
    corner = grid.origin.position - origin
    return {
        "image": "data:image/png;base64," + base64.b64encode(file.getvalue()).decode(),
        "pose": [corner.real, corner.imag, grid.origin.yaw],
        "cell": size,
    }
