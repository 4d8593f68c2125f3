"""Which moments deserve an incident."""

from __future__ import annotations

import math
from typing import NamedTuple

from betamhe_ros.localization.outputs import Localization

CALM = 20.0  # s for which the pose must hold before new trouble counts as another incident


class Alarm(NamedTuple):
    cause: str
    reason: str
    stamp: float


class IncidentTrigger:
    """Reports a pose that is lost or jumps. One that flickers is reported once."""

    def __init__(self) -> None:
        self._had_pose = False
        self._troubled_at = -math.inf  # the last stamp of the trouble that was reported last

    def observe(self, found: Localization) -> Alarm | None:
        trouble = self._trouble_in(found)
        self._had_pose = found.pose is not None
        is_calm = abs(found.time - self._troubled_at) >= CALM
        if trouble or (found.pose is None and not is_calm):
            self._troubled_at = found.time
        return trouble if is_calm else None

    def expect_loss(self) -> None:
        """A person has asked for the pose to be forgotten, so its loss is no trouble."""
        self._had_pose = False

    def _trouble_in(self, found: Localization) -> Alarm | None:
        if found.jump:
            return Alarm("jump", f"the pose jumped by {found.jump:.1f} m", found.time)
        if found.pose is None and self._had_pose:
            return Alarm("lost", f"the pose was lost: {found.reason}", found.time)
        return None
