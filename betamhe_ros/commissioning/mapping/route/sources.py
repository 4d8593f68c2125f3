"""Poses that come from outside the mapping, and so give the map its frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from betamhe_ros.commissioning.drive_check import check_run, diagnosed
from betamhe_ros.commissioning.mapping.sweeps import Progress, Sweeps
from betamhe_ros.commissioning.runs import run_localizer
from betamhe_ros.errors import InputError
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.registration.geometry import Floats

_LEAST_LOCALIZED = 0.25  # of a drive's scans; less may be a chance fit, or the edge of the grid


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    anchors: Floats | None = None  # the pose when each scan was taken, or NaN


def best_source(sweeps: Sweeps, grid: Grid | None, progress: Progress) -> Source:
    timeline = sweeps.timeline
    if grid is not None:
        return Source("the grid", _on_grid(sweeps, grid, progress))
    if true := [drive for drive in timeline.drives if drive.has_truth]:
        taken = timeline.times - sweeps.settings.lidar_delay
        return Source(f"the ground truth {true[0].truth_topic}".strip(), timeline.truth.at(taken))
    return Source(
        "the lidar and the velocities"
        if any(len(d.spans) for d in timeline.drives)
        else "the lidar alone"
    )


def _on_grid(sweeps: Sweeps, grid: Grid, progress: Progress) -> Floats:
    if not sweeps.has_returns:
        raise InputError("--grid needs scans or clouds, and these bags hold only detections")
    anchors, timeline, settings = [], sweeps.timeline, sweeps.settings
    with (
        progress("Localizing on the grid", len(sweeps)) as advance,
        diagnosed(timeline.drives, settings, no_landmarks(), grid),
    ):
        for drive in timeline.drives:
            run = run_localizer(drive, settings, no_landmarks(), grid, advance)
            check_run(drive, run, grid, _LEAST_LOCALIZED)
            anchors.append(run.tracked_poses)
    return timeline.earlier(np.vstack(anchors), settings.lidar_delay)
