"""From drives to a map: find the route, adjust, keep the good landmarks, and adjust again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from betamhe_ros.commissioning.calibration.limits import range_needed
from betamhe_ros.commissioning.drives import Drive
from betamhe_ros.commissioning.mapping import refusals
from betamhe_ros.commissioning.mapping.adjusting import Adjustment, Layout
from betamhe_ros.commissioning.mapping.entries import Entry, entries_of, ids_of
from betamhe_ros.commissioning.mapping.known import Change, paired, register
from betamhe_ros.commissioning.mapping.looks import look_at
from betamhe_ros.commissioning.mapping.objects import gathered
from betamhe_ros.commissioning.mapping.occupancy import draw_grid
from betamhe_ros.commissioning.mapping.plane import moved
from betamhe_ros.commissioning.mapping.route.odometry import odometry
from betamhe_ros.commissioning.mapping.route.route import first_layout
from betamhe_ros.commissioning.mapping.route.sources import Source, best_source
from betamhe_ros.commissioning.mapping.route.tracks import follow_objects
from betamhe_ros.commissioning.mapping.sweeps import Progress, Sweeps, silently
from betamhe_ros.commissioning.mapping.vetting import Flaw, vet
from betamhe_ros.commissioning.timeline import Timeline, named_landmarks
from betamhe_ros.localization.geometry import Points, Pose
from betamhe_ros.localization.references.grid import Grid
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.settings import LocalizerSettings, Settings

PERIOD = 0.19  # s; five scans a second tell nearly all that more would, and an hour fits in memory
_SAME_FRAME = 0.2  # m; two frames that put the landmarks this close together are meant to be one
_REACH = 99  # the percentile of the sightings' ranges up to which objects are looked for


@dataclass(frozen=True, eq=False)
class Mapping:
    entries: Sequence[Entry]  # those of the layout's objects come first
    layout: Layout
    rejected: Sequence[tuple[complex, Flaw, int]]  # where, why, and how often it was seen
    grid: Grid | None
    sweeps: Sweeps
    settings: LocalizerSettings  # for localizing on this map
    source: str  # of the poses
    frame: str
    updated: bool  # whether a map was given
    warnings: tuple[str, ...]

    @property
    def kept(self) -> list[Entry]:
        """The given landmarks that are not missing, and then the new."""
        kept = (entry for entry in self.entries if entry.change is not Change.MISSING)
        return sorted(kept, key=lambda entry: entry.change is Change.NEW)

    @property
    def site(self) -> LandmarkMap:
        kept = self.kept
        return LandmarkMap([e.id for e in kept], [(e.point.real, e.point.imag) for e in kept])


def build_map(
    drives: Sequence[Drive],
    settings: Settings,
    known: LandmarkMap,
    grid: Grid | None = None,
    progress: Progress = silently,
) -> Mapping:
    """`known` may be empty. The drives need no more than one scan in every `PERIOD`."""
    sweeps = Sweeps(Timeline(drives), settings)
    source = best_source(sweeps, grid, progress)
    with progress("Matching scans", len(sweeps)) as advance:
        steps = odometry(sweeps, advance)
    with progress("Following objects", len(sweeps)) as advance:
        tracks = follow_objects(sweeps, steps, advance)
    with progress("Closing loops and adjusting", None):
        layout = first_layout(sweeps, steps, tracks, source.anchors)
        warnings = refusals.check_route(sweeps, layout)
        adjustment = Adjustment(sweeps, steps, layout, source.anchors)
        layout = adjustment.solve(from_afar=source.anchors is None)
        refusals.check_handedness(sweeps, layout)
        layout = gathered(sweeps, layout, adjustment.noise)
    with progress("Judging objects", len(sweeps)) as advance:
        reach = float(np.percentile(sweeps.ranges[layout.sightings.detections], _REACH))
        flaws = vet(sweeps, layout, look_at(sweeps, layout, reach, advance), adjustment.noise)

    frame, surveyed, frame_name = _frame(sweeps, layout, flaws, source, known, warnings)
    layout = layout.seen_from(frame)
    steady = np.flatnonzero([flaw is not Flaw.MOVED for flaw in flaws])
    trusted = steady[
        paired(layout.objects[steady], known.points, settings.localizer.moved_distance)[0]
    ]
    good = np.union1d(np.flatnonzero([flaw is None for flaw in flaws]), trusted)
    refusals.check_landmarks(sweeps, len(good), flaws)
    rejected = [
        (layout.objects.item(index), flaw, int(count))
        for index, (flaw, count) in enumerate(zip(flaws, layout.counts, strict=True))
        if flaw and index not in trusted
    ]
    with progress("Adjusting", None):
        anchors = None if source.anchors is None else moved(frame, source.anchors)
        adjustment = Adjustment(sweeps, steps, layout.only(good), anchors, surveyed[good])
        layout, deviations = adjustment.solve(), adjustment.deviations()
        if anchors is None and np.isnan(surveyed).all():
            layout = layout.seen_from(_from_start(sweeps, layout))
    with progress("Comparing with the given map", len(sweeps)) as advance:
        entries = entries_of(sweeps, layout, deviations, known, advance)
    with progress("Drawing the grid", len(sweeps)) as advance:
        drawn = draw_grid(sweeps, layout.poses, advance) if sweeps.has_returns else None
    needed = range_needed(sweeps.timeline, layout.sightings, settings.localizer)
    return Mapping(
        entries, layout, rejected, drawn, sweeps, settings.localizer.updated({"max_range": needed}),
        source.name, frame_name, bool(len(known)), tuple(warnings),
    )  # fmt: skip


def _from_start(sweeps: Sweeps, layout: Layout) -> Pose:
    """The frame in which the first pose is `initial_pose`, or else the origin."""
    first = Pose(*layout.poses[np.isfinite(layout.poses[:, 0])][0].tolist())
    return Pose(*sweeps.settings.initial_pose).compose(first.inverse())


def _frame(
    sweeps: Sweeps,
    layout: Layout,
    flaws: Sequence[Flaw | None],
    source: Source,
    known: LandmarkMap,
    warnings: list[str],
) -> tuple[Pose, Points, str]:
    """The layout's frame in the map's, each object's given place or NaN, and the frame's name."""
    surveyed = np.full(len(layout.objects), np.nan, dtype=complex)
    good = np.flatnonzero([flaw is None for flaw in flaws])
    if source.anchors is not None:
        own, name = Pose(), source.name
    else:
        own = _from_start(sweeps, layout)
        name = "initial_pose" if sweeps.settings.initial_pose else "the first pose"
    if not (len(known) and len(good)):
        return own, surveyed, name
    hint = own if source.anchors is not None or sweeps.settings.initial_pose else None
    points = layout.objects[good]
    found = register(points, named_landmarks(ids_of(sweeps, layout)[good], known), known, hint)
    if not len(found.objects):
        warnings.append(
            f"the landmarks of --map were not recognized, so the frame is that of {name}"
        )
        return own, surveyed, name
    surveyed[good[found.objects]] = known.points[found.landmarks]
    if source.anchors is not None:
        apart = np.abs(found.frame.transform(points) - points)[found.objects].max()
        if apart < _SAME_FRAME:
            return own, surveyed, f"{name} and of the given map"
        warnings.append(
            f"the frames of --map and of {name} differ by {apart:.2f} m; --map's is kept"
        )
    return found.frame, surveyed, "the given map"
