"""A node's entry on /diagnostics, and the meters behind it."""

from __future__ import annotations

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from betamhe_ros.nodes.base import BaseNode

PERIOD = 1.0  # s
SILENCE = 1.0  # s without a scan, after which the lidar counts as silent
_RATE_WINDOW = 30  # messages


class Meter:
    """How often an input comes and how long ago it last did, by the wall clock."""

    def __init__(self) -> None:
        self._arrivals: deque[float] = deque(maxlen=_RATE_WINDOW)

    def tick(self) -> None:
        self._arrivals.append(time.monotonic())

    @property
    def age(self) -> float:
        return time.monotonic() - self._arrivals[-1] if self._arrivals else math.inf

    @property
    def rate(self) -> float:
        span = self._arrivals[-1] - self._arrivals[0] if self.age < SILENCE else 0.0
        return (len(self._arrivals) - 1) / span if span else 0.0

    @property
    def since_when(self) -> str:
        return "yet" if self.age == math.inf else f"for {self.age:.1f} s"

    def values(self, name: str) -> dict[str, str]:
        age = "never" if self.age == math.inf else f"{self.age:.3f}"
        return {f"{name} rate (Hz)": f"{self.rate:.1f}", f"{name} age (s)": age}


@dataclass
class Health:
    values: dict[str, str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    well: str = "ok"  # the message when there is neither


class Diagnostics:
    """Publishes what `check` finds, with the messages that were dropped."""

    def __init__(
        self, node: BaseNode, check: Callable[[], Health], dropped: Callable[[], Mapping[str, int]]
    ) -> None:
        self._node = node
        self._check = check
        self._dropped = dropped
        self._reported: Counter[str] = Counter()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        node.every(PERIOD, self.publish)

    def publish(self) -> None:
        health = self._check()
        dropped = Counter(self._dropped())
        health.warnings += [f"dropped {n}: {why}" for why, n in (dropped - self._reported).items()]
        health.values["messages dropped"] = str(dropped.total())
        health.values |= {f"dropped: {cause}": str(count) for cause, count in dropped.items()}
        self._reported = dropped
        level = DiagnosticStatus.WARN if health.warnings else DiagnosticStatus.OK
        name = self._node.get_fully_qualified_name()
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if health.errors else level,
            name=name.lstrip("/"),
            message="; ".join(health.errors + health.warnings) or health.well,
            hardware_id=self._node.get_namespace(),
            values=[KeyValue(key=key, value=value) for key, value in health.values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)
