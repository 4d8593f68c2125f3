"""One topic heard both reliably and best-effort, so that every publisher is heard at its best."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable

from rclpy.qos import ReliabilityPolicy

POLICIES = (ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT)


class Twins:
    """Both subscriptions hear a reliable publisher, so each of its messages comes twice."""

    def __init__(self, depth: int) -> None:
        self._heard: deque[tuple[ReliabilityPolicy, Hashable]] = deque(maxlen=2 * depth)

    def is_second(self, policy: ReliabilityPolicy, identity: Hashable) -> bool:
        """Whether the other subscription has already brought this message."""
        twin = next((e for e in self._heard if e[1] == identity and e[0] != policy), None)
        if twin:
            self._heard.remove(twin)
        else:
            self._heard.append((policy, identity))
        return twin is not None
