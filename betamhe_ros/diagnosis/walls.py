"""Whether what the lidar sees has the shape of the grid's walls, from anywhere at all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.diagnosis.evidence import View, beats, spread, upright
from betamhe_ros.localization.grid import FREE, OCCUPIED, Grid
from betamhe_ros.registration.geometry import Floats, Points

_MOST_VIEWS = 16
_CELL = 0.1  # m
_MOST_CELLS = 4_000_000  # a larger site is not searched
_PLACES_APART, _MOST_PLACES = 4, 12_000  # cells between the places that are tried, and how many
_HEADINGS = np.exp(1j * np.radians(np.arange(0, 360, 6)))
_REACH = 10.0  # m; a heading that is half a step off moves a further point off its wall
_FEWEST_POINTS = 20
# Poses are sifted on more and more points: how many, within what, and the poses that stay.
_SIEVES = ((6, 0.5, 20_000), (24, 0.4, 150))
_POINTS, _WIDTHS = 80, (0.3, 0.2, 0.12, 0.12)  # m, narrowing as the best poses are nudged
_MARGIN = 0.05  # of the share of points that fit
_GOOD_FIT = 0.7


class Walls:
    """A grid as each cell's distance to a wall. Points are in cells, from the grid's corner."""

    def __init__(self, grid: Grid) -> None:
        from scipy.ndimage import distance_transform_edt

        def cells_of(kind: int) -> Points:
            rows, columns = np.nonzero(grid.cells == kind)
            return (columns + 0.5 + 1j * (rows + 0.5)) * grid.resolution / _CELL + 1 + 1j

        shape = (np.array(grid.cells.shape) * grid.resolution / _CELL).astype(int) + 3
        self._places, self._distances = np.empty(0, dtype=np.complex64), np.empty((0, 0))
        if shape.prod(dtype=float) > _MOST_CELLS:
            return
        clear, free = np.ones(shape, dtype=bool), np.zeros(shape, dtype=bool)
        for cells, points, value in (
            (clear, cells_of(OCCUPIED), False),
            (free, cells_of(FREE), True),
        ):
            cells[points.imag.astype(int), points.real.astype(int)] = value
        self._distances = (_CELL * distance_transform_edt(clear)).astype(np.float32)
        self._distances[[0, -1]] = self._distances[:, [0, -1]] = _REACH  # all that lies outside
        rows, columns = np.nonzero(free[::_PLACES_APART, ::_PLACES_APART])
        if len(rows) <= _MOST_PLACES:
            self._places = (_PLACES_APART * (columns + 1j * rows)).astype(np.complex64)

    def handedness(self, views: Sequence[View]) -> int:
        """1 if the scans fit the grid, -1 if they fit its mirror image, 0 if they do not tell."""
        scans = [
            upright(returns.points[np.abs(returns.points) < _REACH], view.mounting)
            for view in views
            if (returns := view.detections.returns) is not None
        ]
        scans = spread([scan for scan in scans if len(scan) >= _FEWEST_POINTS], _MOST_VIEWS)
        if not scans or not len(self._places):
            return 0
        fits, mirrored = np.array([(self._fit(scan), self._fit(scan.conj())) for scan in scans]).T
        for sign, ours, theirs in ((1, fits, mirrored), (-1, mirrored, fits)):
            if beats(ours, theirs, _MARGIN) and np.median(ours) > _GOOD_FIT:
                return sign
        return 0

    def _fit(self, scan: Points) -> float:
        """The share of a scan that lies on walls, at the best pose that is found."""
        scan = scan[np.sort(np.unique(np.round(scan / (2 * _CELL)), return_index=True)[1])] / _CELL
        places: NDArray = self._places.repeat(len(_HEADINGS))
        turns: NDArray = np.tile(_HEADINGS.astype(np.complex64), len(self._places))
        for count, width, staying in _SIEVES:
            fits = self._fits(places, turns, spread(scan.tolist(), count), width)
            best = np.argpartition(-fits, min(staying, len(fits) - 1))[:staying]
            places, turns = places[best], turns[best]
        x, y, yaw = np.mgrid[-1:2, -1:2, -1:2].reshape(3, -1)
        for width in _WIDTHS:
            nudge = width / 2
            places = (places[:, None] + nudge / _CELL * (x + 1j * y)).ravel()
            turns = (turns[:, None] * np.exp(2j * nudge / _REACH * yaw)).ravel()
            fits = self._fits(places, turns, spread(scan.tolist(), _POINTS), width)
            best = fits.reshape(-1, len(x)).argmax(axis=1) + np.arange(0, len(fits), len(x))
            best = best[fits[best].argsort()[len(best) // 2 :]]
            places, turns = places[best], turns[best]
        return float(fits.max())

    def _fits(self, places: Points, turns: Points, points: list[complex], width: float) -> Floats:
        height, length = self._distances.shape
        total = np.zeros(len(places))
        for point in points:
            ends = places + turns * point
            rows = ends.imag.astype(np.int32).clip(0, height - 1)
            misses = self._distances.take(
                rows * length + ends.real.astype(np.int32).clip(0, length - 1)
            )
            total += 1 / (1 + np.square(np.square(misses / width)))
        return total / len(points)
