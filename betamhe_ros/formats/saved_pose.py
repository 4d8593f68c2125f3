"""The file in which Nav2's AMCL keeps its last pose: lines of `key: value`.

We add the key `map`, which AMCL passes over. So each can start from the other's file.
"""

from __future__ import annotations

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from betamhe_ros.errors import InputError
from betamhe_ros.formats.disk.text import read_text
from betamhe_ros.limits import MAX_COORDINATE
from betamhe_ros.registration.geometry import Pose

_MAX_BYTES = 2**20
_KEYS = ("frame_id", "x", "y", "yaw", "map")  # those that are read


@dataclass(frozen=True)
class SavedPose:
    pose: Pose
    frame: str  # empty if the file names none
    map_fingerprint: str  # of `SiteMaps`; empty in a file of AMCL's


def read_saved_pose(path: Path) -> SavedPose:
    """Raise `InputError` for a file that is missing, empty or damaged.

    AMCL takes a missing coordinate for 0. We refuse the file, since that is a pose nobody gave.
    """
    if _is_special(path):
        raise InputError(f"the saved pose {path} is not a regular file")
    text = read_text(path, "the saved pose", _MAX_BYTES)
    try:
        entries = _entries(text)
        pose = Pose(x=_number(entries, "x"), y=_number(entries, "y"), yaw=_number(entries, "yaw"))
    except InputError as error:
        raise InputError(f"the saved pose {path}: {error}") from None
    return SavedPose(pose, entries.get("frame_id", ""), entries.get("map", ""))


def write_saved_pose(path: Path, saved: SavedPose, stamp: float) -> None:
    """Replace the file in one step, so that a kill or a power cut leaves the old or the new one."""
    if _is_special(path):
        raise InputError(f"cannot save the pose to {path}: it is not a regular file")
    text = (
        f"timestamp: {stamp:.9f}\n"
        f"frame_id: {saved.frame}\n"
        f"x: {saved.pose.x:.6f}\n"
        f"y: {saved.pose.y:.6f}\n"
        "z: 0.000000\n"
        f"yaw: {saved.pose.yaw:.6f}\n"
        f"map: {saved.map_fingerprint}\n"
    )
    unfinished = path.with_name(path.name + ".tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # The folder may be /tmp, so a link that waits under this name must not be followed.
        unfinished.unlink(missing_ok=True)
        with unfinished.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        with suppress(OSError):
            unfinished.unlink()
        raise InputError(f"cannot save the pose to {path}: {error.strerror}") from None


def _is_special(path: Path) -> bool:
    """Whether it is a folder, a device or a pipe, which must not be waited for or replaced."""
    try:
        return path.exists() and not path.is_file()
    except OSError:
        return False  # opening it will name the cause


def _entries(text: str) -> dict[str, str]:
    if not text.strip():
        raise InputError("it is empty")
    entries: dict[str, str] = {}
    for line in text.splitlines():
        key, _, value = line.partition(":")
        key = key.strip().lower()
        if key in entries:
            raise InputError(f"it gives {key} twice")
        if key in _KEYS:
            entries[key] = value.partition("#")[0].strip().strip("'\"")
    return entries


def _number(entries: dict[str, str], key: str) -> float:
    if key not in entries:
        raise InputError(f"it has no line '{key}: NUMBER'")
    try:
        number = float(entries[key])
    except ValueError:
        number = math.nan
    if not abs(number) <= MAX_COORDINATE:
        raise InputError(f"{key} must be a number within ±{MAX_COORDINATE:g}, not {entries[key]!r}")
    return number
