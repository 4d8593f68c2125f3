"""SIGINT and SIGTERM, which a command treats alike."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")
_SHELL_OFFSET = 128  # a shell reports death by signal n as 128 + n


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__()
        self.number = number

    @staticmethod
    def status_of(error: BaseException) -> int:
        """The exit status, which keeps a script from taking a part of the work for the whole."""
        return _SHELL_OFFSET + (error.number if isinstance(error, Interrupted) else signal.SIGINT)


class Stop:
    """A signal that is held back until the work can end in good order."""

    def __init__(self) -> None:
        self.number = 0

    @property
    def requested(self) -> bool:
        return self.number != 0

    def until(self, items: Iterable[_Item]) -> Iterator[_Item]:
        """`items`, up to the signal."""
        for item in items:
            yield item
            if self.number:
                return


def raising_on_signals() -> AbstractContextManager[None]:
    """Within this, a signal raises `Interrupted` wherever the program is."""

    def interrupt(number: int) -> None:
        raise Interrupted(number)

    return _handled(interrupt)


@contextmanager
def deferring_signals() -> Iterator[Stop]:
    """Within this, a signal is only noted. It is raised on leaving."""
    stop = Stop()
    with _handled(lambda number: setattr(stop, "number", number)):
        yield stop
    if stop.requested:
        raise Interrupted(stop.number)


@contextmanager
def _handled(handler: Callable[[int], None]) -> Iterator[None]:
    former = {
        number: signal.signal(number, lambda number, _: handler(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, previous in former.items():
            signal.signal(number, previous)
