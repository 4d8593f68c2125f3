"""What is learnt about one lidar: its sectors, its sweep, and the body in its view."""

from __future__ import annotations

import math

from betamhe_ros.preprocessing.assembled_scan import AssembledScan
from betamhe_ros.preprocessing.deskew import Deskewer
from betamhe_ros.preprocessing.deskewed_scan import Coverage
from betamhe_ros.preprocessing.inputs import Detections, Mounting
from betamhe_ros.preprocessing.odometer import Odometer
from betamhe_ros.preprocessing.sectors import Sectors
from betamhe_ros.preprocessing.self_filter import SelfFilter
from betamhe_ros.registration.geometry import wrap


class Lidar:
    def __init__(self, odometer: Odometer) -> None:
        self.sectors, self.deskewer, self.body = Sectors(), Deskewer(odometer), SelfFilter()
        self.sweeping = False  # whether its newest turn states usable lags
        # Without returns, all that is known of the field of view is where it has detected.
        self._right, self._left, self._reach = math.inf, -math.inf, 0.0

    @property
    def offset(self) -> float:
        """How long after its stamp the middle of the newest turn was."""
        return self.deskewer.timing.offset if self.sweeping else 0.0

    def gather(self, message: AssembledScan) -> AssembledScan | None:
        """The whole turn, or None while sectors of it are still to come."""
        turn = self.sectors.add(message)
        if turn is not None:
            scan = turn.scan
            stated = scan.lags is not None or bool(scan.returns and scan.returns.lags is not None)
            self.sweeping = stated and self.deskewer.hear(turn)
        return turn

    def placed(self, turn: AssembledScan, time: float, mounting: Mounting) -> AssembledScan:
        """Without the body, and as if it were all taken at `time`."""
        turn = self.body.left_out(turn)
        return self.deskewer.corrected(turn, time, mounting) if self.sweeping else turn

    def coverage(self, scan: Detections) -> Coverage:
        """In its own frame."""
        if returns := scan.returns:
            return Coverage(returns.first, returns.span, returns.reach)
        if len(scan):
            wrapped = wrap(scan.bearings).tolist()
            self._right, self._left = min(self._right, *wrapped), max(self._left, *wrapped)
            self._reach = max(self._reach, *scan.ranges.tolist())
        if not self._reach:
            return Coverage(0.0, 0.0, 0.0)
        return Coverage(self._right, self._left - self._right, self._reach)
