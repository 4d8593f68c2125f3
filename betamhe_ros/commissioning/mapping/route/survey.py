"""The route and all that stands along it, before any object is judged."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from betamhe_ros.commissioning.adjustment.terms import RelativePoses
from betamhe_ros.commissioning.drives import RecordedDrive
from betamhe_ros.commissioning.front_end import Timings, stated_timings
from betamhe_ros.commissioning.mapping.grids.occupancy import draw_grid
from betamhe_ros.commissioning.mapping.plane import places, rows
from betamhe_ros.commissioning.mapping.pose_graph import Adjustment, MapLayout, PoseGraph
from betamhe_ros.commissioning.mapping.refusals import check_localized, check_route
from betamhe_ros.commissioning.mapping.route.odometry import Odometry
from betamhe_ros.commissioning.mapping.route.route import first_layout
from betamhe_ros.commissioning.mapping.route.sources import PoseSource, best_source, localized_on
from betamhe_ros.commissioning.mapping.route.tracks import follow_objects
from betamhe_ros.commissioning.mapping.route.wall_loops import close_wall_loops
from betamhe_ros.commissioning.mapping.sweeps import Progress, Sweeps
from betamhe_ros.commissioning.runs import run_localizer
from betamhe_ros.errors import InputError
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.timing import SweepTiming
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import Settings

_SAME_OFFSET = 0.01  # s; two timings of a sweep that differ by less give the same map
_CLEARLY_SHARPER = 0.8  # times the product of the sightings' noises in range and in bearing
_ROUNDS = 3  # of loop closure, each of which may bring more places within reach
_SETTLED = 0.2  # m; a round that moves no pose further is the last


@dataclass(frozen=True, eq=False)
class RouteSurvey:
    graph: PoseGraph
    layout: MapLayout
    noise: Floats  # of a range and of a bearing
    source: PoseSource


def surveyed(
    drives: Sequence[RecordedDrive], settings: Settings, grid: Grid | None, progress: Progress
) -> RouteSurvey:
    """Survey the drives, with their beams timed as the localizer finds them to be.

    A driver may misstate when its beams were taken, and only a map can show that. With no `grid`,
    a first survey believes the driver. It is made again if the localizer disagrees on its map.
    """
    if grid is not None:
        runs = localized_on(grid, drives, settings.localizer, progress)
        sweeps = Sweeps.of(drives, settings, runs[0].timings, progress)
        return _survey(sweeps, best_source(sweeps, runs), progress)

    def survey_with(timings: Timings) -> RouteSurvey:
        sweeps = Sweeps.of(drives, settings, timings, progress)
        return _survey(sweeps, best_source(sweeps), progress)

    stated = stated_timings(drives[0])
    if not stated:
        return survey_with(stated)
    timings = stated
    try:
        first = survey_with(timings)
    except InputError:  # Beams in the reverse order double the skew, which can break the route.
        timings = dict.fromkeys(stated, SweepTiming())
        first = survey_with(timings)
    with progress("Checking the timing of the beams", None):
        learnt = _learnt_timings(first)
    agreed = all(_alike(timing, learnt[frame]) for frame, timing in timings.items())
    survey = first if agreed else survey_with(learnt)
    if all(timing.slope for timing in learnt.values()):
        return survey

    # No skew is also what the localizer presumes on a map that is too smeared to show any.
    rivals = [first]
    with suppress(InputError):
        rivals.append(survey_with({f: each._replace(slope=-1.0) for f, each in stated.items()}))
    sharpest = min(rivals, key=lambda rival: rival.noise.prod())
    return sharpest if sharpest.noise.prod() < _CLEARLY_SHARPER * survey.noise.prod() else survey


def _survey(sweeps: Sweeps, source: PoseSource, progress: Progress) -> RouteSurvey:
    odometry = Odometry.of(sweeps)
    check_localized(odometry, source.lost)
    with progress("Following objects", len(sweeps)) as advance:
        tracks = follow_objects(sweeps, odometry, advance)
    with progress("Closing loops and adjusting", None):
        layout = first_layout(sweeps, odometry, tracks, source.anchors)
        check_route(sweeps, layout)
        graph = PoseGraph(sweeps, odometry, RelativePoses.of(), source.independent_anchors)
        survey = _adjusted(graph, layout, source)
    with progress("Closing loops on the walls", None):
        for _ in range(_ROUNDS):
            before = survey.layout.poses
            loops = close_wall_loops(sweeps, before, odometry.parts)
            if len(loops.last):
                survey = _adjusted(replace(graph, loops=loops), survey.layout, source)
            if np.nanmax(np.abs(places(survey.layout.poses - before))) < _SETTLED:
                break
    return survey


def _adjusted(graph: PoseGraph, layout: MapLayout, source: PoseSource) -> RouteSurvey:
    adjustment = Adjustment(graph, layout, from_afar=graph.anchors is None)
    return RouteSurvey(graph, adjustment.layout, adjustment.noise, source)


def _learnt_timings(survey: RouteSurvey) -> Timings:
    """Localize the first drive on the surveyed walls, or failing those on the objects."""
    sweeps = survey.graph.sweeps
    layout = survey.layout
    grid = draw_grid(sweeps, layout.poses, lambda: None) if sweeps.has_returns else None
    objects = layout.objects if grid is None else layout.objects[:0]
    site = LandmarkMap([str(index) for index in range(len(objects))], rows(objects))
    start = layout.poses[0].tolist() if np.isfinite(layout.poses[0, 0]) else []
    settings = sweeps.settings.updated({"initial_pose": start})
    return run_localizer(sweeps.timeline.drives[0], settings, site, grid).timings


def _alike(one: SweepTiming, other: SweepTiming) -> bool:
    return one.slope == other.slope and abs(one.offset - other.offset) < _SAME_OFFSET
