"""The localizer's own account of a drive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from betamhe_ros.commissioning.drives import Drive
from betamhe_ros.evaluation.replay import localize
from betamhe_ros.localization.geometry import Floats
from betamhe_ros.localization.localizer import Localizer
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.localization.references.grid import Grid
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.settings import LocalizerSettings, with_usual_estimator


@dataclass(frozen=True, eq=False)
class Run:
    """One entry for each of the drive's scans."""

    found: list[Localization]
    poses: Floats  # NaN unless it was tracking

    @property
    def why_lost(self) -> str:
        """The commonest reason in brackets, to follow a message."""
        reasons = Counter(each.reason for each in self.found if each.status is Status.LOST)
        return "".join(f" ({reason})" for reason, _ in reasons.most_common(1))


def run_localizer(
    drive: Drive,
    settings: LocalizerSettings,
    site: LandmarkMap,
    grid: Grid | None,
    on_scan: Callable[[], None] = lambda: None,
) -> Run:
    localizer = Localizer(site, with_usual_estimator(settings), grid)
    found: list[Localization] = []
    for event in drive.events:
        answer = next(localize([event], localizer), None)
        if len(found) < len(drive.scans) and event is drive.scans[len(found)]:
            dropped = Localization(event.time, Status.LOST, reason="the scan was dropped")
            found.append(answer if isinstance(answer, Localization) else dropped)
            on_scan()
    poses = [each.pose if each.status is Status.TRACKING else (np.nan,) * 3 for each in found]
    return Run(found, np.array(poses))
