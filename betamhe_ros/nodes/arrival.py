"""When a message reached the node. For a `Twist`, which has no stamp, that is its only time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from betamhe_ros.formats.ros.messages import NANOSECONDS

_LONGEST_TRANSIT = 0.02  # s from a publisher to the queue


def arrival_time(details: Mapping[str, Any], empty_at: float, taken_at: float) -> float:
    """Find when a message entered its queue, from the `details` that rclpy takes with it.

    The queue was last seen empty at `empty_at`, and the taking began at `taken_at`. All times are
    seconds of the wall clock.

    Fast DDS notes the arrival. Cyclone DDS gives 0 on Humble, and later the time of the taking.
    The time of sending then serves, unless it shows that the sender's clock differs from ours.
    """
    received = (details.get("received_timestamp") or 0) / NANOSECONDS
    if 0 < received < taken_at:
        return received
    sent = (details.get("source_timestamp") or 0) / NANOSECONDS
    if empty_at - _LONGEST_TRANSIT <= sent <= taken_at:
        return sent
    return taken_at
