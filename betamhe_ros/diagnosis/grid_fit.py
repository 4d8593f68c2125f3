"""Whether the scans fit the grid or its mirror image, from any pose at all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from betamhe_ros.diagnosis.findings import beats
from betamhe_ros.diagnosis.sample import LocalizedScan, evenly_spaced
from betamhe_ros.localization.grid import OCCUPIED, Grid
from betamhe_ros.registration.correlative import finish
from betamhe_ros.registration.downsampled_scan import DownsampledScan
from betamhe_ros.registration.geometry import Points, Pose, placed
from betamhe_ros.registration.grid_search import REACH, GridSearch
from betamhe_ros.registration.rasters import dilate, flat_indices, max_pool

_MAX_SCANS = 16
_MIN_RETURNS = 20  # of a scan that is searched for
_CANDIDATES = 8  # poses of each search
_CELL = 0.1  # m; a return in a wall's cell or beside it is an inlier
_MARGIN = 0.05  # of the inlier ratio, by which one handedness must lead
_GOOD_FIT = 0.7  # the inlier ratio that it must reach


def grid_handedness(scans: Sequence[LocalizedScan], grid: Grid) -> int:
    """1 if the scans fit the grid, -1 if they fit its mirror image, 0 if they do not tell."""
    returns = [each[np.abs(each) < REACH] for each in (scan.returns for scan in scans)]
    returns = evenly_spaced([each for each in returns if len(each) >= _MIN_RETURNS], _MAX_SCANS)
    if not returns:
        return 0
    size = max(round(_CELL / grid.resolution), 1)
    cells = max_pool(grid.cells, size)
    cell = size * grid.resolution
    search = GridSearch(cells, cell, Pose())
    near_wall = np.pad(dilate(cells == OCCUPIED, 1), 1)

    def inlier_ratio(points: Points) -> float:
        poses = finish(search.search(points, 0j, _CANDIDATES))
        ends = placed(poses, points) / cell + (1 + 1j)
        return float(
            near_wall.take(flat_indices(ends, near_wall.shape)).mean(axis=1).max(initial=0)
        )

    points = [DownsampledScan.of_returns(each, 0j, 0.0).points for each in returns]
    fits, mirrored = np.array(
        [(inlier_ratio(each), inlier_ratio(each.conj())) for each in points]
    ).T
    for sign, ours, theirs in ((1, fits, mirrored), (-1, mirrored, fits)):
        if beats(ours, theirs, _MARGIN) and np.median(ours) > _GOOD_FIT:
            return sign
    return 0
