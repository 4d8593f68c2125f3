"""The route and all that stands along it, before any object is judged."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from betamhe_ros.commissioning.mapping.pose_graph import Adjustment, Layout
from betamhe_ros.commissioning.mapping.refusals import check_route
from betamhe_ros.commissioning.mapping.route.odometry import Odometry, odometry
from betamhe_ros.commissioning.mapping.route.route import first_layout
from betamhe_ros.commissioning.mapping.route.tracks import follow_objects
from betamhe_ros.commissioning.mapping.sweeps import Progress, Sweeps
from betamhe_ros.registration.geometry import Floats

_OTHER_SLOPES = (0.0, -1.0)  # of a sweep that is corrected already, or whose beams are reversed
_CLEARLY_BETTER = 0.9  # times the noise


@dataclass(frozen=True, eq=False)
class Survey:
    sweeps: Sweeps
    odometry: Odometry
    layout: Layout
    noise: Floats  # of a range and of a bearing
    warnings: list[str]


def surveyed(sweeps: Sweeps, anchors: Floats | None, progress: Progress) -> Survey:
    """A driver may misstate when its beams were taken. What fits the sightings best counts."""
    survey = _survey(sweeps, anchors, progress)
    if not sweeps.timeline.has_lags:
        return survey
    with progress("Checking the timing of the beams", None):
        rivals = [sweeps, *map(sweeps.with_slope, _OTHER_SLOPES)]
        noises = np.array(list(map(partial(_noise, survey, anchors), rivals)))
    best = noises.argmin()
    return (
        _survey(rivals[best], anchors, progress)
        if noises[best] < _CLEARLY_BETTER * noises[0]
        else survey
    )


def _survey(sweeps: Sweeps, anchors: Floats | None, progress: Progress) -> Survey:
    with progress("Matching scans", len(sweeps)) as advance:
        steps = odometry(sweeps, advance)
    with progress("Following objects", len(sweeps)) as advance:
        tracks = follow_objects(sweeps, steps, advance)
    with progress("Closing loops and adjusting", None):
        layout = first_layout(sweeps, steps, tracks, anchors)
        warnings = check_route(sweeps, layout)
        adjustment = Adjustment(sweeps, steps, layout, anchors)
        layout = adjustment.solve(from_afar=anchors is None)
    return Survey(sweeps, steps, layout, adjustment.noise, warnings)


def _noise(survey: Survey, anchors: Floats | None, sweeps: Sweeps) -> float:
    adjustment = Adjustment(sweeps, survey.odometry, survey.layout, anchors)
    adjustment.solve(iterations=3)
    return float(np.sqrt(adjustment.noise.prod()))
