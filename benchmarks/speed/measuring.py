"""Timing on a machine whose speed drifts, and a ratio beside its target."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

# Work in this process is timed without the moments in which another program has the core.
clock = time.thread_time


@dataclass(frozen=True)
class Ratio:
    what: str
    value: float
    limit: float
    detail: str
    at_least: bool = False
    unit: str = "×"

    def __str__(self) -> str:
        met = self.value >= self.limit if self.at_least else 0 <= self.value <= self.limit
        target = f"{'≥' if self.at_least else '≤'} {self.limit:g}{self.unit}"
        measured = f"{self.value:.3g}{self.unit} ({self.detail})"
        return f"| {self.what} | {measured} | {target} | {'yes' if met else 'no'} |"


def seconds(work: Callable[[], object]) -> float:
    began = clock()
    work()
    return clock() - began


def in_turns(*timers: Callable[[], float], rounds: int = 5) -> list[float]:
    """Return the median of each timer. They take turns, so that a slow moment slows them all."""
    times = [[timer() for timer in timers] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]


def versus(first: float, second: float) -> str:
    return f"{1e3 * first:.3g} against {1e3 * second:.3g} ms"
