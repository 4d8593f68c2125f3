"""Which files in a folder of results we wrote, and nobody has changed since."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping
from enum import Enum, auto
from pathlib import Path

RECORD = ".betamhe.json"  # in a folder of results: the checksums of what we wrote there, by name

Checksums = Mapping[str, list[str]]

# Version 0.1 kept no record. Each of its results is known by the start of a file of the same run.
_SETTING = r"    (# )?\w+: [^#\n]*(  # [m/√s, radcn]+)?\n"
_PARAMETERS = (
    rf"/\*\*:\n  ros__parameters:\n({_SETTING}){{41}}    transform_tolerance: \S+  # s\n\Z"
)
_POSES = ("poses.csv", "time,x,y,yaw,var_x,cov_xy,var_y,var_yaw,status\n")
_BAG = ("metadata.yaml", r"(?s).*origin:\s.*by\s+betamhe\s+(simulate|convert)")
_WITNESSES = {
    "params.yaml": [("params.yaml", _PARAMETERS)],
    "landmarks.csv": [("params.yaml", rf'(?=(?s:.*)map_file: "landmarks.csv"){_PARAMETERS}'), _BAG],
    "metrics.json": [("metrics.json", r'(?s)\{\n  "bag": .*"posed_scans": ')],
    "poses.csv": [_POSES],
    "trajectory.tum": [_POSES],
    "results.csv": [("results.csv", "(?=.*estimator,beta,)(?=.*outlier_probability)(?=.*rmse)")],
    "report.html": [("report.html", r"(?s)<!DOCTYPE html>.*--ink: #1f2933; --quiet: #5f6c7b;")],
    "metadata.yaml": [_BAG],
    "simulated.mcap": [_BAG],
    "recording.mcap": [_BAG],
}
_EDITABLE = ("params.yaml", "landmarks.csv")
_TOGETHER = 0.05  # s; a run wrote these two before its last file, or within this long of it
_HEAD = 2**13  # bytes
_BLOCK = 2**20


class Author(Enum):
    WE = auto()
    LIKELY_WE = auto()  # before there were records, so that an edit could go unnoticed
    USER = auto()


def author(file: Path) -> Author:
    if file.is_symlink() or not file.is_file():
        return Author.USER
    recorded = read_record(file.parent).get(file.name)
    if recorded:
        return Author.WE if checksum(file) in recorded else Author.USER
    unedited = _is_old_result(file) and (file.name not in _EDITABLE or _came_with_the_rest(file))
    return Author.LIKELY_WE if unedited else Author.USER


def checksum(file: Path) -> str:
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while block := stream.read(_BLOCK):
            digest.update(block)
    return digest.hexdigest()


def read_record(folder: Path) -> Checksums:
    """A record that is missing or damaged vouches for nothing."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        return {name: sums for name, sums in record.items() if isinstance(sums, list)}
    except (OSError, ValueError, AttributeError):
        return {}


def write_record(folder: Path, record: Checksums, scratch: Path) -> None:
    """`scratch` is a folder on the same file system, from which the record moves in whole."""
    (scratch / RECORD).write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    (scratch / RECORD).replace(folder / RECORD)


def _is_old_result(file: Path) -> bool:
    return file.is_file() and any(
        re.match(pattern, _head(file.with_name(witness)))
        for witness, pattern in _WITNESSES.get(file.name, ())
    )


def _came_with_the_rest(file: Path) -> bool:
    rest = (file.with_name(name) for name in _WITNESSES if name != file.name)
    times = [other.stat().st_mtime for other in rest if _is_old_result(other)]
    return bool(times) and file.stat().st_mtime <= max(times) + _TOGETHER


def _head(file: Path) -> str:
    if not file.is_file():
        return ""
    with file.open("rb") as stream:
        return stream.read(_HEAD).decode(errors="replace")
