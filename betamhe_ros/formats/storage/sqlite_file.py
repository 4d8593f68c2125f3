"""rosbag2's SQLite3 files. They are only ever opened read-only, and nothing is left beside them."""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from betamhe_ros.formats.storage.contents import BLOCK_BYTES, Contents, DamageError, Record, Topic
from betamhe_ros.formats.storage.sqlite_pages import Pages

MAGIC = b"SQLite format 3\0"

_JOURNALS = ("-wal", "-journal")


def index_sqlite(path: Path, contents: Contents, scratch: Path) -> None:
    path = _with_journal_applied(path, scratch)
    pages = Pages(path)
    sound = Contents()
    try:
        if pages.cut:
            raise DamageError("it is cut short")
        if pages.ends_in_zeros:  # which may be a message's own
            _check(path)
        _index_sound(path, sound)
    except DamageError:
        if not pages.salvage(contents):
            raise
        contents.warn_cut_short(path)
    else:
        contents.counts.update(sound.counts)
        contents.blocks += sound.blocks


def _check(path: Path) -> None:
    with _connected(path) as database:
        if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise DamageError("its end is blank")


def _index_sound(path: Path, contents: Contents) -> None:
    with _connected(path) as database:
        rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
        topics = {key: Topic.of(*map(str, names)) for key, *names in rows}
    held: list[tuple[int, Topic]] = []
    first = 0
    last = 0
    size = 0
    for last, received, topic, length in _rows(path, topics, "length(data)", 0, 2**63 - 1):
        held.append((received, topic))
        size += length
        if size >= BLOCK_BYTES:
            contents.add_known(path, partial(_load, path, topics, first, last), held)
            held = []
            first = last + 1
            size = 0
    contents.add_known(path, partial(_load, path, topics, first, last), held)


def _load(path: Path, topics: Mapping[int, Topic], first: int, last: int) -> Iterator[Record]:
    for _, received, topic, data in _rows(path, topics, "data", first, last):
        if isinstance(data, bytes):
            yield received, topic, data


def _rows(
    path: Path, topics: Mapping[int, Topic], column: str, first: int, last: int
) -> Iterator[tuple[int, int, Topic, Any]]:
    """In the order of writing, which needs no index."""
    query = f"SELECT id, timestamp, topic_id, {column} FROM messages WHERE id BETWEEN ? AND ?"
    with _connected(path) as database:
        for key, received, topic, value in database.execute(query + " ORDER BY id", (first, last)):
            if topic in topics and isinstance(received, int) and value is not None:
                yield key, received, topics[topic], value


@contextmanager
def _connected(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        uri = f"{path.absolute().as_uri()}?immutable=1"
        with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as database:
            yield database
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise DamageError(str(error)) from None


def _with_journal_applied(path: Path, scratch: Path) -> Path:
    """A recorder that dies leaves its last messages in a journal. SQLite folds them into a copy."""
    journals = [path.with_name(path.name + suffix) for suffix in _JOURNALS]
    journals = [journal for journal in journals if journal.is_file() and journal.stat().st_size]
    if not journals:
        return path
    for source in (path, *journals):
        shutil.copyfile(source, scratch / source.name)
    try:
        with closing(sqlite3.connect(scratch / path.name)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.Error:
        return path
    return scratch / path.name
