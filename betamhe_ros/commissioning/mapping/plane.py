"""Many points and poses at once. A pose is a row of x, y and yaw."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose, wrap


def rows(points: Points) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def tree_of(points: Points) -> cKDTree:
    return cKDTree(rows(points), balanced_tree=False, compact_nodes=False)


def places(poses: Floats) -> Points:
    return poses[..., 0] + 1j * poses[..., 1]


def placed(poses: Floats, points: Points) -> Points:
    """Each point, given in the frame of its own pose, in the outer frame."""
    return places(poses) + points * np.exp(1j * poses[..., 2])


def moved(frame: Pose, poses: Floats) -> Floats:
    """Poses given in `frame`, in the outer frame."""
    return np.column_stack([rows(frame.transform(places(poses))), wrap(poses[:, 2] + frame.yaw)])


def travelled(poses: Floats) -> Floats:
    """The length of the path up to each pose."""
    return np.cumsum(np.abs(np.diff(places(poses), prepend=places(poses[:1]))))


def best_fit(points: Points, targets: Points) -> Pose:
    """The rigid motion that lays the points on their targets, by least squares."""
    yaw = float(np.angle(np.vdot(points - points.mean(), targets - targets.mean())))
    shift = targets.mean() - points.mean() * np.exp(1j * yaw)
    return Pose(float(shift.real), float(shift.imag), yaw)


def medians(points: Points, labels: Indices, count: int) -> Points:
    """The middle of the points of each label from 0 to `count`, or NaN if it has none."""
    return quantiles(points.real, labels, count) + 1j * quantiles(points.imag, labels, count)


def quantiles(values: Floats, labels: Indices, count: int, share: float = 0.5) -> Floats:
    sizes = np.bincount(labels, minlength=count)
    ordered = np.r_[values[np.lexsort((values, labels))], np.nan]
    chosen = np.cumsum(sizes) - sizes + (share * sizes).astype(int)
    return ordered[np.where(sizes > 0, chosen, -1)]
