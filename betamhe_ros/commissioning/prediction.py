"""How well a localizer foresees each scan: a score that needs no ground truth.

Before a scan is used, the pose predicted for it places its detections on the map. A landmark
with a detection within `MISS` is foreseen, and the distance between them is its error. On a grid
the same goes for some of the scan's returns and the nearest wall. The estimator has no say in
this: not its matches, not its weights and not its covariance.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from betamhe_ros.evaluation.scoring import FAR_OFF
from betamhe_ros.formats.events import stamp_of
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.registration.geometry import Floats, Points

MISS = FAR_OFF  # m; the most that an outlier, a wrong pose or no pose at all can cost
_RETURNS = 12  # of each scan, so that the walls count about as much as the landmarks


class Predictions:
    def __init__(self, localizer: Localizer) -> None:
        self._localizer = localizer
        self._detections: list[Points] = []
        self._returns: list[Points] = []

    def add(self, detections: Detections) -> None:
        """Call this before the localizer is given the scan."""
        settings = self._localizer.settings
        mounting = self._localizer.mounting
        pose = self._localizer.predict(stamp_of(detections) - settings.lidar_delay).pose
        if pose is None:
            return

        def placed(ranges: Floats, bearings: Floats) -> Points:
            with np.errstate(invalid="ignore"):
                ranges = settings.range_scale * ranges + settings.range_offset
                return mounting.placed(pose, ranges, bearings)

        if len(self._localizer.landmarks):
            self._detections.append(placed(detections.ranges, detections.bearings))
        if self._localizer.grid is not None and detections.returns is not None:
            points = detections.returns.points
            points = points[:: max(len(points) // _RETURNS, 1)]
            self._returns.append(placed(np.abs(points), np.angle(points)))

    def errors(self) -> Floats:
        """One for each landmark and each return that was foreseen, in each scan."""
        return np.r_[self._landmark_errors(), self._wall_errors()]

    def _landmark_errors(self) -> Floats:
        if not self._detections:
            return np.empty(0)
        site = self._localizer.landmarks
        points = np.concatenate(self._detections)
        counts = [len(each) for each in self._detections]
        scans = np.repeat(np.arange(len(counts)), counts)
        finite = np.isfinite(points)
        distances, landmarks = site.nearest(points[finite])
        nearest_first = np.argsort(distances)[: np.count_nonzero(distances < MISS)]
        pairs = (scans[finite] * len(site) + landmarks)[nearest_first]
        return distances[nearest_first][np.unique(pairs, return_index=True)[1]]

    def _wall_errors(self) -> Floats:
        if not self._returns or self._localizer.grid is None:
            return np.empty(0)
        walls = self._localizer.grid.walls()
        points = np.concatenate(self._returns)
        tree = cKDTree(np.column_stack([walls.real, walls.imag]))
        distances = tree.query(np.column_stack([points.real, points.imag]))[0]
        return distances[distances < MISS]


def charged_error(squares: float, count: int, expected: int) -> float:
    """The root mean square of `expected` errors. Each one that is missing counts as `MISS`.

    Otherwise the way to win would be to stay lost whenever it gets hard.
    """
    return math.sqrt((squares + (expected - count) * MISS**2) / expected) if expected else MISS
