"""The localizer's own account of a drive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from betamhe_ros.commissioning.drives import RecordedDrive
from betamhe_ros.commissioning.prediction import Predictions
from betamhe_ros.evaluation.replay import localize
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.preprocessing.timing import SweepTiming
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings, with_usual_estimator


@dataclass(frozen=True, eq=False)
class LocalizerRun:
    found: list[Localization]  # for each of the drive's scans
    foreseen: Floats  # the errors of its predictions
    timings: dict[str, SweepTiming]  # as it came to believe them, for each lidar

    @property
    def why_lost(self) -> str:
        reasons = Counter(each.reason for each in self.found if each.status is Status.LOST)
        return next((reason for reason, _ in reasons.most_common(1)), "")


def poses_of(found: Sequence[Localization], *, tracked: bool) -> Floats:
    """Rows of x, y and yaw, or NaN. With `tracked`, only those count that the map confirmed."""
    poses = np.full((len(found), 3), np.nan)
    for index, each in enumerate(found):
        if each.pose and (each.status is Status.TRACKING or not tracked):
            poses[index] = each.pose
    return poses


def run_localizer(
    drive: RecordedDrive,
    settings: LocalizerSettings,
    site: LandmarkMap,
    grid: Grid | None,
    on_scan: Callable[[], None] = lambda: None,
) -> LocalizerRun:
    """With the usual estimator, because the one in the settings may be a poor one on trial."""
    localizer = Localizer(site, with_usual_estimator(settings), grid)
    predictions = Predictions(localizer)
    found: list[Localization] = []
    for event in drive.events:
        if isinstance(event, Detections):
            predictions.add(event)
            found.append(localizer.update(event) or Localization(event.time, Status.LOST))
            on_scan()
        else:
            list(localize([event], localizer))
    timings = {frame: localizer.sweep_timing(frame) for frame in {s.frame for s in drive.scans}}
    return LocalizerRun(found, predictions.errors(), timings)
