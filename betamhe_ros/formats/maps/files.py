"""The map file: CSV of id, x and y, as spreadsheets save it and as surveyors deliver it."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.formats.disk.text import csv_text, read_text
from betamhe_ros.formats.maps.lengths import METRE, units_mentioned
from betamhe_ros.formats.maps.rows import MapTable, Row
from betamhe_ros.localization.landmarks import LandmarkMap, no_landmarks, warehouse_map
from betamhe_ros.settings import LocalizerSettings

MAP_FILE = "landmarks.csv"  # in a folder of results
COLUMNS = ("id", "x", "y")
SAME_PLACE = 0.01  # m; no lidar tells two landmarks apart that stand closer

_MAX_BYTES = 32 * 2**20  # over 300 bytes for each landmark of the largest map
# A map's spacing is the median distance from a landmark to its nearest. It shows a wrong unit.
_TIGHTEST = 0.3  # m; cones that touch
_WIDEST = LocalizerSettings.declared()["max_range"].high  # m; no lidar sees from one to the next
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

Warn = Callable[[str], object]


def read_map(path: str | Path, warn: Warn | None = None) -> LandmarkMap:
    """`warn` is told if the map is read in a way that its author may not have meant."""
    text = read_text(Path(path).expanduser(), "the map", _MAX_BYTES)
    try:
        landmarks, doubt = _checked(MapTable(text))
    except InputError as error:
        raise InputError(f"the map {path}: {error}") from None
    if doubt and warn:
        warn(f"the map {path}: {doubt}")
    return landmarks


def load_map(settings: LocalizerSettings, warn: Warn | None = None) -> LandmarkMap:
    """The map that the settings name, or the warehouse's if they name neither a map nor a grid."""
    if settings.map_file:
        return read_map(settings.map_file, warn)
    return no_landmarks() if settings.has_grid else warehouse_map()


def map_text(landmarks: LandmarkMap) -> str:
    positions = landmarks.positions.round(6).tolist()  # to a micrometre
    rows = ([name, x, y] for name, (x, y) in zip(landmarks.ids, positions, strict=True))
    return csv_text([COLUMNS, *rows])


def _checked(table: MapTable) -> tuple[LandmarkMap, str]:
    rows = table.rows
    positions = [(row.x.metres, row.y.metres) for row in rows]
    _check_decimal_marks(rows)
    _check_repeats(rows, positions)
    landmarks = LandmarkMap([row.id for row in rows], positions)
    distances, neighbours = landmarks.tree.query(landmarks.positions, k=2)
    spacing = float(np.median(distances[:, 1]))
    _check_thousands(rows, spacing)
    doubt = _doubt_of_unit(table, spacing)
    if len(crowded := np.flatnonzero(distances[:, 1] < SAME_PLACE)):
        raise _same_place(rows[crowded[0]], rows[neighbours[crowded[0]].max()])
    return landmarks, doubt


def _check_decimal_marks(rows: list[Row]) -> None:
    """Where both marks occur, one of them may group thousands, and nothing says which."""
    point, comma = (
        next((row for row in rows if mark in row.x.number + row.y.number), None) for mark in ".,"
    )
    if point and comma:
        raise InputError(
            f"line {point.line} has a decimal point and line {comma.line} a comma; "
            "use one decimal mark, and no thousands separator"
        )


def _check_thousands(rows: list[Row], spacing: float) -> None:
    """In a small unit, 1,052 beside 950 is likely a thousand and fifty-two."""
    lengths = [(row.line, length) for row in rows for length in (row.x, row.y)]
    small = [(line, each.number) for line, each in lengths if (each.unit or METRE).metres < 0.1]
    marked = [(line, number) for line, number in small if re.search("[.,]", number)]
    if not marked or not all(_THOUSANDS.fullmatch(number) for _, number in marked):
        return
    if len(marked) < len(small) or spacing < _TIGHTEST:
        line, number = marked[0]
        raise InputError(
            f"line {line}: {number} may have a decimal mark or a thousands separator; "
            "save the numbers without a thousands separator"
        )


def _doubt_of_unit(table: MapTable, spacing: float) -> str:
    """Numbers without a unit are metres, and a note that says otherwise is refused."""
    if all(row.x.unit and row.y.unit for row in table.rows):
        return ""
    for line, note in table.notes.items():
        for unit in units_mentioned(note):
            if unit != METRE and _TIGHTEST <= spacing * unit.metres <= max(_WIDEST, spacing):
                raise InputError(
                    f"line {line} speaks of {unit.symbol}, but the columns name no unit; "
                    f"name it in the header, as in 'x ({unit.symbol})' or 'x (m)'"
                )
    if len(table.rows) > 2 and spacing > _WIDEST:
        return (
            f"it names no unit and is read as metres, so its landmarks stand {spacing:,.0f} m "
            "apart; if that is wrong, name the unit in the header, as in 'x (mm)' or 'x (cm)'"
        )
    return ""


def _check_repeats(rows: list[Row], positions: list[tuple[float, float]]) -> None:
    ids: dict[str, Row] = {}
    places: dict[tuple[float, float], Row] = {}  # a k-d tree is slow on many equal points
    for row, position in zip(rows, positions, strict=True):
        if (first := ids.setdefault(row.id, row)) is not row:
            raise InputError(f"line {row.line}: the id {row.id!r} is already on line {first.line}")
        if (first := places.setdefault(position, row)) is not row:
            raise _same_place(first, row)


def _same_place(first: Row, second: Row) -> InputError:
    return InputError(
        f"line {second.line}: {second.id!r} is in the same place as {first.id!r} "
        f"on line {first.line}"
    )
