"""The share of a node's time that one topic may take, as a token bucket of CPU seconds."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SHARE = 0.2  # of the time; odometry at 500 Hz needs about this much of a desktop's core
_BURST = 0.1  # s that can be saved up, for the queue that forms while the node is busy elsewhere
_WAKING = 2e-4  # s that the executor spends on a turn, which a topic causes but cannot measure
_SHORTEST_REST = 0.02  # s, so that a flood is taken in batches
_LONGEST_REST = 10.0  # s, after a message that took seconds, such as a large grid


class TimeBudget:
    """CPU time is charged, so a topic does not pay for a busy computer or a stopped process.

    A topic that has spent its budget is not to wake the node before `rests_until`, which is on the
    clock of `time.monotonic`.
    """

    def __init__(self) -> None:
        self.rests_until = -math.inf
        self._credit = _BURST
        self._credited_at = time.monotonic()
        self._spent_at = math.inf  # on the thread's CPU clock

    @property
    def is_spent(self) -> bool:
        """Whether the work inside `charging` has used up the credit."""
        return time.thread_time() > self._spent_at

    @contextmanager
    def charging(self) -> Iterator[None]:
        """Charge the work of the block. An old debt is forgiven, so a flood leaves no trace."""
        now = time.monotonic()
        earned = _SHARE * (now - self._credited_at)
        credit = min(max(self._credit + earned, 0.0), _BURST)
        self._spent_at = time.thread_time() + credit - _WAKING
        yield
        self._credit = self._spent_at - time.thread_time()
        self._credited_at = now
        if self._credit < 0:
            rest = min(_SHORTEST_REST - self._credit / _SHARE, _LONGEST_REST)
            self.rests_until = now + rest
