"""Terminals and pipes that are not UTF-8."""

from __future__ import annotations

import codecs
import io
import sys
import unicodedata

_HANDLER = "betamhe-spell-out"
_SIGNS = {
    "°": " deg",
    "±": "+-",
    "×": "x",
    "√": "sqrt ",
    "²": "^2",
    "→": "->",
    "≤": "<=",
    "≥": ">=",
    "−": "-",
    "–": "-",
    "—": "-",
    "…": "...",
    "·": "-",
}


def spell_out_what_cannot_be_shown() -> None:
    """From now on, a stream that has no β prints "beta", where it would have raised."""
    codecs.register_error(_HANDLER, _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower()
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()
