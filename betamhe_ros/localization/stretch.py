"""The last stretch of driving, joined by odometry, which a global search lays on the map."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.registration.geometry import Floats, Pose

MAX_KEYFRAMES = 24  # some 12 m, over which lidar odometry drifts by less than a wall's thickness
RECENT_SECONDS = 3.0
RECENT_SPACING = 0.05  # s between two recent scans of one lidar


class PlacedScan(NamedTuple):
    """A scan, and where it was taken in the frame of the odometry."""

    scan: DeskewedScan
    pose: Pose
    position_variance: float  # of all steps up to it, summed
    heading_variance: float


class Stretch:
    """Both lists have the newest first. Walls are found from keyframes. Landmarks come and go
    from scan to scan, and so are found from all recent scans."""

    def __init__(self) -> None:
        self.keyframes: deque[PlacedScan] = deque(maxlen=MAX_KEYFRAMES)
        self.recent: deque[PlacedScan] = deque()
        self._was_explained = False

    @property
    def newest(self) -> PlacedScan:
        return self.recent[0]

    def clear(self) -> None:
        self.keyframes.clear()
        self.recent.clear()

    def add(
        self, scan: DeskewedScan, pose: Pose, noise: Floats, is_keyframe: bool, is_explained: bool
    ) -> None:
        """Keep a scan with its pose, and the noise of the step that led there.

        A scan that a track has explained does not stay among the recent ones. If it did, its
        landmarks would count a second time, for a rival.
        """
        position_variance = max(noise.item(0, 0), noise.item(1, 1))
        heading_variance = noise.item(2, 2)
        if is_explained or self._was_explained:
            self.recent.clear()
        self._was_explained = is_explained
        if self.recent:
            previous = self.recent[0]
            position_variance += previous.position_variance
            heading_variance += previous.heading_variance
            same_slot = previous.scan.time // RECENT_SPACING == scan.time // RECENT_SPACING
            if same_slot and previous.scan.frame == scan.frame:
                self.recent.popleft()
        while self.recent and self.recent[-1].scan.time < scan.time - RECENT_SECONDS:
            self.recent.pop()
        placed = PlacedScan(scan, pose, position_variance, heading_variance)
        self.recent.appendleft(placed)
        if is_keyframe:
            self.keyframes.appendleft(placed)
