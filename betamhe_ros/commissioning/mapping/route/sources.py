"""Poses that come from outside the mapping, and so give the map its frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.drive_check import check_run, diagnosed
from betamhe_ros.commissioning.drives import RecordedDrive
from betamhe_ros.commissioning.mapping.plane import travelled
from betamhe_ros.commissioning.mapping.sweeps import Progress, Sweeps
from betamhe_ros.commissioning.runs import LocalizerRun, run_localizer
from betamhe_ros.errors import InputError
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings

_SPACING = 0.5  # m of route between the localizer's poses that count


@dataclass(frozen=True, eq=False)
class PoseSource:
    name: str
    anchors: Floats | None = None  # the pose when each scan was taken, or NaN
    lost: NDArray[np.bool_] | None = None  # the scans that got no pose on a grid

    @property
    def independent_anchors(self) -> Floats | None:
        """Goods before a wall pull a localizer for seconds on end. If each of its poses counted,
        they would bend the drive."""
        if self.anchors is None or self.lost is None:
            return self.anchors
        given = np.flatnonzero(np.isfinite(self.anchors[:, 0]))
        kept = given[np.diff(travelled(self.anchors[given]) // _SPACING, append=np.inf) > 0]
        anchors = np.full_like(self.anchors, np.nan)
        anchors[kept] = self.anchors[kept]
        return anchors


def localized_on(
    grid: Grid, drives: Sequence[RecordedDrive], settings: LocalizerSettings, progress: Progress
) -> list[LocalizerRun]:
    """Run the localizer on each drive, and refuse one that it cannot follow."""
    if all(scan.returns is None for drive in drives for scan in drive.scans):
        raise InputError("--grid needs scans or clouds, and these bags hold only detections")
    runs = []
    with (
        progress("Localizing on the grid", sum(len(drive.scans) for drive in drives)) as advance,
        diagnosed(drives, settings, no_landmarks(), grid),
    ):
        for drive in drives:
            runs.append(run_localizer(drive, settings, no_landmarks(), grid, advance))
            check_run(drive, runs[-1], grid)
    return runs


def best_source(sweeps: Sweeps, runs: Sequence[LocalizerRun] = ()) -> PoseSource:
    """The localizer's `runs` on a given grid, else the ground truth, else the drive itself."""
    timeline = sweeps.timeline
    delay = sweeps.settings.lidar_delay
    if runs:
        lost = np.array([each.pose is None for each in timeline.localizations(runs)])
        return PoseSource("the grid", timeline.poses_of(runs, tracked=True, delay=delay), lost)
    if with_truth := [drive for drive in timeline.drives if drive.has_truth]:
        name = f"the ground truth {with_truth[0].truth_topic}".strip()
        return PoseSource(name, timeline.truth.at(timeline.times - delay))
    if timeline.has_velocities:
        return PoseSource("the lidar and the velocities")
    return PoseSource("the lidar alone")
