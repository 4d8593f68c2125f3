"""The image of a grid, as whichever program saved it last: how bright each pixel is."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.errors import InputError

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_CELLS = 100_000_000  # 500 × 500 m at 5 cm
WHITE = 255

_FORMATS = ("PNG", "BMP", "JPEG", "TIFF", "GIF", "PPM")
_STRIP = 2**18  # pixels that are converted at once: they fit in the processor's cache
_COMMENT = rb"#[^\r\n]*"
_NETPBM = re.compile(rb"P([2356])" + 3 * (rb"(?:\s|%s[\r\n])+(\d{1,18})" % _COMMENT) + rb"\s")
_LONGEST_HEADER = 2**16  # bytes
_LONGEST_SAMPLE = 16  # bytes of text, padding and comments included


def check_size(width: int, height: int) -> None:
    if not 0 < width * height <= MAX_CELLS:
        advice = "; crop it, or save it at a coarser resolution" if width * height else ""
        raise InputError(
            f"it has {width:,} × {height:,} cells, and must have 1 to {MAX_CELLS:,}{advice}"
        )


def read_image(path: Path, values: NDArray[np.int8], clear: int | None) -> NDArray[np.int8]:
    """`values[shade]` for each pixel, from the bottom row up. Shades run from 0 to `WHITE`.

    A pixel that is not opaque gives `clear`, unless that is None.
    """
    table = values.tobytes()
    with _refusing_damage(path), path.open("rb") as file:
        image = _opened(file)
        width, height = image.size
        cells = np.empty((height, width), np.int8)
        rows = max(_STRIP // width, 1)
        for top in range(0, height, rows):
            shades, opaque = _shades(image.crop((0, top, width, min(top + rows, height))))
            strip = cells[::-1][top : top + rows]
            strip[:] = np.frombuffer(shades.translate(table), np.int8).reshape(strip.shape)
            if opaque is not None and clear is not None:
                strip[~opaque] = clear
    return cells


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow's own, about a size that we allow
            yield
    except InputError as error:
        raise InputError(f"its image {path}: {error}") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:  # as Pillow's decoders raise
        cause = getattr(error, "strerror", None) or f"it is damaged ({error})"
        raise InputError(f"cannot read its image {path}: {cause}") from None


def _opened(file: BinaryIO) -> Image:
    """The size is checked before any pixel is decoded."""
    from PIL import Image

    if header := _NETPBM.match(file.read(_LONGEST_HEADER)):
        file.seek(header.end())
        return Image.fromarray(_netpbm_pixels(file, *map(int, header.groups())))
    try:
        image = Image.open(file, formats=_FORMATS)
    except Image.UnidentifiedImageError:
        raise InputError("it is not a PGM, PNG, BMP, JPEG, TIFF or GIF image") from None
    except Image.DecompressionBombError:
        raise InputError(f"it has more cells than the limit of {MAX_CELLS:,}") from None
    check_size(*image.size)
    if image.mode == "F":
        raise InputError("its pixels are floating-point numbers; save it with 8 or 16 bits")
    return image


def _netpbm_pixels(
    file: BinaryIO, kind: int, width: int, height: int, white: int
) -> NDArray[np.uint8]:
    """Pillow before 9.2 reads no text PGM and ignores its white. Later ones do both, but slowly."""
    check_size(width, height)
    if not 0 < white < 2**16:
        raise ValueError(f"its header gives {white} for white")
    shape = (height, width) if kind in (2, 5) else (height, width, 3)
    count = int(np.prod(shape))
    if kind in (2, 3):
        text = re.sub(_COMMENT, b"", file.read(_LONGEST_HEADER + count * _LONGEST_SAMPLE))
        samples = np.fromstring(text, np.uint16, sep=" ")[:count]
    else:
        samples = np.fromfile(file, ">u2" if white > WHITE else "u1", count)
    if len(samples) < count:
        raise ValueError(f"it ends after {len(samples):,} of {count:,} values")
    return _to_bytes(samples, white).reshape(shape)


def _shades(image: Image) -> tuple[bytes, NDArray[np.bool_] | None]:
    """A byte for each pixel, and which are opaque if not all need be."""
    clear = image.info.get("transparency")
    if image.mode.startswith("I"):  # 16 bits, which Pillow's own conversion would clip
        samples = np.asarray(image)
        return _to_bytes(samples, 2**16 - 1).tobytes(), None if clear is None else samples != clear
    if clear is None and "A" not in image.getbands():
        return image.convert("L").tobytes(), None
    image = image.convert("RGBA")
    return image.convert("L").tobytes(), np.asarray(image.getchannel("A")) == WHITE


def _to_bytes(samples: NDArray[np.integer], white: int) -> NDArray[np.uint8]:
    if white == WHITE:
        return samples.astype(np.uint8, copy=False)
    shades = np.rint(np.linspace(0, WHITE, white + 1)).astype(np.uint8)
    return shades[samples.clip(0, white)]
