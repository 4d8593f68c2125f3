"""The measurements that every estimator gets: real ones if there are any, else simulated."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from benchmarks.editing import first_scans
from benchmarks.recordings import events_of, have_recordings, recording
from betamhe_ros.experiments.vehicle_pieces import Piece, cut_pieces
from betamhe_ros.formats.bundled import bundled_bag
from betamhe_ros.formats.events import Event
from betamhe_ros.formats.grids import GRID_FILE, read_grid
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import warehouse_map
from betamhe_ros.settings import Settings
from betamhe_ros.simulation.faults.settings import OUTLIER_RANGE

OUTLIERS = 0.05
_SHORT_SCANS = 400


@dataclass(frozen=True)
class Workload:
    bag: Path
    grid_file: Path
    events: list[Event]
    short: bool

    @cached_property
    def grid(self) -> Grid:
        return read_grid(self.grid_file)

    @cached_property
    def pieces(self) -> list[Piece]:
        """The pieces of the drive in which all three cones are identified in every scan."""
        pieces = cut_pieces(self.bag.name, self.events, Settings(), warehouse_map())
        random = np.random.default_rng(0)
        whole = [piece for piece in pieces if all(len(s.landmarks) == 3 for s in piece.samples)]
        return [_with_outliers(piece, random) for piece in whole]

    def size(self, full: int, short: int | None = None) -> int:
        """Return how many scans or rounds to take. A short run takes a tenth."""
        return (short or math.ceil(full / 10)) if self.short else full


def load_workload(short: bool = False) -> Workload:
    bag = bundled_bag()
    grid_file = bundled_bag() / GRID_FILE
    if have_recordings():
        bag = recording("warehouse_141616")
        grid_file = recording("warehouse_grid.yaml")
    events = first_scans(events_of(bag), _SHORT_SCANS if short else None)
    return Workload(bag, grid_file, list(events), short)


def _with_outliers(piece: Piece, random: np.random.Generator) -> Piece:
    samples = []
    for sample in piece.samples:
        order = sample.landmarks.argsort()
        measured = sample.measured[order]
        measured[random.random(3) < OUTLIERS, 0] = OUTLIER_RANGE
        geometry = sample.geometry[order]
        landmarks = sample.landmarks[order]
        samples.append(sample._replace(measured=measured, geometry=geometry, landmarks=landmarks))
    return replace(piece, samples=samples)
