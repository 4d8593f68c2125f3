"""A bounded sample of a stream whose length is not known beforehand."""

from __future__ import annotations

from typing import Generic, TypeVar

Item = TypeVar("Item")


class Thinned(Generic[Item]):
    """Every n-th item from the first on, where n doubles whenever the sample is halved."""

    def __init__(self) -> None:
        self.items: list[Item] = []
        self._stride = 1
        self._offered = 0

    def is_due(self) -> bool:
        """Count one more item of the stream, and say whether it belongs in `items`."""
        self._offered += 1
        return (self._offered - 1) % self._stride == 0

    def halve(self) -> None:
        del self.items[1::2]
        self._stride *= 2
