"""The plots of a replay. Each is thinned, so that a long run costs no more than a short one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from betamhe_ros.evaluation.scoring import Errors
from betamhe_ros.evaluation.track import Track
from betamhe_ros.formats.events import PAUSE
from betamhe_ros.localization.geometry import CHI_SQUARE_95, Floats, Indices
from betamhe_ros.localization.outputs import Status
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.reports.page import BLUE, GREY, INK, ORANGE, PINK, RED, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

HALF_WEIGHT = 0.5

_COLUMNS = 900  # stretches of time in a plot, about one for each pixel
_PATH_POINTS = 4000
_JUMP = 0.5  # m between two scans; a path is not drawn across this
_MOST_MARKERS, _MOST_NAMES = 2000, 40  # landmarks
_SURROUNDINGS = 10.0  # m around the path in which landmarks are drawn


def draw_path(figure: Figure, track: Track, site: LandmarkMap) -> None:
    axes = figure.subplots()
    truth, path = thinned_path(track.true_poses[:, 1:3]), thinned_path(track.poses[:, :2])
    if np.isfinite(truth).any():
        axes.plot(*truth.T, color="#c5ced8", linewidth=3.5, label="ground truth")
    if np.isfinite(path).any():
        axes.plot(*path.T, color=BLUE, linewidth=0.9, label="estimate")
        axes.plot(*path[np.isfinite(path[:, 0])][0], "o", color=BLUE, mfc="white", label="start")
    blind = _spread(track.poses[track.has_status(Status.DEAD_RECKONING), :2], _COLUMNS)
    if len(blind):
        axes.plot(*blind.T, ".", color=ORANGE, markersize=2.5, label="dead reckoning")
    draw_landmarks(axes, site, np.concatenate([truth, path]))
    _draw_faults(axes, track, site)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    _legend(axes)


def draw_landmarks(axes: Axes, site: LandmarkMap, path: Floats) -> None:
    """Those around `path`, so that a large site does not shrink the drive to a dot."""
    path, shown = path[np.isfinite(path[:, 0])], np.arange(len(site))
    if len(path) and len(site) > _MOST_NAMES:
        low, high = path.min(axis=0) - _SURROUNDINGS, path.max(axis=0) + _SURROUNDINGS
        shown = np.flatnonzero(np.all((site.positions > low) & (site.positions < high), axis=1))
    axes.plot(*_spread(site.positions[shown], _MOST_MARKERS).T, "^", color=INK, label="landmark")
    for index in shown.tolist() if len(shown) <= _MOST_NAMES else ():
        x, y = site.positions[index]
        axes.annotate(short_name(site, index), (x, y), (6, 3), textcoords="offset points")


def draw_errors(figure: Figure, track: Track, scored: bool) -> None:
    panels = figure.subplots(1 + scored, sharex=True, squeeze=False)[:, 0]
    times, errors = _elapsed(track), Errors.of(track)
    var_x, cov_xy, var_y, _ = track.covariances.T
    bound = np.sqrt(CHI_SQUARE_95 * ((var_x + var_y) / 2 + np.hypot((var_x - var_y) / 2, cov_xy)))
    panels[0].fill_between(
        *peaks(times, 100 * bound), color="#dbe9f3", linewidth=0, label="95% ellipse, long radius"
    )
    if scored:
        panels[0].plot(*peaks(times, 100 * errors.position), color=BLUE, lw=0.9, label="error")
        panels[1].plot(*peaks(times, np.degrees(np.abs(errors.heading))), color=BLUE, lw=0.9)
        panels[1].set_ylabel("heading (°)")
    for status, colour in ((Status.DEAD_RECKONING, ORANGE), (Status.LOST, RED)):
        if len(marks := _distinct(times[track.has_status(status)], times)):
            panels[0].plot(
                marks, np.zeros(len(marks)), "|", color=colour, markersize=7, clip_on=False,
                zorder=3, label=status.value.replace("_", " "),
            )  # fmt: skip
    panels[0].set_ylabel("position (cm)")
    panels[-1].set_xlabel("time (s)")
    for axes in panels:
        axes.set_ylim(bottom=0)
        axes.set_xmargin(0.005)
    _legend(panels[0])


def draw_weights(figure: Figure, track: Track, site: LandmarkMap, shown: Indices) -> None:
    axes, times = figure.subplots(), _elapsed(track)
    scans, landmarks = track.sightings.T
    rows = [landmarks == index for index in shown]
    layers = (
        ("sighted", np.True_, "#d5dce4", -0.34, 0.34),
        ("range", track.weights[:, 0] < HALF_WEIGHT, RED, -0.34, 0.0),
        ("bearing", track.weights[:, 1] < HALF_WEIGHT, PINK, 0.0, 0.34),
    )
    for label, chosen, colour, top, bottom in layers:
        marks = [_distinct(times[scans[row & chosen]], times) for row in rows]
        heights = np.repeat(np.arange(len(rows)), [len(row) for row in marks])
        strokes = heights[:, None] + np.array([top, bottom, np.nan])  # one line draws them all
        axes.plot(
            np.repeat(np.concatenate(marks), 3), strokes.ravel(), color=colour, linewidth=0.9,
            solid_capstyle="butt", label=label,
        )  # fmt: skip
    axes.set_yticks(range(len(shown)), [short_name(site, index) for index in shown])
    axes.set(xlabel="time (s)", ylabel="landmark", ylim=(len(shown) - 0.5, -0.5), xmargin=0.005)
    axes.grid(False, axis="y")
    _legend(axes)


def thinned_path(positions: Floats) -> Floats:
    """At most a few thousand of the rows x, y, with NaN where the line must break."""
    if not len(positions):
        return positions
    stretch = np.cumsum(~(np.hypot(*np.diff(positions, axis=0, prepend=positions[:1]).T) < _JUMP))
    kept = _spread(np.arange(len(positions)), _PATH_POINTS)
    return np.insert(positions[kept], np.flatnonzero(np.diff(stretch[kept])) + 1, np.nan, axis=0)


def peaks(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The largest value in each short stretch of scans, with NaN where the recording pauses."""
    starts = _spread(np.arange(len(times)), _COLUMNS)
    largest = np.fmax.reduceat(values, starts)
    steps = np.diff(times[starts])
    pauses = np.flatnonzero(steps > PAUSE + 2 * (np.median(steps) if len(steps) else 0.0)) + 1
    return np.insert(times[starts], pauses, np.nan), np.insert(largest, pauses, np.nan)


def _draw_faults(axes: Axes, track: Track, site: LandmarkMap) -> None:
    faults = [spell.fault for spell in track.fault_spells if spell.fault.id in site.ids]
    for number, fault in enumerate(faults[:_MOST_NAMES]):
        place = site.points[site.ids.index(fault.id)]
        label = None if number else "stopped counting"
        axes.plot(place.real, place.imag, "^", color=RED, label=label)
        if fault.offset is not None:
            seen = place + fault.offset
            axes.plot([place.real, seen.real], [place.imag, seen.imag], color=GREY, zorder=1)
            axes.plot(seen.real, seen.imag, "^", color=RED, mfc="white")


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=6, borderaxespad=0.2)


def short_name(site: LandmarkMap, index: int) -> str:
    name, room = site.ids[index], 24
    return plain(name if len(name) <= room else name[: room - 1] + "…")


def _elapsed(track: Track) -> Floats:
    """Seconds from the first scan. Where the clock jumps back, the plot goes on."""
    return np.cumsum(np.maximum(np.diff(track.times, prepend=track.times[:1]), 0.0))


def _spread(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: max(1, -(-len(rows) // most))]


def _distinct(marks: Floats, times: Floats) -> Floats:
    """`marks`, but only one in each column of a plot that spans `times`."""
    width = times[-1] / _COLUMNS or 1.0
    return np.unique(np.round(marks / width)) * width
