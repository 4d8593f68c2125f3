"""The measurements that every estimator gets: real ones if there are any, else simulated."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from betamhe_ros.experiments.vehicle_pieces import Piece, cut_pieces
from betamhe_ros.formats.bags import open_bag
from betamhe_ros.formats.bundled import bundled_bag
from betamhe_ros.formats.events import Event
from betamhe_ros.localization.references.landmarks import warehouse_map
from betamhe_ros.localization.settings import Settings
from betamhe_ros.simulation.faults.settings import OUTLIER_RANGE

OUTLIERS = 0.05


@dataclass(frozen=True)
class Workload:
    bag: Path
    events: list[Event]
    pieces: list[Piece]  # in which all three cones are identified in every scan


def load_workload() -> Workload:
    folder = os.environ.get("BETAMHE_RECORDINGS")
    bag = Path(folder, "warehouse_141616") if folder else bundled_bag()
    with open_bag(bag) as opened:
        events = list(opened.events())
    pieces = cut_pieces(bag.name, events, Settings(), warehouse_map())
    random = np.random.default_rng(0)
    whole = [piece for piece in pieces if all(len(s.landmarks) == 3 for s in piece.samples)]
    return Workload(bag, events, [_with_outliers(piece, random) for piece in whole])


def _with_outliers(piece: Piece, random: np.random.Generator) -> Piece:
    samples = []
    for sample in piece.samples:
        order = sample.landmarks.argsort()
        measured = sample.measured[order]
        measured[random.random(3) < OUTLIERS, 0] = OUTLIER_RANGE
        geometry, landmarks = sample.geometry[order], sample.landmarks[order]
        samples.append(sample._replace(measured=measured, geometry=geometry, landmarks=landmarks))
    return replace(piece, samples=samples)
