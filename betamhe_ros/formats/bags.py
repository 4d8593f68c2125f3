"""A bag as a stream of events. Memory does not grow with its length."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from betamhe_ros.errors import InputError
from betamhe_ros.formats import messages
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.formats.serialization import deserialize
from betamhe_ros.formats.storage import Contents, Topic, open_contents
from betamhe_ros.formats.topics import SCAN, Topics, select_topics
from betamhe_ros.formats.transforms import StaticTree
from betamhe_ros.localization.inputs import Mounting

__all__ = ["Bag", "Event", "Topics", "TruePose", "open_bag"]

_TRIES = 100  # a lidar topic none of whose first this many messages can be read is refused


@contextmanager
def open_bag(
    path: str | Path, topics: Topics | None = None, base_frame: str = "base_link"
) -> Iterator[Bag]:
    """Open a bag's folder, or a file of it. `InputError` if it is no bag or has no lidar."""
    path = Path(path).expanduser()
    with open_contents(path) as contents:
        try:
            bag = Bag(contents, topics or Topics(), base_frame)
        except InputError as error:
            raise InputError("; ".join([f"{path}: {error}", *contents.warnings])) from None
        yield bag


class Bag:
    """`dropped` counts unreadable messages by cause. It and `warnings` grow as events are read."""

    def __init__(self, contents: Contents, topics: Topics, base_frame: str) -> None:
        self._contents, self._base_frame = contents, base_frame
        self.warnings = contents.warnings
        self.dropped: Counter[str] = Counter()
        self.selection = chosen = select_topics(contents.counts, topics, self._first_frame)
        self.scan_count = sum(contents.counts[topic] for topic in chosen.lidar)
        self.has_truth = bool(chosen.truth)
        self._readers: dict[Topic, Callable[[Any, float], Event]] = {
            **{t: messages.read_scan if t.type == SCAN else _read_points(t) for t in chosen.lidar},
            **dict.fromkeys(chosen.truth, read_truth),
            **dict.fromkeys(chosen.motion, messages.read_velocity),
        }
        if set(chosen.motion) & set(chosen.truth):
            raise InputError("--motion-topic and --truth-topic must differ")
        self.lidar_frame = self._check_lidar()
        self.mounting = self._find_mounting()

    def events(self) -> Iterator[Event]:
        """The lidar's mounting if the bag gives it, then all else in the order of arrival."""
        self.dropped.clear()
        if self.mounting:
            yield self.mounting
        for received, topic, data in self._contents.records(self._readers):
            try:
                message = deserialize(topic, data)
                event = self._readers[topic](message, received / messages.NANOSECONDS)
            except InputError as error:
                self.dropped[f"{topic.name}: {messages.cause_of(error)}"] += 1
            else:
                yield event

    def _messages(self, *topics: Topic) -> Iterator[Any]:
        for _, topic, data in self._contents.records(topics):
            with suppress(InputError):
                yield deserialize(topic, data)

    def _first_frame(self, topic: Topic) -> str:
        return next((messages.frame_name(m.header.frame_id) for m in self._messages(topic)), "")

    def _check_lidar(self) -> str:
        """The lidar's frame. A topic that would only yield drops is refused here, at once."""
        cause = "no message survives"
        records = self._contents.records(self.selection.lidar)
        for _, (_, topic, data) in zip(range(_TRIES), records, strict=False):
            try:
                message = deserialize(topic, data)
                self._readers[topic](message, 0.0)
            except InputError as error:
                cause = str(error)
            else:
                return messages.frame_name(message.header.frame_id)
        raise InputError(f"cannot read {self.selection.lidar[0].name}: {cause}")

    def _find_mounting(self) -> Mounting | None:
        """Static transforms hold for all time, so it does not matter when the recorder got them."""
        tree = StaticTree()
        for message in self._messages(*self.selection.static):
            tree.add(message)
        try:
            return tree.lidar(self._base_frame, self.lidar_frame)
        except InputError as error:
            self._contents.warn(f"{error}, so the setting lidar_mounting or its default applies")
            return None


def _read_points(topic: Topic) -> Callable[[Any, float], Event]:
    """What comes on `detections` is taken as detections, as estimator_node takes it."""
    return messages.read_detections if topic.name.endswith("/detections") else messages.read_points


def read_truth(message: Any, received: float) -> TruePose:
    stamp = messages.stamp_to_seconds(message.header.stamp)
    return TruePose(stamp, messages.read_pose(message), received)
