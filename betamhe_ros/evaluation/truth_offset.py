"""Whether a large error is only that the ground truth has another frame than the poses."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.diagnosis.findings import MIN_WINS, Finding
from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.scoring import alignment, true_poses

_LARGE = 0.12  # m of median error, more than a lidar that is not calibrated leaves
_EXPLAINED = 0.4  # an offset must leave less than this share of it


def truth_offset(log: PoseLog) -> Finding | None:
    truth = true_poses(log)
    scored = np.isfinite(log.poses[:, 0] + truth[:, 0])
    origin = alignment(log)
    if origin is None or scored.sum() < MIN_WINS:
        return None
    ours, true = (rows[scored, 0] + 1j * rows[scored, 1] for rows in (log.poses, truth))
    aboard = (true - ours) * np.exp(-1j * log.poses[scored, 2])  # in the vehicle's frame
    lever = complex(np.median(aboard.real), np.median(aboard.imag))
    error, aligned, levered = (
        np.median(np.abs(misses))
        for misses in (true - ours, true - origin.transform(ours), aboard - lever)
    )
    if error < _LARGE or min(aligned, levered) > _EXPLAINED * error:
        return None
    if levered < _EXPLAINED * aligned:
        return Finding(
            "truth_point",
            f"The ground truth stays {lever.real:.2f} m ahead of the pose and {lever.imag:.2f} m "
            "to its left, whichever way the vehicle faces. Either x and y of the lidar's mounting "
            "(lidar_mounting, or TF) are wrong, or the truth follows another point of the vehicle.",
        )
    return Finding(
        "truth_origin",
        "The path has the ground truth's shape, but a constant offset from it: in the truth's "
        f"frame, the map's origin is at x {origin.x:.2f} m, y {origin.y:.2f} m, turned by "
        f"{math.degrees(origin.yaw):.1f}°. If the two were measured from different origins, add "
        f"--align, which leaves a median error of {100 * aligned:.1f} cm.",
    )
