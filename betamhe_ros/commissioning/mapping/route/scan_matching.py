"""Where a scan fits among the scans just before it."""

from __future__ import annotations

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from betamhe_ros.commissioning.mapping.plane import rows, tree_of
from betamhe_ros.registration.geometry import Floats, Points, Pose, wrap

_SPACING = 0.1  # m between the points that are kept of a surface
_LONGEST_GAP = 0.8  # m between neighbours on one surface
_STRAIGHT = 0.3  # rad by which a surface may bend at a point that is to have a normal
_MOST_POINTS = 200  # of a scan that is matched
_REMEMBERED = 3000  # points, about the last ten scans that were added
_KERNELS = (0.3, 0.15, 0.08, 0.05, 0.05)  # m; in each round, a miss this large has half its weight
_NOISE = 0.03  # m, of a point against a surface
_INDEPENDENT = 30  # points; more on the same few surfaces tell no more
_ON_SURFACE = 0.15  # m
_UNSEEN = 0.2  # rad; a wider gap between two points may be a place where the lidar is blind
_PRIOR_GIVES_WAY = 3.0  # standard deviations; wheels that are further off than this have slipped
_SEARCH_CELL, _SEARCH_SHIFT, _SEARCH_TURN = 0.2, 1.6, 0.04  # m, m either way, and rad
_SEARCH_RANGE, _SEARCH_POINTS, _SEARCH_PEAKS = 15.0, 60, 4


class Outline(NamedTuple):
    points: Points
    normals: Points  # of length 1, or 0 where the point lies on no straight surface

    @classmethod
    def of(cls, returns: Points) -> Outline:
        """From returns in the order of their beams."""
        if len(returns) < 3:
            return cls(returns, np.zeros_like(returns))
        cells = np.round(returns / _SPACING)
        starts = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]])
        sums: Points = np.add.reduceat(returns, starts)
        points = sums / np.diff(starts, append=len(returns)).astype(complex)
        back, ahead = points - np.roll(points, 2), np.roll(points, -2) - points
        straight = np.abs(np.angle(ahead * back.conj())) < _STRAIGHT
        straight &= np.maximum(np.abs(back), np.abs(ahead)) < 2 * _LONGEST_GAP
        return cls(points, 1j * np.exp(1j * np.angle(back + ahead)) * straight)


class FreeFloor:
    """The floor between a lidar and the points that it saw."""

    def __init__(self, lidar: complex, points: Points) -> None:
        rays = (points - lidar)[np.angle(points - lidar).argsort()]
        self._lidar, self._bearings, self._ranges = lidar, np.angle(rays), np.abs(rays)

    def holds(self, points: Points) -> NDArray[np.bool_]:
        rays = points - self._lidar
        after = self._bearings.searchsorted(np.angle(rays)) % len(self._bearings)
        between = wrap(self._bearings[after] - self._bearings[after - 1]) % math.tau < _UNSEEN
        ends = np.minimum(self._ranges[after], self._ranges[after - 1])
        return between & (np.abs(rays) < ends - 2 * _ON_SURFACE)


class Match(NamedTuple):
    pose: Pose
    information: Floats  # 3×3, from the surfaces alone, along the outer frame's axes
    overlap: float  # the share of the scan's points that lie on something remembered


class Surroundings:
    """The latest scans, in the frame of the odometry."""

    def __init__(self) -> None:
        self._outlines: deque[Outline] = deque()
        self._points = self._normals = np.empty(0, dtype=complex)

    def __len__(self) -> int:
        return len(self._points)

    def add(self, outline: Outline, pose: Pose) -> None:
        turned = outline.normals * cmath.rect(1.0, pose.yaw)
        self._outlines.append(Outline(pose.transform(outline.points), turned))
        while sum(len(each.points) for each in self._outlines) > _REMEMBERED + len(outline.points):
            self._outlines.popleft()
        self._points, self._normals = map(np.concatenate, zip(*self._outlines, strict=True))
        self._tree = tree_of(self._points)

    def match(self, points: Points, guess: Pose, deviations: Floats) -> Match:
        """Point-to-line ICP from a `guess`, which counts as an observation of x, y and yaw."""
        points, pose = _spread(points, _MOST_POINTS), np.array(guess)
        for kernel in _KERNELS:
            arms = points * cmath.rect(1.0, pose[2])
            laid = arms + complex(pose[0], pose[1])
            distances, nearest = self._tree.query(rows(laid))
            normals = self._normals[nearest] * (distances < _LONGEST_GAP / 2 + kernel)
            misses = ((laid - self._points[nearest]) * normals.conj()).real
            slopes = np.array([normals.real, normals.imag, (arms.conj() * normals).imag])
            weights = np.abs(normals) / (1 + (misses / kernel) ** 2) ** 2
            weighted = slopes * weights / (_NOISE**2 * max(weights.sum() / _INDEPENDENT, 1.0))
            information, off = weighted @ slopes.T, pose - guess
            trust = deviations**-2 / (1 + (off / deviations / _PRIOR_GIVES_WAY) ** 2)
            pose -= np.linalg.solve(information + np.diag(trust), weighted @ misses + trust * off)
        overlap = float(np.mean(distances < _ON_SURFACE))
        return Match(Pose(pose[0], pose[1], wrap(pose[2])), information, overlap)

    def search(self, points: Points, around: Pose) -> list[Pose]:
        """The likeliest poses near one, at any heading, by trying them all on a coarse raster."""
        points = _spread(points[np.abs(points) < _SEARCH_RANGE], _SEARCH_POINTS)
        half = math.ceil((_SEARCH_RANGE + _SEARCH_SHIFT) / _SEARCH_CELL) + 1
        cells = np.round(rows(self._points - around.position) / _SEARCH_CELL).astype(int) + half
        raster = np.zeros((2 * half + 1, 2 * half + 1), dtype=np.float32)
        raster[tuple(cells[((cells >= 0) & (cells <= 2 * half)).all(axis=1)].T)] = 1.0
        raster += ndimage.maximum_filter(raster, 3)
        yaws = np.arange(-math.pi, math.pi, _SEARCH_TURN)
        turned = np.exp(1j * yaws)[:, None] * points / _SEARCH_CELL
        reach = round(_SEARCH_SHIFT / _SEARCH_CELL)
        x, y = np.moveaxis(np.round(rows(turned)).astype(int) + half - reach, -1, 0)
        windows = np.lib.stride_tricks.sliding_window_view(raster, (2 * reach + 1,) * 2)
        scores = windows[x, y].sum(axis=1)
        peaks = np.argwhere(scores == ndimage.maximum_filter(scores, 5, mode="wrap"))
        best = peaks[np.argsort(-scores[tuple(peaks.T)])[:_SEARCH_PEAKS]]
        shifts = (best[:, 1:] - reach) * _SEARCH_CELL + around[:2]
        return [Pose(*row) for row in np.column_stack([shifts, yaws[best[:, 0]]]).tolist()]


def _spread(points: Points, most: int) -> Points:
    return points[:: max(-(-len(points) // most), 1)]
