"""The topic `returns`, paired with `detections` by frame and stamp."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2

from betamhe_ros.formats.ros.returns import completed, read_returns
from betamhe_ros.nodes.base import BaseNode, Inbox
from betamhe_ros.preprocessing.inputs import Detections

_KEPT = 100  # sweeps whose detections have yet to come; as many as can queue up
# How long returns that lag are waited for (s). A replay would rather be exact.
_PATIENCE, _REPLAY_PATIENCE = 0.05, 1.0
_POLL = 0.0002  # s

_Key = tuple[str, int, int]  # a sweep's frame and stamp


class ReturnsInbox:
    """`lidar_node` sends the returns while its detections wake this node, so as a rule they are
    there in time. Nothing waits for a detector whose last detections had none.
    """

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._early: deque[tuple[_Key, Detections]] = deque(maxlen=_KEPT)
        self._missed: dict[str, _Key] = {}  # of each lidar whose last sweep went without
        self._returns = Inbox(
            node, PointCloud2, "returns", self._keep, node.output_qos, wakes=False
        )

    def complete(self, detections: Detections, header: Any) -> Detections:
        """The detections that came under `header`, with the rest of their sweep if that comes."""
        key = _key(header)
        found = self._await(key)
        if not found:
            self._missed[key[0]] = key
            return detections
        self._missed.pop(key[0], None)
        # Where a driver repeats its stamp, only the detections tell its sweeps apart.
        original = next((each for each in found[:-1] if _alike(each, detections)), found[-1])
        self._forget_up_to(key[0], original)
        return completed(detections, original)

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
