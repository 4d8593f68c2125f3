"""The rows of a map file, each as a name and a position in metres."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from betamhe_ros.errors import InputError
from betamhe_ros.formats.disk.text import UNREADABLE, unguard_cell
from betamhe_ros.formats.maps.header import Header, find_header
from betamhe_ros.formats.maps.lengths import ANY_UNIT, METRE, NUMBER, Unit, unit_named
from betamhe_ros.limits import MAX_COORDINATE, MAX_LANDMARKS

_SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")
_LENGTH = re.compile(rf"({NUMBER})\s*({ANY_UNIT})?", re.ASCII)
_GROUP_GAP = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")  # as in 5 403 120.5 or 5'403'120.5
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d+")  # as in 1,052.5


class Length(NamedTuple):
    number: str  # as typed, less what surely groups thousands
    unit: Unit | None  # None where nothing says

    @property
    def metres(self) -> float:
        # Dividing gives 1052 mm as exactly the number that 1.052 m is.
        return float(self.number.replace(",", ".")) / (1 / (self.unit or METRE).metres)


class Row(NamedTuple):
    line: int
    id: str
    x: Length
    y: Length


class MapTable:
    """`notes` is all free text, by line: titles, headings and comments."""

    def __init__(self, text: str) -> None:
        lines = text.split("\n")
        header = find_header(lines)
        self._header = header
        self._axes = {axis: header.axis(axis) for axis in "xy"}
        self._units = {axis: heading.unit for axis, heading in self._axes.items()}
        self._units_column = header.units.column if header.units else None
        self.notes = dict(enumerate(lines[: header.line], start=1))
        entries = list(self._entries(lines))
        if not entries:
            raise InputError("it holds no landmark")
        _check_widths(header, entries)
        self.rows = [
            Row(line, name, self._length(line, cells, "x"), self._length(line, cells, "y"))
            for (line, cells), name in zip(entries, self._ids(entries), strict=True)
        ]

    def _entries(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        """The rows that stand for landmarks."""
        headings = [heading.text for heading in self._header.headings]
        count = 0
        for line, cells in self._header.rows(lines):
            x, y = (_cell(cells, heading.column) for heading in self._axes.values())
            is_rule = not any(cell.strip("-–—=_") for cell in cells)
            if is_rule or cells == headings or self._takes_units(line, x, y):
                continue
            if cells[0].startswith("#") and not (_parsed(x) or _parsed(y)):
                self.notes[line] = " ".join(cells)
            elif (count := count + 1) > MAX_LANDMARKS:
                raise InputError(f"too many landmarks: the limit is {MAX_LANDMARKS:,}")
            else:
                yield line, cells

    def _takes_units(self, line: int, x: str, y: str) -> bool:
        """Whether this is a row of units, which then hold for the columns."""
        if _parsed(x) or not (unit_named(x) and unit_named(y)):
            return False
        for axis, cell in (("x", x), ("y", y)):
            self._units[axis] = _agreed(line, axis, self._units[axis], unit_named(cell))
        return True

    def _ids(self, entries: list[tuple[int, list[str]]]) -> list[str]:
        """From the column of ids, else from a first column that would do, else 1, 2, 3 …"""
        heading = self._header.id
        names = [_cell(cells, heading.column if heading else 0) for _, cells in entries]
        for (line, _), name in zip(entries, names, strict=True):
            if name.lower().rstrip(":") in _SUMMARIES:
                raise InputError(
                    f"line {line}: {name!r} sums up the rows and is no landmark; delete it"
                )
            if heading and not name:
                raise InputError(f"line {line}: id is empty")
            if UNREADABLE in name:
                raise InputError(
                    f"line {line}: the id {name!r} is not UTF-8; save the file as UTF-8"
                )
        is_axis = any(axis.column == 0 for axis in self._axes.values())
        is_measure = all(_parsed(name) for name in names) and not "".join(names).isdigit()
        if heading or not (is_axis or is_measure or "" in names or len(set(names)) < len(names)):
            return [unguard_cell(name) for name in names]
        return [str(number) for number in range(1, len(names) + 1)]

    def _length(self, line: int, cells: list[str], axis: str) -> Length:
        cell = _cell(cells, self._axes[axis].column)
        if not cell:
            note = "; a note needs # in front" if not any(cells[1:]) else ""
            raise InputError(f"line {line}: {axis} is empty{note}")
        if not (typed := _parsed(cell)):
            raise InputError(f"line {line}: {axis} must be a number, not {cell[:40]!r}")
        unit = _agreed(line, axis, self._units[axis], self._row_unit(line, cells), typed.unit)
        length = Length(typed.number, unit or self._units["x"] or self._units["y"])
        if abs(length.metres) > MAX_COORDINATE:
            raise InputError(
                f"line {line}: {axis} is over {MAX_COORDINATE:g} m from the origin; "
                f"if it is not in metres, name the unit in the header, as in '{axis} (mm)'"
            )
        return length

    def _row_unit(self, line: int, cells: list[str]) -> Unit | None:
        if self._units_column is None or not (cell := _cell(cells, self._units_column)):
            return None
        if not (unit := unit_named(cell)):
            raise InputError(f"line {line}: the unit {cell[:40]!r} is not known; use m, cm or mm")
        return unit


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _parsed(cell: str) -> Length | None:
    text = _GROUP_GAP.sub("", cell.lstrip("'").replace("\N{MINUS SIGN}", "-").lower())
    if grouped := _GROUPED.match(text):
        text = text.replace(grouped[1], "")
    match = _LENGTH.fullmatch(" ".join(text.split()))
    return Length(match[1], unit_named(match[2]) if match[2] else None) if match else None


def _agreed(line: int, axis: str, *units: Unit | None) -> Unit | None:
    named = {unit.symbol: unit for unit in units if unit}
    if len(named) > 1:
        raise InputError(f"line {line}: {axis} is given both in {' and in '.join(named)}")
    return next(iter(named.values()), None)


def _check_widths(header: Header, entries: list[tuple[int, list[str]]]) -> None:
    width = len(header.headings)
    for line, cells in entries:
        if any(cells[width:]):
            raise InputError(
                f"line {line} has more cells than the header; "
                "with decimal commas, separate the columns by ';'"
            )
    if header.delimiter == " " and not any(_cell(cells, width - 1) for _, cells in entries):
        raise InputError(
            f"line {header.line} has more words than any row has cells; "
            "separate the columns by commas"
        )
