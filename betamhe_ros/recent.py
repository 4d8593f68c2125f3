"""A dictionary for keys that arrive in messages, of which there may be any number."""

from __future__ import annotations

from collections import OrderedDict
from typing import TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class RecentDict(OrderedDict[_Key, _Value]):
    """Holds at most `capacity` keys, and forgets first the one that was set longest ago."""

    def __init__(self, capacity: int = 100) -> None:
        super().__init__()
        self.capacity = capacity

    def __setitem__(self, key: _Key, value: _Value) -> None:
        super().__setitem__(key, value)
        self.move_to_end(key)
        if len(self) > self.capacity:
            self.popitem(last=False)
