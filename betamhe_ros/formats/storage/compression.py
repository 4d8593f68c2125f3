"""Decompression that gives what it can of a stream whose end is missing."""

from __future__ import annotations

import bz2
import io
from pathlib import Path
from typing import IO

import lz4.frame
import zstandard

from betamhe_ros.formats.storage.contents import BLOCK_BYTES, DamageError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_CHUNK_BYTES = 2**30  # unpacked; recorders write chunks of about 1 MiB


def decompress(data: bytes, compression: str) -> bytes:
    if compression in ("", "none"):
        return data
    unpacked = io.BytesIO()
    _unpack(io.BytesIO(data), unpacked, compression, MAX_CHUNK_BYTES)
    return unpacked.getvalue()


def decompress_file(source: Path, target: Path) -> None:
    """For rosbag2's compression by file, which is always zstd."""
    with source.open("rb") as packed, target.open("wb") as unpacked:
        _unpack(packed, unpacked, "zstd", None)


def _unpack(packed: IO[bytes], unpacked: IO[bytes], compression: str, limit: int | None) -> None:
    if compression == "zstd":
        read = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True).read1
    elif compression in ("lz4", "bz2"):
        read = (lz4.frame.LZ4FrameFile if compression == "lz4" else bz2.BZ2File)(packed).read1
    else:
        raise DamageError(f"unknown compression {compression[:20]!r}")
    while True:
        try:
            piece = read(BLOCK_BYTES)
        except EOFError:
            return
        except (zstandard.ZstdError, RuntimeError, OSError):
            raise DamageError(f"bad {compression} data") from None
        if not piece:
            return
        unpacked.write(piece)
        if limit and unpacked.tell() > limit:
            raise DamageError(f"a chunk unpacks to more than the limit of {limit // 2**30} GiB")
