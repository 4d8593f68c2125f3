"""The share of a node's time that one topic may take, as a token bucket of CPU seconds."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SHARE = 0.2  # of the node's own time
_BURST = 0.1  # s that can be saved up, for the queue that forms while the node is busy elsewhere
_WAKING = 2e-4  # s that the executor spends on a turn, which a topic causes but cannot measure
_SHORTEST_REST = 0.02  # s, so that a flood is taken in batches
_LONGEST_REST = 10.0  # s, after a message that took seconds, such as a large grid


class OwnTime:
    """A clock that runs while the node works or has nothing to do, but not while it lacks a core.

    On a busy computer, a share of the wall clock's time could be all the time that a node gets.
    """

    def __init__(self) -> None:
        self._idle = 0.0

    def now(self) -> float:
        return time.thread_time() + self._idle

    @contextmanager
    def idling(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._idle += time.monotonic() - began


class TimeBudget:
    """A topic that has spent its budget rests until it has earned what it owes."""

    def __init__(self, clock: OwnTime) -> None:
        self._clock = clock
        self._credit = _BURST
        self._credited_at = clock.now()
        self._spent_at = math.inf
        self._rests_until = -math.inf

    @property
    def rest_left(self) -> float:
        """The seconds for which the topic must still rest. After a rest this is negative."""
        if self._rests_until == -math.inf:  # as a rule; and the clock costs a system call
            return -math.inf
        return self._rests_until - self._clock.now()

    @property
    def is_spent(self) -> bool:
        """Whether the work inside `charging` has used up the credit."""
        return self._clock.now() > self._spent_at

    @contextmanager
    def charging(self) -> Iterator[None]:
        """Charge the work of the block. An old debt is forgiven, so a flood leaves no trace."""
        now = self._clock.now()
        earned = _SHARE * (now - self._credited_at)
        credit = min(max(self._credit + earned, 0.0), _BURST)
        self._spent_at = now + credit - _WAKING
        yield
        self._credit = self._spent_at - self._clock.now()
        self._credited_at = now
        if self._credit < 0:
            rest = min(_SHORTEST_REST - self._credit / _SHARE, _LONGEST_REST)
            self._rests_until = now + rest
