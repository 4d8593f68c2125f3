"""MCAP files: by their summary if they have one, else by walking their records."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Schema

from betamhe_ros.formats.storage.compression import MAX_CHUNK_BYTES, decompress
from betamhe_ros.formats.storage.contents import (
    BLOCK_BYTES,
    Block,
    Contents,
    DamageError,
    Record,
    Topic,
    read_span,
)

MAGIC = b"\x89MCAP0\r\n"

_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, receive time
_CHUNK = struct.Struct("<24xII")  # checksum, length of the compression's name
_MALFORMED = (McapError, struct.error, ValueError, OverflowError, MemoryError, StopIteration)


def index_mcap(path: Path, contents: Contents) -> None:
    file = _McapFile(path)
    if not file.index_by_summary(contents):
        file.index_by_walking(contents)


class _McapFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._types: dict[int, str] = {}  # by schema
        self._topics: dict[int, Topic] = {}  # by channel

    def index_by_summary(self, contents: Contents) -> bool:
        """False if there is no summary, or one that leaves something out."""
        try:
            with self._path.open("rb") as file:
                summary = SeekingReader(file, record_size_limit=MAX_CHUNK_BYTES).get_summary()
        except (*_MALFORMED, OSError):
            return False
        if not (summary and summary.statistics and summary.chunk_indexes and summary.schemas):
            return False
        counts = summary.statistics.channel_message_counts
        if not counts or not counts.keys() <= summary.channels.keys():
            return False
        for definitions in (summary.schemas, summary.channels):
            for definition in definitions.values():
                self._define(definition)
        for channel, count in counts.items():
            contents.counts[self._topics[channel]] += count
        for chunk in summary.chunk_indexes:
            channels = chunk.message_index_offsets.keys() & self._topics.keys() or self._topics
            topics = frozenset(self._topics[channel] for channel in channels)
            load = partial(self._load, chunk.chunk_start_offset, chunk.chunk_length)
            contents.blocks.append(
                Block(self._path, chunk.message_start_time, chunk.message_end_time, topics, load)
            )
        return True

    def index_by_walking(self, contents: Contents) -> None:
        size = self._path.stat().st_size
        start = len(MAGIC)
        offset = len(MAGIC)
        opcode = 0  # which is also what a power loss leaves in place of unwritten records
        with self._path.open("rb") as file:
            while offset + _RECORD.size <= size:
                file.seek(offset)
                opcode, length = _RECORD.unpack(file.read(_RECORD.size))
                if opcode in (0, Opcode.DATA_END, Opcode.FOOTER):
                    break
                offset += _RECORD.size + length
                if opcode == Opcode.CHUNK or offset - start >= BLOCK_BYTES:
                    contents.add(self._path, partial(self._load, start, offset - start))
                    start = offset
        contents.add(self._path, partial(self._load, start, offset - start))
        if opcode not in (Opcode.DATA_END, Opcode.FOOTER):
            contents.warn_cut_short(self._path)

    def _load(self, offset: int, size: int) -> Iterator[Record]:
        try:
            yield from self._records(read_span(self._path, offset, min(size, MAX_CHUNK_BYTES)))
        except _MALFORMED:
            raise DamageError("a malformed record") from None

    def _records(self, data: bytes, in_chunk: bool = False) -> Iterator[Record]:
        """The messages in a run of records, the last of which may be cut."""
        end = 0
        size = len(data)
        topics = self._topics
        message_opcode = int(Opcode.MESSAGE)  # a plain number is quicker to compare
        while end + _RECORD.size <= size:
            opcode, length = _RECORD.unpack_from(data, end)
            start = end + _RECORD.size
            end = start + length
            if opcode == Opcode.CHUNK and not in_chunk:
                yield from self._records(_unpacked(data[start:end], end <= size), in_chunk=True)
            elif end > size or not opcode:
                return
            elif opcode == message_opcode:
                channel, received = _MESSAGE.unpack_from(data, start)
                if channel in topics:
                    yield received, topics[channel], data[start + _MESSAGE.size : end]
            elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
                kind = Schema if opcode == Opcode.SCHEMA else Channel
                self._define(kind.read(ReadDataStream(io.BytesIO(data[start:end]))))

    def _define(self, record: Schema | Channel) -> None:
        if isinstance(record, Schema):
            self._types[record.id] = record.name
        else:
            type_name = self._types.get(record.schema_id, "")
            topic = Topic.of(record.topic, type_name, record.message_encoding)
            self._topics.setdefault(record.id, topic)


def _unpacked(chunk: bytes, whole: bool) -> bytes:
    """The records in a chunk. Only a whole one can be held to its checksum."""
    if not whole and len(chunk) < _CHUNK.size:
        return b""
    checksum, length = _CHUNK.unpack_from(chunk)
    start = _CHUNK.size + length + 8
    if not whole and len(chunk) < start:
        return b""
    (size,) = struct.unpack_from("<Q", chunk, start - 8)
    records = decompress(chunk[start : start + size], chunk[_CHUNK.size : start - 8].decode())
    if whole and checksum and zlib.crc32(records) != checksum:
        raise DamageError("a chunk fails its checksum")
    return records
