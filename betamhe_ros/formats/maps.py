"""The map file: CSV with the columns id, x and y, in any of the ways that spreadsheets save it."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.formats.text import UNREADABLE, csv_text, read_text, unguard_cell
from betamhe_ros.localization.limits import MAX_COORDINATE, MAX_LANDMARKS
from betamhe_ros.localization.references.landmarks import LandmarkMap, no_landmarks, warehouse_map
from betamhe_ros.localization.settings import LocalizerSettings

MAP_FILE = "landmarks.csv"  # in a folder of results
COLUMNS = ("id", "x", "y")
SAME_PLACE = 0.01  # m; no lidar tells two landmarks apart that stand closer

_MAX_BYTES = 32 * 2**20  # over 300 bytes for each landmark of the largest map
_MAX_TITLE_LINES = 100
_DELIMITERS = ",;\t| "
_HEADING = re.compile(r"[#\s]*(id|x|y)(?:[\s_/]*[(\[]\s*(.*?)\s*[)\]]|[\s_/]+(m|cm|mm|ft))?")
_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")
_METRES = ("m", "metre", "metres", "meter", "meters")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class _Row:
    line: int
    id: str
    x: str
    y: str


def read_map(path: str | Path) -> LandmarkMap:
    text = read_text(Path(path).expanduser(), "the map", _MAX_BYTES)
    try:
        rows = list(itertools.islice(_landmark_rows(text), MAX_LANDMARKS + 1))
        if len(rows) > MAX_LANDMARKS:
            raise InputError(f"too many landmarks: the limit is {MAX_LANDMARKS:,}")
        if not rows:
            raise InputError("it holds no landmark")
        positions = [(_coordinate(row, "x"), _coordinate(row, "y")) for row in rows]
        _check_decimal_marks(rows)
        _check_repeats(rows, positions)
        landmarks = LandmarkMap([row.id for row in rows], positions)
        _check_spacing(rows, landmarks)
    except InputError as error:
        raise InputError(f"the map {path}: {error}") from None
    return landmarks


def load_map(settings: LocalizerSettings) -> LandmarkMap:
    """The map that the settings name, or the warehouse's if they name neither a map nor a grid."""
    if settings.map_file:
        return read_map(settings.map_file)
    return no_landmarks() if settings.has_grid else warehouse_map()


def map_text(landmarks: LandmarkMap) -> str:
    positions = landmarks.positions.round(6).tolist()  # to a micrometre
    rows = ([name, x, y] for name, (x, y) in zip(landmarks.ids, positions, strict=True))
    return csv_text([COLUMNS, *rows])


def _cells(text: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its cells."""
    for line, text in enumerate(lines, start=1):
        for delimiter in _DELIMITERS:
            for _, cells in _cells(text, delimiter, line):
                if set(_column_names(cells)) >= set(COLUMNS):
                    return line, delimiter, cells
    first = next((text.strip() for text in lines if text.strip()), None)
    if first is None:
        raise InputError("the file is empty")
    raise InputError(f"no line names the columns id, x and y; the first is {first[:60]!r}")


def _column_names(header: list[str]) -> list[str]:
    return [match[1] if (match := _HEADING.fullmatch(cell.lower())) else "" for cell in header]


def _column(header: list[str], name: str, line: int) -> int:
    found = [index for index, column in enumerate(_column_names(header)) if column == name]
    if len(found) > 1:
        raise InputError(f"line {line}: there are {len(found)} columns named {name}")
    heading = _HEADING.fullmatch(header[found[0]].lower())
    if heading and name != "id" and (heading[2] or heading[3] or "m") not in _METRES:
        raise InputError(f"line {line}: the column {header[found[0]]!r} must be in metres")
    return found[0]


def _landmark_rows(text: str) -> Iterator[_Row]:
    lines = text.split("\n", _MAX_TITLE_LINES)
    header_line, delimiter, header = _find_header(lines[:_MAX_TITLE_LINES])
    columns = [_column(header, name, header_line) for name in COLUMNS]
    for line, cells in _cells("\n".join(lines[header_line:]), delimiter, header_line + 1):
        values = [cells[column] if column < len(cells) else "" for column in columns]
        name, x, y = values
        is_comment = cells[0].startswith("#") and not (_NUMBER.fullmatch(x) or _NUMBER.fullmatch(y))
        if is_comment or cells == header:
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"line {line} has more cells than the header; "
                "with decimal commas, separate the columns by ';'"
            )
        if "" in values:
            raise InputError(f"line {line}: {COLUMNS[values.index('')]} is empty")
        if name.lower().rstrip(":") in _SUMMARIES:
            raise InputError(
                f"line {line}: {name!r} sums up the rows and is no landmark; delete it"
            )
        if UNREADABLE in name:
            raise InputError(f"line {line}: the id {name!r} is not UTF-8; save the file as UTF-8")
        yield _Row(line, unguard_cell(name), x, y)


def _coordinate(row: _Row, axis: str) -> float:
    cell = getattr(row, axis)
    text = cell.lstrip("'").replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(text):
        raise InputError(f"line {row.line}: {axis} must be a number of metres, not {cell[:40]!r}")
    value = float(text.replace(",", "."))
    if abs(value) > MAX_COORDINATE:
        raise InputError(f"line {row.line}: {axis} is over {MAX_COORDINATE:g} m from the origin")
    return value


def _check_decimal_marks(rows: list[_Row]) -> None:
    """Where both marks occur, one of them may group thousands, and nothing says which."""
    point, comma = (next((row for row in rows if mark in row.x + row.y), None) for mark in ".,")
    if point and comma:
        raise InputError(
            f"line {point.line} has a decimal point and line {comma.line} a comma; "
            "use one decimal mark, and no thousands separator"
        )


def _check_repeats(rows: list[_Row], positions: list[tuple[float, float]]) -> None:
    ids: dict[str, _Row] = {}
    places: dict[tuple[float, float], _Row] = {}  # a k-d tree is slow on many equal points
    for row, position in zip(rows, positions, strict=True):
        if (first := ids.setdefault(row.id, row)) is not row:
            raise InputError(f"line {row.line}: the id {row.id!r} is already on line {first.line}")
        if (first := places.setdefault(position, row)) is not row:
            raise _same_place(first, row)


def _check_spacing(rows: list[_Row], landmarks: LandmarkMap) -> None:
    distances, neighbours = landmarks.tree.query(landmarks.positions, k=2)
    crowded = np.flatnonzero(distances[:, 1] < SAME_PLACE)
    if len(crowded):
        raise _same_place(rows[crowded[0]], rows[neighbours[crowded[0]].max()])


def _same_place(first: _Row, second: _Row) -> InputError:
    return InputError(
        f"line {second.line}: {second.id!r} is in the same place as {first.id!r} "
        f"on line {first.line}"
    )
