"""Poses that come from outside the mapping, and so give the map its frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.drive_check import check_run, diagnosed
from betamhe_ros.commissioning.mapping.plane import travelled
from betamhe_ros.commissioning.mapping.sweeps import Progress, Sweeps
from betamhe_ros.commissioning.runs import run_localizer
from betamhe_ros.errors import InputError
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.registration.geometry import Floats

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


def best_source(sweeps: Sweeps, grid: Grid | None, progress: Progress) -> PoseSource:
    timeline = sweeps.timeline
    if grid is not None:
        return _on_grid(sweeps, grid, progress)
    if true := [drive for drive in timeline.drives if drive.has_truth]:
        taken = timeline.times - sweeps.settings.lidar_delay
        return PoseSource(
            f"the ground truth {true[0].truth_topic}".strip(), timeline.truth.at(taken)
        )
    return PoseSource(
        "the lidar and the velocities"
        if any(len(d.spans) for d in timeline.drives)
        else "the lidar alone"
    )


def _on_grid(sweeps: Sweeps, grid: Grid, progress: Progress) -> PoseSource:
    if not sweeps.has_returns:
        raise InputError("--grid needs scans or clouds, and these bags hold only detections")
    runs, timeline, settings = [], sweeps.timeline, sweeps.settings
    with (
        progress("Localizing on the grid", len(sweeps)) as advance,
        diagnosed(timeline.drives, settings, no_landmarks(), grid),
    ):
        for drive in timeline.drives:
            runs.append(run_localizer(drive, settings, no_landmarks(), grid, advance))
            check_run(drive, runs[-1], grid)
    anchors = timeline.earlier(np.vstack([run.tracked_poses for run in runs]), settings.lidar_delay)
    return PoseSource("the grid", anchors, np.isnan(np.vstack([run.poses for run in runs])[:, 0]))
