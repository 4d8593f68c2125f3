"""Text files as people's editors and spreadsheets save them, and cells that stay text there."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path

from betamhe_ros.errors import InputError

UNREADABLE = "\N{REPLACEMENT CHARACTER}"  # stands for a byte of an unknown code page

_MARKS = (  # UTF-32's marks begin like UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_END_OF_FILE = "\x1a"  # DOS tools append it
# What a spreadsheet would run as a formula. Quotes may lead, so that guarding can be undone.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_NUMBER = re.compile(r"[+-]?\d+\.?\d*(e[+-]?\d+)?", re.IGNORECASE)


def read_text(path: Path, what: str, max_bytes: int) -> str:
    """The text of `what`, such as "the map", with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {what} {path}: {cause}") from None
    if len(data) > max_bytes:
        raise InputError(f"{what} {path} is larger than the limit of {max_bytes // 2**20} MiB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{what} {path} is a workbook or an archive; save it as plain text")
    text = data.decode(_encoding(data), errors="replace").rstrip(_END_OF_FILE + "\0")
    if "\0" in text:
        raise InputError(f"{what} {path} is not a text file")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", ""))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:2] == data[3:4] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[0:1] == data[2:3] == b"\0" else "utf-8"


def guard_cell(name: str) -> str:
    """`name`, with a leading quote if a spreadsheet would otherwise run it as a formula."""
    return "'" + name if _FORMULA.match(name) and not _NUMBER.fullmatch(name) else name


def unguard_cell(cell: str) -> str:
    """The name that `guard_cell` was given."""
    return cell[1:] if cell and guard_cell(cell[1:]) == cell else cell


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """CSV in which every string stays text."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [guard_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()
