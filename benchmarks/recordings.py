"""The real recordings, in the folder that BETAMHE_RECORDINGS names."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from betamhe_ros.formats.bags import open_bag
from betamhe_ros.formats.events import Event
from betamhe_ros.settings import Settings

WAREHOUSE_RUNS = ("warehouse_140452", "warehouse_140924", "warehouse_141616")
OFF_GRID_RUNS = WAREHOUSE_RUNS[::2]  # the grid was drawn from the other one
BUILDINGS = ("intel", "freiburg")
BUILDING_FAR_OFF = 0.5  # m; the buildings' truth has errors of its own


def have_recordings() -> bool:
    return bool(os.environ.get("BETAMHE_RECORDINGS"))


def recording(name: str) -> Path:
    return Path(os.environ["BETAMHE_RECORDINGS"], name)


def case_folder(name: str) -> Path:
    """The bags that recreate one fault each are in the folder `cases`, beside the recordings."""
    return recording("").resolve().parent / "cases" / name


def events_of(bag: Path, settings: Settings | None = None) -> Iterator[Event]:
    with open_bag(bag, None, settings or Settings()) as opened:
        yield from opened.events()
