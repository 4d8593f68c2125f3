"""The route and all that stands along it, before any object is judged."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from betamhe_ros.commissioning.adjustment.terms import RelativePoses
from betamhe_ros.commissioning.mapping.plane import places
from betamhe_ros.commissioning.mapping.pose_graph import Adjustment, MapLayout, PoseGraph
from betamhe_ros.commissioning.mapping.refusals import check_localized, check_route
from betamhe_ros.commissioning.mapping.route.odometry import odometry
from betamhe_ros.commissioning.mapping.route.route import first_layout
from betamhe_ros.commissioning.mapping.route.sources import PoseSource
from betamhe_ros.commissioning.mapping.route.tracks import follow_objects
from betamhe_ros.commissioning.mapping.route.wall_loops import close_wall_loops
from betamhe_ros.commissioning.mapping.sweeps import Progress, Sweeps
from betamhe_ros.registration.geometry import Floats

_OTHER_SLOPES = (0.0, -1.0)  # of a sweep that is corrected already, or whose beams are reversed
_CLEARLY_BETTER = 0.9  # times the noise
_ROUNDS = 3  # of loop closure, each of which may bring more places within reach
_SETTLED = 0.2  # m; a round that moves no pose further is the last


@dataclass(frozen=True, eq=False)
class RouteSurvey:
    graph: PoseGraph
    layout: MapLayout
    noise: Floats  # of a range and of a bearing


def surveyed(sweeps: Sweeps, source: PoseSource, progress: Progress) -> RouteSurvey:
    survey = _survey(sweeps, source, progress)
    if sweeps.timeline.has_lags:
        # A driver may misstate when its beams were taken. What fits the sightings best counts.
        with progress("Checking the timing of the beams", None):
            rivals = [sweeps, *map(sweeps.with_slope, _OTHER_SLOPES)]
            noises = np.array([_noise(survey, each) for each in rivals])
        if noises.min() < _CLEARLY_BETTER * noises[0]:
            survey = _survey(rivals[noises.argmin()], source, progress)
    sweeps, parts = survey.graph.sweeps, survey.graph.odometry.parts
    with progress("Closing loops on the walls", None):
        for _ in range(_ROUNDS):
            loops = close_wall_loops(sweeps, before := survey.layout.poses, parts)
            if len(loops.last):
                survey = _adjusted(replace(survey.graph, loops=loops), survey.layout)
            if np.nanmax(np.abs(places(survey.layout.poses - before))) < _SETTLED:
                break
    return survey


def _survey(sweeps: Sweeps, source: PoseSource, progress: Progress) -> RouteSurvey:
    with progress("Matching scans", len(sweeps)) as advance:
        steps = odometry(sweeps, advance)
    check_localized(steps, source.lost)
    with progress("Following objects", len(sweeps)) as advance:
        tracks = follow_objects(sweeps, steps, advance)
    with progress("Closing loops and adjusting", None):
        layout = first_layout(sweeps, steps, tracks, source.anchors)
        check_route(sweeps, layout)
        return _adjusted(
            PoseGraph(sweeps, steps, RelativePoses.of(), source.independent_anchors), layout
        )


def _adjusted(graph: PoseGraph, layout: MapLayout) -> RouteSurvey:
    adjustment = Adjustment(graph, layout, from_afar=graph.anchors is None)
    return RouteSurvey(graph, adjustment.layout, adjustment.noise)


def _noise(survey: RouteSurvey, sweeps: Sweeps) -> float:
    adjustment = Adjustment(replace(survey.graph, sweeps=sweeps), survey.layout, iterations=3)
    return float(np.sqrt(adjustment.noise.prod()))
