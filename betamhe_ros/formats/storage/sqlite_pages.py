"""What can be saved of a rosbag2 SQLite3 file that is cut short or damaged.

SQLite is no help there. By its version it refuses the file, or fills a page that is cut with
zeros and passes them on as a message. It also loses every row whose parent page lies beyond the
cut. So the whole pages are read here, as https://sqlite.org/fileformat2.html describes them.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from betamhe_ros.formats.storage.contents import (
    BLOCK_BYTES,
    Contents,
    DamageError,
    Record,
    Topic,
    read_span,
)

_HEADER = struct.Struct(">16xH2xB7xII")  # page size, its unused end, pages, first list of free ones
_PAGE_SIZES = tuple(2**power for power in range(9, 17))
_TABLE_LEAF = 13  # the first byte of a page that holds rows
_NUMBER_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # in bytes, by a value's serial type

_Row = list[int | str | bytes | None]


class Pages:
    def __init__(self, path: Path) -> None:
        header = read_span(path, 0, _HEADER.size).ljust(_HEADER.size, b"\0")
        size, unused, promised, self._first_free = _HEADER.unpack(header)
        self._path = path
        self._size = _PAGE_SIZES[-1] if size == 1 else size
        if self._size not in _PAGE_SIZES:
            raise DamageError("its header is damaged")
        self._usable = self._size - unused
        self._count, rest = divmod(path.stat().st_size, self._size)
        self.cut = bool(rest) or self._count < promised
        self.ends_in_zeros = self._is_blank(self._count)

    def salvage(self, contents: Contents) -> bool:
        """Index every message that is whole. False if not even a topic is left."""
        if self.ends_in_zeros:  # where writes never arrived; those may begin in mid-page
            while self._is_blank(self._count):
                self._count -= 1
            self._count -= 1
        free = self._free()
        used = [number for number in range(2, self._count + 1) if number not in free]
        topics = dict(self._topics(used))
        step = BLOCK_BYTES // self._size
        for start in range(0, len(used), step):
            contents.add(self._path, partial(self._messages, used[start : start + step], topics))
        return bool(topics)

    # A page does not say which table it belongs to, but the types of its rows do.
    def _topics(self, numbers: Iterable[int]) -> Iterator[tuple[int, Topic]]:
        with self._path.open("rb") as file:
            for number in numbers:
                for key, row in self._rows(file, number):
                    match row:
                        case [None, str(name), str(kind), "cdr", *_]:
                            yield key, Topic.of(name, kind, "cdr")
                        case [None, int(), *_]:
                            break

    def _messages(self, numbers: Iterable[int], topics: Mapping[int, Topic]) -> Iterator[Record]:
        with self._path.open("rb") as file:
            for number in numbers:
                for _, row in self._rows(file, number):
                    match row:
                        case [None, int(topic), int(received), bytes(data)] if topic in topics:
                            yield received, topics[topic], data

    def _rows(self, file: BinaryIO, number: int) -> Iterator[tuple[int, _Row]]:
        """The whole rows of a page, each with its key."""
        page = self._page(file, number)
        if page[0] != _TABLE_LEAF:
            return
        for cell in range(int.from_bytes(page[3:5], "big")):
            with suppress(LookupError, ValueError, struct.error):
                size, at = _varint(page, struct.unpack_from(">H", page, 8 + 2 * cell)[0])
                key, at = _varint(page, at)
                yield key, _values(self._payload(file, page[at:], size))

    def _payload(self, file: BinaryIO, cell: bytes, size: int) -> bytes:
        """A long row starts in its cell, and goes on in a chain of pages."""
        most = self._usable - 35
        least = (self._usable - 12) * 32 // 255 - 23
        if size <= most:
            return cell[:size]
        chained, extra = divmod(size - least, self._usable - 4)
        local = least + extra
        if local > most:
            local = least
            chained = chained + 1
        if chained > self._count:
            raise ValueError("the row is longer than the file")
        pieces = [cell[:local]]
        (number,) = struct.unpack_from(">I", cell, local)
        for _ in range(chained):
            page = self._page(file, number)
            pieces.append(page[4:])
            (number,) = struct.unpack_from(">I", page)
        return b"".join(pieces)[:size]

    def _free(self) -> set[int]:
        """The pages that are not in use, and may hold rows that were deleted."""
        free: set[int] = set()
        number = self._first_free
        with self._path.open("rb") as file, suppress(LookupError, struct.error):
            while number not in free:
                page = self._page(file, number)
                following, count = struct.unpack_from(">II", page)
                free.update((number, *struct.unpack_from(f">{count}I", page, 8)))
                number = following
        return free

    def _page(self, file: BinaryIO, number: int) -> bytes:
        if not 1 <= number <= self._count:
            raise IndexError("the page is not in the file")
        file.seek((number - 1) * self._size)
        return file.read(self._usable)

    def _is_blank(self, number: int) -> bool:
        offset = (number - 1) * self._size
        return number > 1 and read_span(self._path, offset, self._size) == bytes(self._size)


def _values(payload: bytes) -> _Row:
    """A row is a list of serial types, which give each value's type and size, then the values."""
    values: _Row = []
    header_size, at = _varint(payload, 0)
    end = header_size
    while at < header_size:
        serial, at = _varint(payload, at)
        start = end
        end = end + (_NUMBER_SIZES[serial] if serial < 12 else (serial - 12) // 2)
        if end > len(payload):
            raise ValueError("the row ends early")
        data = payload[start:end]
        if serial >= 12:
            values.append(data.decode() if serial % 2 else data)
        elif 1 <= serial <= 6:
            values.append(int.from_bytes(data, "big", signed=True))
        else:
            values.append({8: 0, 9: 1}.get(serial))
    return values


def _varint(data: bytes, start: int) -> tuple[int, int]:
    """A number of one to nine bytes, and where it ends."""
    value = 0
    for at in range(start, start + 8):
        value = value << 7 | data[at] & 0x7F
        if data[at] < 0x80:
            return value, at + 1
    return value << 8 | data[start + 8], start + 9
