"""Grids as pictures, cut to the part that the drive saw."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from betamhe_ros.commissioning.mapping.grids.occupancy import Refresh
from betamhe_ros.commissioning.mapping.mapping import Mapping
from betamhe_ros.commissioning.mapping.plane import rows
from betamhe_ros.localization.grid import Grid
from betamhe_ros.registration.rasters import max_pool
from betamhe_ros.reports.page import BLUE, GREEN, INK, RED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PIXELS = 1200  # along the longer side, at the most
_WIDTH = 9.0  # inches, of the plot
_LABELS = 0.9  # inches, of what stands above and below it
_MARGIN = 1.0  # m
_SHADES = np.array([225, 255, 30], np.uint8)  # of unknown, free and occupied cells
_FADED = np.array([240, 255, 170], np.uint8)


class GridPictures:
    def __init__(self, mapping: Mapping, grid: Grid) -> None:
        self._grid = grid
        self._seams = np.array([seam.place for seam in mapping.seams])
        self._route = mapping.route
        seen = np.r_[self._route, (mapping.grid or grid).walls()]
        corners = rows(seen[np.isfinite(seen)])
        self._low = corners.min(axis=0) - _MARGIN
        self._high = corners.max(axis=0) + _MARGIN
        width, height = self._high - self._low
        self._aspect = float(height / width)

    def height(self) -> float:
        """In inches, so that the site fills a figure as wide as the page."""
        return min(max(_WIDTH * self._aspect, 2.0), _WIDTH) + _LABELS

    def pair_height(self) -> float:
        return 2 * self.height() if self._is_wide else min(self._aspect, 2) * _WIDTH / 2 + _LABELS

    def draw_grid(self, figure: Figure) -> None:
        axes = self._show(figure.subplots(), self._grid)
        axes.plot(*rows(self._route).T, color=BLUE, lw=0.6, label="route")
        if len(self._seams):
            looks: dict[str, Any] = {
                "color": RED,
                "mfc": "none",
                "markersize": 24,
                "markeredgewidth": 2,
            }
            axes.plot(*rows(self._seams).T, "o", label="the walls do not meet", **looks)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=2, markerscale=0.4)

    def draw_before_and_after(self, figure: Figure, refresh: Refresh) -> None:
        before, after = figure.subplots(*((2, 1) if self._is_wide else (1, 2)))
        self._show(before, refresh.old).set_title("Before")
        self._show(after, refresh.new).set_title("After")

    def draw_changes(self, figure: Figure, refresh: Refresh, numbered: Sequence[complex]) -> None:
        axes = self._show(figure.subplots(), refresh.new, faded=True)
        axes.plot(*rows(self._route).T, color=BLUE, lw=0.6, label="route")
        dots: dict[str, Any] = {"markersize": 1.8, "markeredgewidth": 0, "rasterized": True}
        for name, colour, patches in (
            ("gone", RED, refresh.gone),
            ("appeared", GREEN, refresh.appeared),
        ):
            cells = np.concatenate([np.empty(0, complex), *(patch.cells for patch in patches)])
            axes.plot(cells.real, cells.imag, "s", color=colour, label=name, **dots)
        for number, place in enumerate(numbered, 1):
            axes.annotate(
                str(number),
                (place.real, place.imag),
                (3, 3),
                textcoords="offset points",
                fontsize=7,
                color=INK,
            ).set_in_layout(False)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=3, markerscale=4)

    @property
    def _is_wide(self) -> bool:
        return self._aspect < 0.6

    def _show(self, axes: Axes, grid: Grid, faded: bool = False) -> Axes:
        from matplotlib.transforms import Affine2D

        left, bottom = self._low
        right, top = self._high
        view = (np.array([left, right]) + 1j * np.array([[bottom], [top]])).ravel()
        corners = rows(grid.origin.inverse().transform(view)) / grid.resolution
        column, row = corners.min(axis=0).clip(0).astype(int)
        end = corners.max(axis=0).clip(0)
        cells = grid.cells[row : math.ceil(end[1]), column : math.ceil(end[0])]
        if cells.size:
            size = math.ceil(max(cells.shape) / _PIXELS)
            shades = (_FADED if faded else _SHADES)[max_pool(cells, size) + 1]
            to_map = Affine2D().scale(size).translate(column, row).scale(grid.resolution)
            to_map.rotate(grid.origin.yaw).translate(grid.origin.x, grid.origin.y)
            axes.imshow(
                shades,
                "gray",
                vmin=0,
                vmax=255,
                origin="lower",
                extent=(0, shades.shape[1], 0, len(shades)),
                transform=to_map + axes.transData,
            )
        axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)")
        axes.grid(False)
        axes.set_facecolor(str((_FADED if faded else _SHADES)[0] / 255))
        return axes
