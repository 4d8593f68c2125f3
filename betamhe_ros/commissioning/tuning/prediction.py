"""How well a localizer foresees each scan: a score that needs no ground truth.

Before a scan is used, the pose predicted for it places its detections on the map. A landmark
with a detection within `MISS` is foreseen, and the distance between them is its error. The
estimator has no say in this: not its matches, not its weights and not its covariance.
"""

from __future__ import annotations

import numpy as np

from betamhe_ros.evaluation.scoring import FAR_OFF
from betamhe_ros.formats.events import stamp_of
from betamhe_ros.localization.geometry import Floats, Points
from betamhe_ros.localization.inputs import Detections
from betamhe_ros.localization.localizer import Localizer

MISS = FAR_OFF  # m; the most that an outlier, a wrong pose or no pose at all can cost


class Predictions:
    def __init__(self, localizer: Localizer) -> None:
        self._localizer = localizer
        self._placed: list[Points] = []

    def add(self, detections: Detections) -> None:
        """Call this before the localizer is given the scan."""
        settings, mounting = self._localizer.settings, self._localizer.mounting
        taken = stamp_of(detections) - settings.lidar_delay
        pose = self._localizer.predict(taken).pose
        if pose is None:
            return
        ranges = settings.range_scale * detections.ranges + settings.range_offset
        with np.errstate(invalid="ignore"):
            self._placed.append(mounting.placed(pose, ranges, detections.bearings))

    def errors(self) -> Floats:
        """One for each landmark that was foreseen, in each scan."""
        if not self._placed:
            return np.empty(0)
        site, points = self._localizer.landmarks, np.concatenate(self._placed)
        scans = np.repeat(np.arange(len(self._placed)), [len(each) for each in self._placed])
        finite = np.isfinite(points)
        distances, landmarks = site.nearest(points[finite])
        nearest_first = np.argsort(distances)[: np.count_nonzero(distances < MISS)]
        pairs = (scans[finite] * len(site) + landmarks)[nearest_first]
        return distances[nearest_first][np.unique(pairs, return_index=True)[1]]
