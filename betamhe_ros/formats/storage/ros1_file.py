"""ROS 1 bags, format 2.0. The index at the file's end is not needed, so `.bag.active` reads too."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rosbags.rosbag1.reader import Header, ReaderError, RecordType

from betamhe_ros.formats.ros.messages import NANOSECONDS
from betamhe_ros.formats.storage.compression import MAX_CHUNK_BYTES, decompress
from betamhe_ros.formats.storage.contents import Contents, DamageError, Record, Topic, read_span

MAGIC = b"#ROSBAG V2.0\n"

_INDEX_ENTRY = struct.Struct("<II4x")  # seconds, nanoseconds


class _Entry(NamedTuple):
    """A record's header, and where its data lies."""

    kind: int
    header: Header
    offset: int
    size: int


def index_ros1(path: Path, contents: Contents) -> None:
    topics: dict[int, Topic] = {}  # by connection
    chunks: list[tuple[_Entry, list[_Entry]]] = []  # each with the index records that follow it
    closed = False
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        for entry in _entries(file):
            if entry.kind == RecordType.BAGHEADER and entry.header.get("encryptor"):
                raise DamageError("it is encrypted")
            if entry.kind == RecordType.CHUNK:
                chunks.append((entry, []))
            elif entry.kind == RecordType.IDXDATA and chunks:
                chunks[-1][1].append(entry)
            closed |= entry.kind == RecordType.CHUNK_INFO
    for chunk, index in chunks:
        load = partial(_load, path, chunk, topics)
        # Unpacking is slow. Only a chunk that brings a new connection has to be looked into.
        held = _indexed(path, index, topics) if closed or chunk is not chunks[-1][0] else []
        if held:
            contents.add_known(path, load, held)
        else:
            contents.add(path, load)
    if chunks and not closed:
        contents.warn_cut_short(path)


def _indexed(path: Path, index: list[_Entry], topics: dict[int, Topic]) -> list[tuple[int, Topic]]:
    """What a chunk holds by its index records, or nothing if they do not tell."""
    try:
        return [
            (seconds * NANOSECONDS + nanoseconds, topic)
            for entry in index
            for topic in [topics[entry.header.get_uint32("conn")]]
            for seconds, nanoseconds in _INDEX_ENTRY.iter_unpack(read_span(path, *entry[2:]))
        ]
    except (KeyError, ReaderError, struct.error):
        return []


def _load(path: Path, chunk: _Entry, topics: dict[int, Topic]) -> Iterator[Record]:
    # The chunk that was open when the recorder died still has the size 0.
    packed = read_span(path, chunk.offset, min(chunk.size or MAX_CHUNK_BYTES, MAX_CHUNK_BYTES))
    try:
        data = decompress(packed, chunk.header.get_string("compression"))
        for kind, header, offset, size in _entries(io.BytesIO(data)):
            if offset + size > len(data):
                return
            if kind == RecordType.CONNECTION:
                details = Header.read(io.BytesIO(data[offset - 4 : offset + size]))
                topic = Topic.of(header.get_string("topic"), details.get_string("type"), "ros1")
                topics.setdefault(header.get_uint32("conn"), topic)
            elif kind == RecordType.MSGDATA and (key := header.get_uint32("conn")) in topics:
                yield header.get_time("time"), topics[key], data[offset : offset + size]
    except (ReaderError, ValueError):
        raise DamageError("a malformed record") from None


def _entries(stream: BinaryIO) -> Iterator[_Entry]:
    """The records from here on, up to the first whose header cannot be read."""
    while True:
        try:
            header = Header.read(stream)
            (size,) = struct.unpack("<I", stream.read(4))
            entry = _Entry(header.get_uint8("op"), header, stream.tell(), size)
        except (ReaderError, ValueError, struct.error, MemoryError):
            return
        yield entry
        stream.seek(entry.offset + size)
