"""A new map and its route, seen from above."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from betamhe_ros.commissioning.calibration.limits import ENOUGH_IN_VIEW
from betamhe_ros.commissioning.mapping.mapping import Mapping
from betamhe_ros.commissioning.mapping.plane import placed, places, rows
from betamhe_ros.commissioning.mapping.reporting.advice import Advice
from betamhe_ros.commissioning.mapping.selection.vetting import Flaw
from betamhe_ros.commissioning.mapping.updating.known import Change
from betamhe_ros.registration.geometry import Floats, Points
from betamhe_ros.reports.page import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SCANS = 600  # that are drawn
_MOST_NAMES = 1000  # of landmarks, that are written
_FEW = 100  # landmarks; more get smaller marks and names
_LEGEND = 0.7  # inches; it has a row of its own, since a narrow site has no room for it
_MARGIN = 2.0  # m around the route and the objects
_FLAWS = dict(
    zip(Flaw, zip("s*^vDxP", (ORANGE, INK, RED, PINK, GREEN, INK, GREY), strict=True), strict=True)
)
_IN_VIEW = (RED, PINK, ORANGE, GREEN)  # by the number of landmarks


def height_of(mapping: Mapping) -> float:
    """In inches, so that the site fills a figure as wide as the page."""
    width, height = np.ptp(_bounds(mapping), axis=0)
    return float(np.clip(9.0 * height / width, 3.0, 9.0)) + 2 * _LEGEND


def draw_map(figure: Figure, mapping: Mapping) -> None:
    axes = _site(figure, mapping)
    _dots(axes, mapping.route, "-", color=BLUE, lw=0.6, alpha=0.6, label="route")
    for flaw, (marker, colour) in _FLAWS.items():
        points = np.array([point for point, found, _ in mapping.rejected if found is flaw])
        _dots(axes, points, marker, color=colour, markersize=3, label=flaw.value)
    for change, marker in ((Change.MISSING, "X"), (Change.UNSEEN, "o")):
        points = np.array([entry.point for entry in mapping.entries if entry.change is change])
        _dots(axes, points, marker, color=INK, mfc="none", markersize=7, label=change.value)
    moves = [(e.was, e.point, np.nan) for e in mapping.entries if e.change is Change.MOVED]
    _dots(axes, np.array(moves).ravel(), "-+", color=INK, label="moved from here")
    _landmarks(axes, mapping)


def draw_route(figure: Figure, mapping: Mapping, advice: Advice) -> None:
    axes = _site(figure, mapping)
    route = places(mapping.layout.poses)
    for count, colour in reversed(list(enumerate(_IN_VIEW))):
        own = route[np.minimum(advice.in_view, ENOUGH_IN_VIEW) == count]
        label = f"{count}{' or more' if count == ENOUGH_IN_VIEW else ''} in view"
        _dots(axes, own, ".", color=colour, markersize=3, label=label, rasterized=True)
    outlines = [
        np.r_[mapping.layout.objects[each], mapping.layout.objects[each[0]], np.nan]
        for aliasing in advice.aliasings
        for each in (aliasing.seen, aliasing.taken_for)
    ]
    lines = np.concatenate([np.empty(0, dtype=complex), *outlines])
    _dots(axes, lines, "--", color=INK, lw=0.7, label="pattern that occurs twice")
    _landmarks(axes, mapping)


def _site(figure: Figure, mapping: Mapping) -> Axes:
    sweeps = mapping.sweeps
    poses = mapping.layout.poses
    heights = _LEGEND, figure.get_figheight() - 2 * _LEGEND
    legend, axes = figure.subplots(2, gridspec_kw={"height_ratios": heights})
    legend.set_axis_off()
    if sweeps.has_returns:
        scans = np.random.default_rng(0).permutation(len(sweeps))[:_MOST_SCANS].tolist()
        hits = np.concatenate([placed(poses[scan], sweeps.returns(scan)) for scan in scans])
    else:
        hits = sweeps.on_map(poses)[1][sweeps.usable]
    _dots(axes, hits, ",", color=GREY, rasterized=True)
    (left, bottom), (right, top) = _bounds(mapping)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    return axes


def _landmarks(axes: Axes, mapping: Mapping) -> None:
    few = len(mapping.entries) <= _FEW
    _dots(
        axes,
        mapping.layout.objects,
        "o",
        color=BLUE,
        markersize=5 if few else 2.5,
        label="landmark",
    )
    for entry in mapping.entries if len(mapping.entries) <= _MOST_NAMES else ():
        axes.annotate(
            plain(entry.id),
            (entry.point.real, entry.point.imag),
            (4, 4) if few else (1.5, 1.5),
            textcoords="offset points",
            fontsize=8 if few else 4,
            annotation_clip=True,
        ).set_in_layout(False)
    legend = axes.figure.axes[0].legend(*axes.get_legend_handles_labels(), loc="center", ncol=3)
    legend.set_in_layout(False)


def _dots(axes: Axes, points: Points, style: str, **looks: Any) -> None:
    if len(points):
        axes.plot(points.real, points.imag, style, **looks)


def _bounds(mapping: Mapping) -> Floats:
    objects = [entry.point for entry in mapping.entries] + [each[0] for each in mapping.rejected]
    corners = rows(np.r_[mapping.route, objects])
    corners = corners[np.isfinite(corners[:, 0])]
    return np.array([corners.min(axis=0) - _MARGIN, corners.max(axis=0) + _MARGIN])
