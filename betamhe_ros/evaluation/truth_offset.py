"""Why the poses are far from the ground truth: a wrong place, or a truth in another frame."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from betamhe_ros.diagnosis import LocalizedScan
from betamhe_ros.diagnosis.findings import MIN_WINS, Finding
from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.scan_fit import WallMask
from betamhe_ros.evaluation.scoring import FAR_OFF, Errors, alignment, true_poses
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import Pose

_LARGE = 0.12  # m of median error, more than a lidar that is not calibrated leaves
_EXPLAINED = 0.4  # an offset must leave less than this share of it
# The true poses fit too if they put this share as many points on the map as ours do. It is under 1
# because a place that looks alike wins only where it happens to fit better than the true one.
_FITS_TOO = 2 / 3
_AT_LANDMARK = 0.15  # m from a landmark, within which a detection lies on it


def wrong_place(
    log: PoseLog, scans: Sequence[LocalizedScan], walls: WallMask | None, landmarks: LandmarkMap
) -> Finding | None:
    """Find a run that is mostly far from the truth, though the scans fit the map at the truth.

    A truth in another frame would put the scans off the map.
    """
    errors = Errors.of(log).position
    scored = errors[np.isfinite(errors)]
    if not len(scored) or np.median(scored) <= FAR_OFF:
        return None
    truth = true_poses(log)
    far_off = {float(log.times[scan]): scan for scan in np.flatnonzero(errors > FAR_OFF)}
    at_ours = []
    at_truth = []
    for scan in scans:
        if (index := far_off.get(scan.localization.time)) is not None:
            at_ours.append(_on_map(scan, Pose(*log.poses[index]), walls, landmarks))
            at_truth.append(_on_map(scan, Pose(*truth[index]), walls, landmarks))
    if len(at_ours) < MIN_WINS or sum(at_truth) <= _FITS_TOO * sum(at_ours):
        return None
    return Finding(
        "wrong_place",
        f"The localizer may be in the wrong place. Its poses are {np.median(scored):.2f} m from "
        "the ground truth, and the scans also fit the map at the true poses, so the two places "
        "look alike. Check initial_pose, or give one. --align would only hide this error, unless "
        "you know that the truth has another origin than the map.",
    )


def _on_map(scan: LocalizedScan, pose: Pose, walls: WallMask | None, landmarks: LandmarkMap) -> int:
    """Count the returns that lie on a wall, or with no grid the detections on a landmark."""
    lidar = pose.compose(scan.mounting.pose)
    if walls is not None and len(scan.returns):
        return walls.count(scan.returns, lidar)
    centres = lidar.transform(scan.centres).tolist()
    return sum(bool(np.any(np.abs(landmarks.points - each) < _AT_LANDMARK)) for each in centres)


def truth_offset(log: PoseLog) -> Finding | None:
    """Find a large error that is constant, either on the map or on the vehicle."""
    truth = true_poses(log)
    scored = np.isfinite(log.poses[:, 0] + truth[:, 0])
    origin = alignment(log)
    if origin is None or scored.sum() < MIN_WINS:
        return None
    ours = log.poses[scored, 0] + 1j * log.poses[scored, 1]
    true = truth[scored, 0] + 1j * truth[scored, 1]
    aboard = (true - ours) * np.exp(-1j * log.poses[scored, 2])  # in the vehicle's frame
    lever = complex(np.median(aboard.real), np.median(aboard.imag))
    error = np.median(np.abs(true - ours))
    aligned = np.median(np.abs(true - origin.transform(ours)))
    levered = np.median(np.abs(aboard - lever))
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
