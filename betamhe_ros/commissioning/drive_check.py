"""Whether a recorded drive holds anything to learn from. Tuning and calibration both ask."""

from __future__ import annotations

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.localization.geometry import Floats, wrap

_FEWEST_SCANS = 20  # with a landmark in them; a fit to fewer says nothing
_LEAST_SHARE = 0.02  # of all scans; clutter can pass for the landmarks about this often
_LEAST_TRAVEL = 0.25  # m, several times what the pose of a standing vehicle wanders
_LEAST_TURN = 0.2  # rad, likewise
_STRAYS = 2.0  # percent of poses at each end of a spread, which may be wrong


def check_drive(name: str, scans: int, poses: Floats, reason: str = "") -> None:
    """Refuse a drive that sees no landmark or never moves.

    `poses` are x, y and yaw at those of the `scans` in which landmarks were found, and `reason`
    is why they were not in the others.
    """
    if len(poses) < max(_FEWEST_SCANS, _LEAST_SHARE * scans):
        found = f"only {len(poses)}" if len(poses) else "none"
        raise InputError(
            f"{name}: the map's landmarks were found in {found} of its {scans:,} scans"
            f"{f' ({reason})' if reason else ''}; check --map, or record a drive that sees them"
        )
    check_moves(name, poses)


def check_moves(name: str, poses: Floats) -> None:
    relative = np.column_stack([poses[:, :2], wrap(poses[:, 2] - poses[len(poses) // 2, 2])])
    low, high = np.percentile(relative, [_STRAYS, 100 - _STRAYS], axis=0)
    x, y, turn = high - low
    if np.hypot(x, y) < _LEAST_TRAVEL and turn < _LEAST_TURN:
        raise InputError(
            f"{name}: the vehicle never moves (it stays within {np.hypot(x, y):.2f} m); "
            "record a drive with straight runs and turns"
        )
