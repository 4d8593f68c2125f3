"""The header of a map file: which line it is, and what its columns hold."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from betamhe_ros.errors import InputError
from betamhe_ros.formats.maps.lengths import ANY_UNIT, NUMBER, Unit, unit_named

_MAX_TITLE_LINES = 100
_DELIMITERS = ",;\t| "
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_LAST_UNIT = re.compile(rf"(?<=.) (?:in )?({ANY_UNIT})$")
# Where several columns could be an axis, the one whose word comes first here is.
_AXES = {
    "x": "x",
    "easting": "x",
    "eastings": "x",
    "east": "x",
    "rechtswert": "x",
    "e": "x",
    "y": "y",
    "northing": "y",
    "northings": "y",
    "north": "y",
    "hochwert": "y",
    "n": "y",
}
_ID_WORDS = {
    "id",
    "name",
    "label",
    "number",
    "num",
    "no",
    "nr",
    "point",
    "pt",
    "punkt",
    "marker",
    "landmark",
    "cone",
    "reflector",
    "target",
    "tag",
    "station",
}
_FILLERS = {
    "coord",
    "coords",
    "coordinate",
    "koordinate",
    "pos",
    "position",
    "map",
    "local",
    "grid",
    "utm",
    "centre",
    "center",
    "axis",
    "value",
} | _ID_WORDS - {"id"}


class Heading(NamedTuple):
    """One cell of the header."""

    column: int
    text: str
    words: list[str]  # in lower case, and without the unit
    unit: Unit | None
    remark: str  # what stands in brackets and is no unit

    @classmethod
    def of(cls, column: int, text: str) -> Heading:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[XY]\b|ID\b)", " ", text).lower()
        inside = " ".join(_BRACKETS.findall(spaced))
        name = " ".join(re.findall(r"[^\W_]+", _BRACKETS.sub(" ", spaced)))
        unit = unit_named(inside)
        remark = "" if unit else inside.strip()
        if not unit and (last := _LAST_UNIT.search(name)):
            unit = unit_named(last[1])
            name = name[: last.start()]
        if remark in _AXES or remark in _FILLERS:
            name = f"{name} {remark}"
            remark = ""
        return cls(column, text, name.split(), unit, remark)

    @property
    def axis_word(self) -> str:
        """A surveyor's X may point north, so in "X (north)" the compass decides."""
        words = [word for word in self.words if word not in _FILLERS]
        if not words or not set(words) <= _AXES.keys():
            return ""
        return max(words, key=list(_AXES).index if len(words) == 1 else lambda w: w not in "xy")


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    headings: list[Heading]

    def axis(self, name: str) -> Heading:
        first, *others = self.named(name)
        if twins := [other for other in others if other.words == first.words]:
            raise InputError(f"line {self.line}: there are {len(twins) + 1} columns named {name}")
        if first.remark:
            raise InputError(
                f"line {self.line}: the unit of the column {first.text!r} is not known; "
                "use m, cm, mm or ft"
            )
        return first

    @property
    def id(self) -> Heading | None:
        named = [each for each in self.headings if each.words and set(each.words) <= _ID_WORDS]
        plain = [each for each in named if each.words == ["id"]]
        if len(plain) > 1:
            raise InputError(f"line {self.line}: there are {len(plain)} columns named id")
        return next(iter(plain or [each for each in named if "id" in each.words] or named), None)

    @property
    def units(self) -> Heading | None:
        """A column that gives each row's unit."""
        return next((each for each in self.headings if each.words in (["unit"], ["units"])), None)

    def rows(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        """The rows below it that are not blank, each with its line number."""
        return _cells("\n".join(lines[self.line :]), self.delimiter, self.line + 1)

    def named(self, axis: str) -> list[Heading]:
        found = [each for each in self.headings if _AXES.get(each.axis_word) == axis]
        return sorted(found, key=lambda each: (list(_AXES).index(each.axis_word), len(each.words)))

    def merit(self, lines: list[str]) -> tuple[bool, bool]:
        """A title may speak of x and y too, but has no numbers under them, or no id beside them."""
        x, y = (self.named(axis)[0].column for axis in "xy")
        rows = (cells for _, cells in self.rows(lines) if len(cells) > max(x, y))
        numbers = any(re.match(NUMBER, row[x]) and re.match(NUMBER, row[y]) for row in rows)
        return numbers, any(each.words == ["id"] for each in self.headings)


def find_header(lines: list[str]) -> Header:
    top = [text[: csv.field_size_limit()] for text in lines[:_MAX_TITLE_LINES]]
    candidates = [
        header
        for (line, text), delimiter in itertools.product(enumerate(top, start=1), _DELIMITERS)
        for _, cells in _cells(text, delimiter, line)
        for header in [Header(line, delimiter, _headings(cells, delimiter))]
        if header.named("x") and header.named("y")
    ]
    if not candidates:
        raise InputError(_why_no_header([text.strip() for text in top if text.strip()]))
    return max(candidates, key=lambda header: header.merit(top))


def _headings(cells: list[str], delimiter: str) -> list[Heading]:
    if delimiter == " ":  # the unit in "x (mm)" is no column of its own
        cells = [cell for cell in re.sub(r"\0(?=[(\[])", " ", "\0".join(cells)).split("\0") if cell]
    return list(itertools.starmap(Heading.of, enumerate(cells)))


def _why_no_header(lines: list[str]) -> str:
    if not lines:
        return "the file is empty"
    if any(re.search(r"\blat(itude)?\b.*\blon|\blon\w*\b.*\blat", each, re.I) for each in lines):
        return "it gives latitude and longitude; export it as x and y in metres, such as UTM's"
    return (
        f"no line names the columns id, x and y; the first is {lines[0][:60]!r}. Their order and "
        "unit cannot be guessed, so add a header such as id,x,y or id,northing (mm),easting (mm)"
    )


def _cells(text: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from None
