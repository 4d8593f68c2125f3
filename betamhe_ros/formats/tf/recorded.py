"""What a bag's TF holds before the bag is played."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.messages import NANOSECONDS
from betamhe_ros.formats.ros.serialization import deserialize
from betamhe_ros.formats.storage import Contents, Topic
from betamhe_ros.formats.tf.buffer import frames_of
from betamhe_ros.formats.tf.vehicle import VehicleFrames
from betamhe_ros.formats.topics import Selection
from betamhe_ros.settings import FrameSettings

_PREVIEW = 3 * NANOSECONDS  # of /tf, in which even a slow broadcaster has spoken


class RecordedTf:
    """`preview` tells which frames /tf is going to join. No estimate uses its moving links."""

    def __init__(
        self,
        contents: Contents,
        chosen: Selection,
        settings: FrameSettings,
        since: float = -math.inf,
    ) -> None:
        """`since` is the receive time, in ns, from which the bag is going to be played."""
        self._contents = contents
        self._settings = settings
        self._has_static = bool(chosen.static)
        self._moving = chosen.moving
        self._static: dict[str, Any] = {}  # for each child the last link by then, or the first
        for received, message in self._messages(chosen.static):
            for transform in message.transforms:
                child = frames_of(transform)[1]
                if received < since or child not in self._static:
                    self._static[child] = transform
        self.preview = self.at_start()
        end = None
        for received, message in self._messages(chosen.moving):
            end = end or max(received, next(contents.records(chosen.lidar), (0,))[0]) + _PREVIEW
            if received > end:
                break
            self.preview.add_moving(message)

    def at_start(self) -> VehicleFrames:
        """A static link holds from the start, however late the recorder got it, until replaced."""
        frames = VehicleFrames(self._settings)
        if self._has_static:
            frames.add_static(SimpleNamespace(transforms=self._static.values()))
        return frames

    def ever(self, holds: Callable[[VehicleFrames], object]) -> bool:
        """Whether something is true of the frames at any time. This may read all of /tf."""
        if holds(self.preview):
            return True
        frames = self.at_start()
        for _, message in self._messages(self._moving):
            frames.add_moving(message)
            if holds(frames):
                return True
        return False

    def _messages(self, topics: Iterable[Topic]) -> Iterator[tuple[int, Any]]:
        for received, topic, data in self._contents.records(topics):
            with suppress(InputError):
                yield received, deserialize(topic, data)
