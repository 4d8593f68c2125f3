"""A bag's messages, narrowed to the piece that `--start` and `--end` name."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.messages import NANOSECONDS, stamp_to_seconds
from betamhe_ros.formats.ros.serialization import deserialize
from betamhe_ros.formats.storage import Contents, Topic
from betamhe_ros.formats.time_span import BagClock, BagPiece, TimeSpan, describe_span

MARGIN = 1.0  # s around a piece, in which the motion, TF and the truth are read too


class BagWindow:
    """Without a piece, it holds the whole bag. Times are in seconds on the recorder's clock."""

    def __init__(self, contents: Contents, piece: BagPiece | None, velocity_timeout: float) -> None:
        self._contents = contents
        self._piece = piece
        self._lead_in = max(MARGIN, velocity_timeout)  # a command from that early still holds
        self.span = piece.within(self.extent) if piece else TimeSpan()

    @cached_property
    def extent(self) -> TimeSpan:
        """When the bag's first and last messages, of any topic, were received."""
        first = next(self._contents.records(self._contents.counts), (0,))[0]
        last = max((block.end for block in self._contents.blocks), default=0)
        return TimeSpan(first / NANOSECONDS, last / NANOSECONDS)

    def records(
        self, topics: Iterable[Topic], since: float | None = None
    ) -> Iterator[tuple[float, Topic, bytes]]:
        """Give the messages from a little before the piece, or `since`, to a little after it."""
        first = (self.span.start if since is None else since) - self._lead_in
        for nanoseconds, topic, data in self._contents.records(topics, first * NANOSECONDS):
            received = nanoseconds / NANOSECONDS
            if received > self.span.end + MARGIN:
                return
            yield received, topic, data

    def holds(self, message: Any, received: float) -> bool:
        """Say whether a message with a header belongs to the piece itself."""
        return self.span.holds(stamp_to_seconds(message.header.stamp), received)

    def count_scans(self, lidars: Iterable[Topic]) -> int:
        """Count the scans, and refuse a piece that has none."""
        if not self._piece:
            return sum(self._contents.counts[topic] for topic in lidars)
        count = 0
        for received, topic, data in self.records(lidars):
            with suppress(InputError):
                count += self.holds(deserialize(topic, data), received)
        if not count:
            raise InputError(f"{self._piece} leaves no scan: {describe_span(self.extent)}")
        return count

    def clock(self, lidars: Iterable[Topic]) -> BagClock:
        """The first scan that can be read ties the stamps to the recorder's clock."""
        for received, topic, data in self.records(lidars):
            with suppress(InputError):
                stamp = stamp_to_seconds(deserialize(topic, data).header.stamp)
                return BagClock.of(self.extent.start, stamp or received, received)
        return BagClock(self.extent.start)
