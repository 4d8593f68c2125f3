"""How far the points of a view lie from the map, for checking when they were taken."""

from __future__ import annotations

import numpy as np

from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.references.surfaces import NOTHING
from betamhe_ros.preprocessing.deskewed_scan import DeskewedScan
from betamhe_ros.preprocessing.timing import Misfits
from betamhe_ros.registration.geometry import Floats, Pose

CAPTURE = 0.5  # m from a landmark within which a detection may be that one
NOISE = (0.02, 0.003)  # m, and m for each metre of range, of a point against the map
WALL_POINTS = 100
WALL_SHARE = 0.2  # of an independent measurement, since neighbours share the grid's errors


def misfits(
    view: DeskewedScan, lags: Floats, pose: Pose, landmarks: LandmarkMap, walls: Walls | None
) -> Misfits | None:
    """`lags` are those of the detections. None if too little is near the map to fix a pose."""
    parts = [_of_landmarks(view, lags, pose, landmarks)] if len(landmarks) and len(lags) else []
    if walls and view.returns and view.returns.lags is not None:
        parts.append(_of_walls(view, view.returns.lags, pose, walls))
    if sum(len(part.errors) for part in parts) <= len(pose):
        return None
    return Misfits(*map(np.concatenate, zip(*parts, strict=True)))


def _of_landmarks(view: DeskewedScan, lags: Floats, pose: Pose, landmarks: LandmarkMap) -> Misfits:
    """Each detection along its ray, and across it."""
    seen = pose.transform(view.points)
    distances, nearest = landmarks.tree.query(np.column_stack([seen.real, seen.imag]))
    near = (distances < CAPTURE).nonzero()[0].repeat(2)
    across = np.arange(len(near)) % 2
    points, normals = view.points[near], np.exp(1j * view.bearings[near]) * 1j**across
    errors = (points - pose.inverse().transform(landmarks.points[nearest[near]])) / normals
    deviations = NOISE[0] + NOISE[1] * view.ranges[near] * across
    return Misfits(points, normals, errors.real, deviations, np.ones(len(near)), lags[near])


def _of_walls(view: DeskewedScan, lags: Floats, pose: Pose, walls: Walls) -> Misfits:
    every, inside = len(lags) // WALL_POINTS + 1, walls.frame.inverse().compose(pose)
    rays = view.rays[::every]
    seen = inside.transform(rays + view.origin)
    nearest = walls.nearest(seen)
    near = (nearest > NOTHING).nonzero()[0]
    rays, axes = rays[near], walls.axes[nearest[near]]
    return Misfits(
        rays + view.origin,
        axes.conj() * np.exp(-1j * inside.yaw),
        ((seen[near] - walls.points[nearest[near]]) * axes).real,
        NOISE[0] + NOISE[1] * np.abs(rays),
        np.full(len(near), WALL_SHARE),
        lags[::every][near],
    )
