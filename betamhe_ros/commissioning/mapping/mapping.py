"""From drives to a map: find the route, keep the good landmarks, adjust again, draw the grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.calibration.limits import range_needed
from betamhe_ros.commissioning.changes import with_changes
from betamhe_ros.commissioning.drive_check import check_setup
from betamhe_ros.commissioning.drives import RecordedDrive
from betamhe_ros.commissioning.mapping import refusals
from betamhe_ros.commissioning.mapping.grids.occupancy import Refresh, draw_grid, refresh_grid
from betamhe_ros.commissioning.mapping.plane import moved, places
from betamhe_ros.commissioning.mapping.pose_graph import Adjustment, MapLayout, PoseGraph
from betamhe_ros.commissioning.mapping.route.survey import surveyed
from betamhe_ros.commissioning.mapping.route.wall_loops import Seam, find_seams
from betamhe_ros.commissioning.mapping.selection.objects import gathered
from betamhe_ros.commissioning.mapping.selection.vetting import Flaw, vet
from betamhe_ros.commissioning.mapping.selection.visibility import visibility_of
from betamhe_ros.commissioning.mapping.sweeps import Progress, Sweeps, silently
from betamhe_ros.commissioning.mapping.updating.entries import Entry, entries_of
from betamhe_ros.commissioning.mapping.updating.frames import Frame, frame_of, from_start
from betamhe_ros.commissioning.mapping.updating.known import Change, paired
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap, no_landmarks
from betamhe_ros.registration.geometry import Floats, Points
from betamhe_ros.settings import LocalizerSettings, Settings

_REACH = 0.99  # the quantile of the sightings' ranges up to which objects are looked for


@dataclass(frozen=True, eq=False)
class Mapping:
    entries: Sequence[Entry]  # those of the layout's objects come first
    layout: MapLayout
    rejected: Sequence[tuple[complex, Flaw, int]]  # where, why, and how often it was seen
    grid: Grid | None  # from these drives alone
    refresh: Refresh | None  # of a grid that was given
    seams: Sequence[Seam]
    sweeps: Sweeps
    settings: LocalizerSettings  # for localizing on this map
    source: str  # of the poses
    frame: str
    updated: bool  # whether a map was given
    warnings: tuple[str, ...]

    @property
    def kept(self) -> list[Entry]:
        """The given landmarks that are not missing, in their order, and then the new."""
        kept = (entry for entry in self.entries if entry.change is not Change.MISSING)
        return sorted(kept, key=lambda entry: entry.row)

    @property
    def route(self) -> Points:
        """With NaN between one bag and the next."""
        starts = np.flatnonzero(np.diff(self.sweeps.timeline.drive_of)) + 1
        return np.insert(places(self.layout.poses), starts, np.nan)

    @property
    def site(self) -> LandmarkMap:
        kept = self.kept
        return LandmarkMap([e.id for e in kept], [(e.point.real, e.point.imag) for e in kept])


@np.errstate(invalid="ignore")  # NaN stands for what is not known
def build_map(
    drives: Sequence[RecordedDrive],
    settings: Settings,
    known: LandmarkMap,
    grid: Grid | None = None,
    progress: Progress = silently,
) -> Mapping:
    """`known` may be empty. The drives need no more than one scan in every `PERIOD`."""
    # Mirrored scans would give a mirrored map that fits them perfectly.
    findings = check_setup(drives, settings.localizer, no_landmarks(), None)
    warnings = [finding.message for finding in findings if finding.cause == "lidar_mounting"]
    survey = surveyed(drives, settings, grid, progress)
    source = survey.source
    sweeps = survey.graph.sweeps
    odometry = survey.graph.odometry
    layout = gathered(sweeps, survey.layout, survey.noise)
    warnings += refusals.route_warnings(sweeps, layout)
    with progress("Judging objects", len(sweeps)) as advance:
        reach = sweeps.range_quantile(layout.sightings, _REACH)
        flaws = vet(sweeps, layout, visibility_of(sweeps, layout, reach, advance), survey.noise)

    frame = frame_of(sweeps, layout, flaws, source, known)
    layout = layout.seen_from(frame.pose)
    good = _landmarks(layout, flaws, known, settings.localizer.moved_distance)
    if not (good.any() or sweeps.has_returns):
        raise refusals.nothing_to_map(sweeps, flaws)
    with progress("Adjusting", None):
        objects = layout
        layout, deviations = _adjusted(survey.graph, layout, good, frame)
    warnings += refusals.guesswork_warnings(survey.graph, layout)
    judged = zip(objects.objects.tolist(), flaws, objects.counts.tolist(), good, strict=True)
    rejected = [(point, flaw, count) for point, flaw, count, kept in judged if flaw and not kept]
    with progress("Comparing with the given map", len(sweeps)) as advance:
        entries = entries_of(sweeps, layout, deviations, known, advance)

    with progress("Drawing the grid", len(sweeps) * (2 if grid else 1)) as advance:
        seams = find_seams(sweeps, layout.poses, odometry.parts, odometry.unchecked)
        drawn = draw_grid(sweeps, layout.poses, advance) if sweeps.has_returns else None
        on_grid = moved(frame.pose.inverse(), layout.poses)
        refresh = refresh_grid(sweeps, on_grid, grid, advance) if grid else None
    if not (good.any() or drawn):
        raise refusals.nothing_to_map(sweeps, flaws)
    needed = range_needed(sweeps.timeline, layout.sightings, settings.localizer)
    localizer = with_changes(settings.localizer, {"max_range": needed})
    return Mapping(
        entries,
        layout,
        rejected,
        drawn,
        refresh,
        seams,
        sweeps,
        localizer,
        source.name,
        frame.name,
        bool(len(known)),
        (*warnings, *frame.warnings),
    )


def _adjusted(
    graph: PoseGraph, layout: MapLayout, good: NDArray[np.bool_], frame: Frame
) -> tuple[MapLayout, Floats]:
    """With the `good` objects alone, and the standard deviation of each."""
    if graph.anchors is not None:
        graph = replace(graph, anchors=moved(frame.pose, graph.anchors))
    adjustment = Adjustment(graph, layout.only(np.flatnonzero(good)), frame.given[good])
    layout = adjustment.layout
    if graph.anchors is None and np.isnan(frame.given).all():
        layout = layout.seen_from(from_start(graph.sweeps, layout))
    return layout, adjustment.deviations()


def _landmarks(
    layout: MapLayout, flaws: Sequence[Flaw | None], known: LandmarkMap, within: float
) -> NDArray[np.bool_]:
    """The objects with no flaw, and those that the user has chosen already if they stay put."""
    good = np.array([flaw is None for flaw in flaws], dtype=bool)
    still = np.flatnonzero([flaw is not Flaw.MOVED for flaw in flaws])
    good[still[paired(layout.objects[still], known.points, within)[0]]] = True
    return good
