"""Rectangles and lines. Points are x + iy, a side is two ends, and a box is four corners."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from betamhe_ros.registration.geometry import Floats, Points

_UNIT_SQUARE = np.array([-0.5 - 0.5j, 0.5 - 0.5j, 0.5 + 0.5j, -0.5 + 0.5j])


def no_sides() -> Points:
    return np.empty((0, 2), complex)


def no_boxes() -> Points:
    return np.empty((0, 4), complex)


def rectangle(first: complex, opposite: complex) -> Points:
    """Return the corners of a rectangle along the axes, beginning with `first`."""
    second = complex(opposite.real, first.imag)
    fourth = complex(first.real, opposite.imag)
    return np.array([first, second, opposite, fourth])


def rectangles(middles: Points, sizes: Points | complex) -> Points:
    """Return a box along the axes for each middle. A size is its length in x + i times in y."""
    column = np.broadcast_to(sizes, middles.shape)[:, None]
    corners = column.real * _UNIT_SQUARE.real + 1j * column.imag * _UNIT_SQUARE.imag
    return middles[:, None] + corners


def walls_around(low: complex, high: complex, thickness: float) -> Points:
    """Return four boxes that enclose the rectangle between two corners."""
    margin = thickness * (1 + 1j)
    inner = rectangle(low, high)
    outer = rectangle(low - margin, high + margin)
    return stacked_boxes(rectangle(outer[corner - 1], inner[corner]) for corner in range(4))


def stacked_boxes(boxes: Iterable[Points]) -> Points:
    """Join boxes and arrays of boxes, of which there may be none, into one array."""
    return np.vstack([no_boxes(), *boxes])


def bounds(points: Points) -> tuple[complex, complex]:
    """Return the lowest and the highest corner of the rectangle around the points."""
    low = complex(points.real.min(), points.imag.min())
    high = complex(points.real.max(), points.imag.max())
    return low, high


def distances_to_box(points: Points, box: Points) -> Floats:
    """Return how far each point is from a box along the axes. A point inside it gets 0."""
    low, high = bounds(box)
    nearest_x = np.clip(points.real, low.real, high.real)
    nearest_y = np.clip(points.imag, low.imag, high.imag)
    return np.hypot(points.real - nearest_x, points.imag - nearest_y)


def divided(side: Points, longest: float) -> Points:
    """Cut a side into equal parts, each a row of its two ends."""
    first, last = side
    ends = np.linspace(first, last, math.ceil(abs(last - first) / longest) + 1)
    return np.column_stack([ends[:-1], ends[1:]])


def points_along(line: Points, spacing: float) -> Points:
    """Return points at most `spacing` apart, from the first corner of a line to its last."""
    sides = np.column_stack([line[:-1], line[1:]])
    starts = [divided(side, spacing)[:, 0] for side in sides]
    return np.concatenate([*starts, line[-1:]])
