"""What the commands show: results on standard output, progress and warnings on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import rich.box
import rich.progress
import rich.table
from rich.console import Console
from rich.text import Text

from betamhe_ros.reports.page import Table

# Markup is off because names from a bag or a map may hold brackets.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
_errors = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_UNLIMITED_WIDTH = 1000  # a table that goes to a file or a pipe is not folded


def warn(text: str) -> None:
    _errors.print(Text.assemble(("warning: ", "yellow"), text))


def print_table(table: Table) -> None:
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_header=any(table.columns))
    for name, numeric in zip(table.columns, table.numeric, strict=True):
        shown.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in table.rows:
        shown.add_row(*map(Text, row))
    if table.title:
        console.print(table.title, style="bold")
    Console(width=None if console.is_terminal else _UNLIMITED_WIDTH).print(shown)


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Callable[..., None]]:
    """A progress bar. Gives the function that moves it on, by one unless told otherwise."""
    if not _errors.is_terminal:
        yield lambda *_: None
        return
    with rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TextColumn("{task.completed:,.0f}" + (f"/{total:,}" if total else "")),
        rich.progress.TimeRemainingColumn(),
        console=_errors,
        transient=True,
        refresh_per_second=4,
    ) as bar:
        # A task that has not started has a bar that pulses, which suits an unknown total.
        yield partial(bar.advance, bar.add_task(description, bool(total), total or sys.maxsize))
