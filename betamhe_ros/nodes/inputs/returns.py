"""The topic `returns`, paired with `detections` by frame and stamp."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2

from betamhe_ros.formats.ros.messages import frame_name, read_detections, stamp_to_seconds
from betamhe_ros.formats.ros.returns import completed, is_unaltered, read_returns
from betamhe_ros.nodes.base import BaseNode, Inbox
from betamhe_ros.preprocessing.inputs import Detections, Tilt
from betamhe_ros.recent import RecentDict

_KEPT = 100  # sweeps whose detections have yet to come; as many as can queue up
# How long returns that were overtaken are waited for (s). A replay would rather be exact.
_PATIENCE = 0.05
_REPLAY_PATIENCE = 1.0
_POLL = 0.0005  # s

_Key = tuple[str, int, int]  # a sweep's frame and stamp


class ReturnsInbox:
    """`lidar_node` sends the returns first, so as a rule they are there and nothing waits.

    Nor does anything wait for a detector whose last detections had none.
    """

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._early: deque[tuple[_Key, Detections]] = deque(maxlen=_KEPT)
        self._missed: dict[str, _Key] = RecentDict()  # of each lidar whose last sweep went without
        self._returns = Inbox(
            node, PointCloud2, "returns", self._keep, node.output_qos, wakes=False
        )

    def complete(self, message: PointCloud2, received: float, tilt: Tilt | None) -> Detections:
        """A message on `detections`, with the rest of its sweep if that comes."""
        key = _key(message.header)
        lidar = message.header.frame_id
        found = self._await(key)
        if not found:
            self._missed[lidar] = key
            return read_detections(message, received, tilt)
        self._missed.pop(lidar, None)
        if not tilt and is_unaltered(message, original := found[0]):
            stamp = stamp_to_seconds(message.header.stamp)
            frame = frame_name(lidar)
            detections = replace(original, time=stamp, received=received, frame=frame)
        else:
            read = read_detections(message, received, tilt)
            # Where a driver repeats its stamp, only the detections tell its sweeps apart.
            original = next((each for each in found[:-1] if _alike(each, read)), found[-1])
            detections = completed(read, original)
        self._forget_up_to(lidar, original)
        return detections

    def _keep(self, message: PointCloud2, _received: float) -> None:
        key = _key(message.header)
        if self._missed.get(key[0]) == key:  # too late for this sweep, but they do come
            del self._missed[key[0]]
        self._early.append((key, read_returns(message)))

    def _await(self, key: _Key) -> list[Detections]:
        deadline = time.monotonic() + (_REPLAY_PATIENCE if self._node.lossless else _PATIENCE)
        while True:
            self._returns.drain()
            found = [original for other, original in self._early if other == key]
            if found or time.monotonic() > deadline or not self._expected(key[0]):
                return found
            time.sleep(_POLL)

    def _expected(self, lidar: str) -> bool:
        return lidar not in self._missed and self._node.count_publishers(self._returns.topic) > 0

    def _forget_up_to(self, lidar: str, original: Detections) -> None:
        for entry in [entry for entry in self._early if entry[0][0] == lidar]:
            self._early.remove(entry)
            if entry[1] is original:
                return


def _key(header: Any) -> _Key:
    return header.frame_id, header.stamp.sec, header.stamp.nanosec


def _alike(first: Detections, second: Detections) -> bool:
    return len(first) == len(second) and bool(
        np.all(np.abs(first.bearings - second.bearings) < 1e-5)
    )
