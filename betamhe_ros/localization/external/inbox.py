"""External poses are checked as they arrive, and wait here for the next scan."""

from __future__ import annotations

from collections import Counter, deque

import numpy as np

from betamhe_ros.limits import MAX_COORDINATE
from betamhe_ros.preprocessing.inputs import ExternalPose

MAX_WAITING = 64  # poses; if more come between two scans, the oldest are forgotten
WARNED_FIXES = 100  # a warning lapses once so many other fixes have come


class FixInbox:
    """A fix that cannot be used is counted in `dropped`."""

    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped = dropped
        self._waiting: deque[ExternalPose] = deque(maxlen=MAX_WAITING)
        self._latest_faults: deque[str] = deque(maxlen=WARNED_FIXES)  # "" for a good fix

    @property
    def warnings(self) -> tuple[str, ...]:
        faults = dict.fromkeys(self._latest_faults)
        return tuple([f"an external pose {fault} was not used" for fault in faults if fault])

    def add(self, fix: ExternalPose) -> bool:
        """Keep a fix for the next scan, and say whether it could be kept."""
        fault = fault_of(fix)
        if fault:
            self.refuse(fault)
            return False
        self._waiting.append(fix)
        self._latest_faults.append("")
        return True

    def refuse(self, fault: str) -> None:
        self._dropped[f"external pose {fault}"] += 1
        self._latest_faults.append(fault)

    def take(self) -> list[ExternalPose]:
        """Return all fixes that have come since the last call."""
        fixes = list(self._waiting)
        self._waiting.clear()
        return fixes


def fault_of(fix: ExternalPose) -> str:
    """Say what is wrong with a fix, or return an empty text if nothing is."""
    if not np.isfinite(fix.time) or np.isnan(fix.covariance).any():
        return "that is not a number (NaN)"
    size = 3 if fix.has_heading else 2
    values = np.array(fix.pose[:size])
    covariance = fix.covariance[:size, :size]
    if not np.isfinite(values).all() or not np.isfinite(covariance).all():
        return "that is not a number (NaN)"
    if np.abs(values).max() > MAX_COORDINATE:
        return "that is far off any map"
    if np.linalg.eigvalsh((covariance + covariance.T) / 2).min() <= 0:
        return "whose covariance is zero or negative"
    return ""
