"""From the path that a user names to the files of the bag. Content, not name, tells the format."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from betamhe_ros.errors import InputError
from betamhe_ros.formats.disk.text import read_text
from betamhe_ros.formats.disk.yaml_text import load_yaml
from betamhe_ros.formats.storage import mcap_file, ros1_file, sqlite_file
from betamhe_ros.formats.storage.compression import ZSTD_MAGIC, decompress_file
from betamhe_ros.formats.storage.contents import Contents, DamageError, read_span

METADATA = "metadata.yaml"

_EXTENSION = r"\.(mcap|db3|bag)(\.zstd|\.active)?"
_RECORDING_TIME = r"\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d"
# Up to Kilted a bag's first file is drive_0.mcap. Later it is 0_drive_2026_12_25-10_00_00.mcap.
_COUNTER_LAST = re.compile(rf"(?P<bag>.*?)(_(?P<counter>\d+))?{_EXTENSION}", re.I)
_COUNTER_FIRST = re.compile(rf"(?P<counter>\d+)_(?P<bag>.*)_{_RECORDING_TIME}{_EXTENSION}", re.I)
_MAX_METADATA_BYTES = 2**24
_MAX_LISTED = 12  # names in a message


class _Part(NamedTuple):
    """What the name of a bag's file says about it."""

    bag: str
    counter: int  # -1 if the name has none
    stem: str  # the name without its extensions


@contextmanager
def open_contents(path: Path) -> Iterator[Contents]:
    """The index of a bag, from its folder or a file. It is good until the block ends."""
    contents = Contents()
    with tempfile.TemporaryDirectory(prefix="betamhe-") as scratch:
        try:
            files = _files(path, contents)
            for file in files:
                try:
                    _index(file, contents, Path(scratch))
                except DamageError as error:
                    if len(files) == 1:
                        raise InputError(f"cannot read {file} as a bag: {error}") from None
                    contents.warn(f"{file.name} is left out: {error}")
        except OSError as error:
            raise InputError(f"cannot read the bag {path}: {error.strerror}") from None
        yield contents


def is_bag_file(path: Path) -> bool:
    return _part_named(path.name) is not None and path.is_file()


def _index(file: Path, contents: Contents, scratch: Path, unpacked: bool = False) -> None:
    head = read_span(file, 0, 16)
    if head.startswith(mcap_file.MAGIC):
        mcap_file.index_mcap(file, contents)
    elif head.startswith(sqlite_file.MAGIC):
        sqlite_file.index_sqlite(file, contents, scratch)
    elif head.startswith(ros1_file.MAGIC):
        ros1_file.index_ros1(file, contents)
    elif head.startswith(ZSTD_MAGIC) and not unpacked:
        decompress_file(file, scratch / file.name)
        _index(scratch / file.name, contents, scratch, unpacked=True)
    elif file.suffix == ".npz":
        raise DamageError("it is a NumPy archive; `betamhe convert` makes a bag of a recording")
    else:
        raise DamageError("it is not an MCAP, SQLite3 or ROS 1 file" if head else "it is empty")


def _files(path: Path, contents: Contents) -> list[Path]:
    if not path.exists():
        raise InputError(f"the bag {path} does not exist")
    if path.is_file() and path.name != METADATA:
        parts = _listed_files(path.parent)
        if len(parts) > 1 and path in parts:
            contents.warn(f"{path.name} is 1 of {len(parts)} files; name its folder to read all")
        return [path]
    folder = path.parent if path.is_file() else path
    listed = _listed_files(folder)
    present = [file for file in listed if file.is_file()]
    if present and present != listed:
        missing = _some(file.name for file in listed if file not in present)
        contents.warn(f"{METADATA} lists files that are missing: {missing}")
    return present or _found_files(folder)


def _listed_files(folder: Path) -> list[Path]:
    """What metadata.yaml names. A recorder writes it last, so it is often missing or empty."""
    try:
        text = read_text(folder / METADATA, METADATA, _MAX_METADATA_BYTES)
        names = load_yaml(text)["rosbag2_bagfile_information"]["relative_file_paths"]
        return list(dict.fromkeys(folder / Path(name).name for name in names))
    except (InputError, LookupError, TypeError):
        return []


def _found_files(folder: Path) -> list[Path]:
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    parts: dict[_Part, Path] = {}
    for entry in entries:
        if (part := _part_named(entry.name)) and entry.is_file():
            # Playing a compressed bag leaves each file unpacked beside it. Either will do.
            parts.setdefault(part, entry)
    if not parts:
        held = _some(entry.name for entry in entries) or "nothing"
        raise InputError(f"{folder} is not a bag: no .mcap, .db3 or .bag file; it holds {held}")
    # Two recordings of one name differ in the time in their names, but both count from 0.
    counters_repeat = len({part.counter for part in parts}) < len(parts)
    if len({part.bag for part in parts}) > 1 or counters_repeat:
        names = _some(file.name for file in parts.values())
        raise InputError(f"{folder} holds several bags; name one of {names}")
    return [parts[part] for part in sorted(parts)]


def _part_named(name: str) -> _Part | None:
    match = _COUNTER_FIRST.fullmatch(name) or _COUNTER_LAST.fullmatch(name)
    if match is None:
        return None
    stem = re.sub(rf"{_EXTENSION}$", "", name, flags=re.I)
    return _Part(bag=match["bag"], counter=int(match["counter"] or -1), stem=stem)


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    more = f" and {len(listed) - _MAX_LISTED} more" if len(listed) > _MAX_LISTED else ""
    return ", ".join(listed[:_MAX_LISTED]) + more
