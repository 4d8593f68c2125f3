"""Picks the vehicle's own links out of a flood on /tf, without deserializing the rest."""

from __future__ import annotations

import struct
import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from betamhe_ros.nodes.base import KEPT_OF_A_FLOOD, Taken

_LONGEST_SIFTING = 0.01  # s of CPU time; of a larger flood only the newest part is looked at

# The layout of a TFMessage in CDR, in bytes
_HEADER = 4  # its first two bytes name the encoding, and alignment counts from its end
_STAMP = 8
_LENGTH = 4  # of a sequence or a string
_DOUBLE = 8
_TRANSFORM = 7 * _DOUBLE
_LENGTH_READERS = {b"\0\0": struct.Struct(">I"), b"\0\1": struct.Struct("<I")}  # by encoding


def sift(serialized: Sequence[Taken], frames: Collection[str]) -> list[Taken]:
    """Keep the newest few messages about each of `frames`, in their order."""
    names = {frame.encode() for frame in frames}
    deadline = time.thread_time() + _LONGEST_SIFTING
    counts: Counter[bytes] = Counter()
    kept = []
    for taken in reversed(serialized):
        if any(name in taken.message for name in names):  # this is quicker than to parse it
            children = _named_children(taken.message, names)
            if any(counts[child] < KEPT_OF_A_FLOOD for child in children):
                counts.update(children)
                kept.append(taken)
        if time.thread_time() > deadline:
            break
    return kept[::-1]


def _named_children(data: bytes, names: set[bytes]) -> set[bytes]:
    try:
        return names.intersection(child_frames(data))
    except (KeyError, struct.error):  # an encoding that only DDS can read
        return {name for name in names if name in data}


def child_frames(data: bytes) -> Iterator[bytes]:
    """Read the `child_frame_id` of each transform in a serialized `TFMessage`."""
    read_length = _LENGTH_READERS[data[:2]].unpack_from
    (count,) = read_length(data, _HEADER)
    offset = _HEADER + _LENGTH
    for _ in range(count):
        offset += _STAMP
        (parent_length,) = read_length(data, offset)
        offset = _aligned(offset + _LENGTH + parent_length, _LENGTH)
        (child_length,) = read_length(data, offset)
        offset += _LENGTH
        yield data[offset : offset + child_length].rstrip(b"\0").lstrip(b"/")
        offset = _aligned(offset + child_length, _DOUBLE) + _TRANSFORM


def _aligned(offset: int, size: int) -> int:
    return offset + (_HEADER - offset) % size
