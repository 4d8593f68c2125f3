"""What the log and /diagnostics say of a pose that has jumped to another place."""

from __future__ import annotations

import math
import time

from betamhe_ros.localization.outputs import Localization
from betamhe_ros.nodes.diagnostics import Health

_WARNING_TIME = 10.0  # s; long enough for a monitor that looks only now and then


class JumpReport:
    def __init__(self) -> None:
        self._count = 0
        self._latest = ""
        self._latest_at = -math.inf

    def add(self, found: Localization) -> str:
        """Count the jump of this result, and describe it."""
        assert found.pose is not None
        x, y, yaw = found.pose
        self._count += 1
        self._latest = (
            f"the pose jumped by {found.jump:.1f} m, to x {x:.2f}, y {y:.2f}, yaw {yaw:.2f}, "
            f"at the stamp {found.time:.2f}"
        )
        self._latest_at = time.monotonic()
        return self._latest

    def report(self, health: Health) -> None:
        health.values["jumps"] = str(self._count)
        if self._latest:
            health.values["last jump"] = self._latest
        if time.monotonic() - self._latest_at < _WARNING_TIME:
            health.warnings.append(self._latest)
