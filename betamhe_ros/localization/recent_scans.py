"""The scans of the last few seconds, which global localization joins into one view."""

from __future__ import annotations

from collections import deque

from betamhe_ros.localization.reference import RecentScan
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Floats, Pose

MEMORY = 3.0  # s for which scans are kept
SPACING = 0.05  # s between two scans of one lidar that are kept


class RecentScans:
    def __init__(self) -> None:
        self.scans: deque[RecentScan] = deque()  # the newest first
        self._explained = False  # whether a track has explained the newest scan

    def clear(self) -> None:
        self.scans.clear()

    def add(self, scan: DeskewedScan, pose: Pose, noise: Floats, explained: bool) -> None:
        """Keep a scan with its pose by lidar odometry, and the noise of the step that led there.

        A search must not count again, for a rival, the scans that a track has `explained`.
        """
        recent = self.scans
        position = max(noise.item(0, 0), noise.item(1, 1))
        heading = noise.item(2, 2)
        if explained or self._explained:
            recent.clear()
        elif recent:
            position += recent[0].position_variance
            heading += recent[0].heading_variance
            before = recent[0].scan
            if before.frame == scan.frame and before.time // SPACING == scan.time // SPACING:
                recent.popleft()
        self._explained = explained
        while recent and recent[-1].scan.time < scan.time - MEMORY:
            recent.pop()
        recent.appendleft(RecentScan(scan, pose, position, heading))
