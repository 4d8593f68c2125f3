"""What every storage format comes down to: blocks of messages that can be loaded one at a time."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import NamedTuple

BLOCK_BYTES = 2**20  # where a format has no chunks of its own, messages are loaded in such runs


class Topic(NamedTuple):
    name: str
    type: str  # such as "sensor_msgs/msg/LaserScan", for ROS 1 too
    encoding: str  # "cdr" or "ros1"

    @classmethod
    def of(cls, name: str, type_name: str, encoding: str) -> Topic:
        """From the spellings of either ROS."""
        if type_name.count("/") == 1:
            type_name = type_name.replace("/", "/msg/")
        return cls("/" + name.lstrip("/"), type_name, encoding)


Record = tuple[int, Topic, bytes]  # the receive time in ns, the topic, the serialized message


class DamageError(Exception):
    """A part of a file cannot be read. The text says why."""


class Block(NamedTuple):
    path: Path
    start: int  # no message in it was received earlier
    end: int  # and none later
    topics: frozenset[Topic]  # it holds no others
    load: Callable[[], Iterable[Record]]


@dataclass
class Contents:
    """The index of a bag. It grows by one entry a block, not one a message."""

    counts: Counter[Topic] = field(default_factory=Counter)
    blocks: list[Block] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, path: Path, load: Callable[[], Iterable[Record]]) -> None:
        """Index a block by reading it."""
        records = self._loaded(path, load)
        self.add_known(path, load, [record[:2] for record in records])

    def add_known(
        self, path: Path, load: Callable[[], Iterable[Record]], held: Collection[tuple[int, Topic]]
    ) -> None:
        """Index a block from the receive time and topic of each of its messages."""
        if held:
            counts = Counter(topic for _, topic in held)
            self.counts.update(counts)
            self.blocks.append(Block(path, min(held)[0], max(held)[0], frozenset(counts), load))

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def warn_cut_short(self, path: Path) -> None:
        self.warn(f"{path.name} is cut short, as by a power loss; using what can be read")

    def records(self, topics: Iterable[Topic], since: float = -math.inf) -> Iterator[Record]:
        """The messages of `topics` by receive time, and in the file's order where times tie.

        Those that were received before `since`, in ns, are left out.
        """
        wanted = frozenset(topics)
        received = itemgetter(0)
        blocks = [block for block in self.blocks if block.topics & wanted and block.end >= since]
        blocks.sort(key=attrgetter("start"))
        limits = [*(block.start for block in blocks[1:]), math.inf]
        waiting: list[Record] = []
        for block, limit in zip(blocks, limits, strict=False):
            loaded = self._loaded(block.path, block.load)
            waiting += [record for record in loaded if record[1] in wanted and record[0] >= since]
            waiting.sort(key=received)
            ready = bisect_right(waiting, limit, key=received)
            yield from waiting[:ready]
            del waiting[:ready]

    def _loaded(self, path: Path, load: Callable[[], Iterable[Record]]) -> list[Record]:
        records: list[Record] = []
        try:
            for record in load():
                records.append(record)
        except DamageError as error:
            self.warn(f"{path.name} is damaged ({error}); using what can be read")
        return records


def read_span(path: Path, offset: int, size: int) -> bytes:
    """Up to `size` bytes: fewer where the file ends."""
    with path.open("rb") as file:
        file.seek(min(offset, end := file.seek(0, 2)))
        return file.read(min(size, end - file.tell()))
