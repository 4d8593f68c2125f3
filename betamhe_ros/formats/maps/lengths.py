"""Lengths and their units, as people write them."""

from __future__ import annotations

import re
from typing import NamedTuple


class Unit(NamedTuple):
    symbol: str
    metres: float


METRE = Unit("m", 1.0)

_METRE_WORD = "met(?:re|er|ro)[sn]?"
_SPELLINGS = {
    METRE: f"m|{_METRE_WORD}",
    Unit("mm", 1e-3): f"mm|milli{_METRE_WORD}",
    Unit("cm", 1e-2): f"cm|[cz]enti{_METRE_WORD}",
    Unit("dm", 0.1): f"dm|de[cz]i{_METRE_WORD}",
    Unit("km", 1e3): f"km|kilo{_METRE_WORD}",
    Unit("US ft", 1200 / 3937): "us ?(?:survey )?(?:ft|feet|foot)|ft ?us",
    Unit("ft", 0.3048): "ft|feet|foot",
    Unit("in", 0.0254): "in|inch|inches",
}
ANY_UNIT = "|".join(_SPELLINGS.values())  # a pattern, for lower case
NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"

# After a number, a unit is that number's, as in "to within 5 mm". Three words are seldom units.
_MENTION = re.compile(rf"(?<![^\W_])(?<!\d )(?!(?:in|foot|dm)\b)(?:{ANY_UNIT})(?![^\W_])")


def unit_named(text: str) -> Unit | None:
    """The unit that all of `text` names, such as "mm", "[mm]" or "in millimetres"."""
    word = text.lower().strip("#()[]. ").removeprefix("in ")
    return next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, word)), None)


def units_mentioned(text: str) -> list[Unit]:
    """The units that free text, such as a title, speaks of."""
    return [unit for word in _MENTION.findall(text.lower()) if (unit := unit_named(word))]
