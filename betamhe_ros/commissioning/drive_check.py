"""Whether a recorded drive holds anything to learn from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from betamhe_ros.commissioning.drives import RecordedDrive
from betamhe_ros.commissioning.runs import LocalizerRun, poses_of
from betamhe_ros.diagnosis import Finding, Installation, diagnose
from betamhe_ros.errors import InputError
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.registration.geometry import Floats, wrap
from betamhe_ros.settings import LocalizerSettings

_FEWEST_SCANS = 20  # with a landmark in them; a fit to fewer says nothing
_LEAST_SHARE = 0.02  # of all scans; clutter can pass for the landmarks about this often
_LEAST_TRAVEL = 0.25  # m, several times what the pose of a standing vehicle wanders
_LEAST_TURN = 0.2  # rad, likewise
_OUTLIERS = 2.0  # percent of poses at each end of a spread, which may be wrong


def check_setup(
    drives: Sequence[RecordedDrive],
    settings: LocalizerSettings,
    site: LandmarkMap,
    grid: Grid | None,
) -> list[Finding]:
    """Refuse a mirrored map or scan. Returns what else might explain a drive that goes badly."""
    setup = Installation(settings, site, grid)
    findings = [f for d in drives for f in diagnose(d.sample.scans, d.sample.pairs, setup)]
    for finding in findings:
        if finding.cause.startswith("mirrored"):
            raise InputError(finding.message)
    return findings


@contextmanager
def diagnosed(
    drives: Sequence[RecordedDrive],
    settings: LocalizerSettings,
    site: LandmarkMap,
    grid: Grid | None,
) -> Iterator[None]:
    """Refuses a mirrored set-up at once. A refusal inside the block gains its likely cause."""
    findings = check_setup(drives, settings, site, grid)
    try:
        yield
    except InputError as error:
        causes = [finding.message for finding in findings if finding.cause != "no_fit"]
        raise InputError(". ".join([str(error), *causes[:1]])) from None


def check_run(drive: RecordedDrive, run: LocalizerRun, grid: Grid | None) -> None:
    """Refuse a drive on which the localizer found no pose, or never moved."""
    poses = poses_of(run.found, tracked=True)
    poses = poses[np.isfinite(poses[:, 0])]
    if grid is not None and len(poses) < max(_FEWEST_SCANS, _LEAST_SHARE * len(run.found)):
        raise InputError(
            f"{drive.name}: only {len(poses):,} of its {len(run.found):,} scans were localized on "
            f"the grid ({run.why_lost or 'it confirmed no others'}); check --grid, or give the "
            "start as initial_pose"
        )
    check_drive(drive.name, len(run.found), poses, run.why_lost)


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
    low, high = np.percentile(relative, [_OUTLIERS, 100 - _OUTLIERS], axis=0)
    x, y, turn = high - low
    if np.hypot(x, y) < _LEAST_TRAVEL and turn < _LEAST_TURN:
        raise InputError(
            f"{name}: the vehicle never moves (it stays within {np.hypot(x, y):.2f} m); "
            "record a drive with straight runs and turns"
        )
