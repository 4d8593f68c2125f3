"""Finding the pose from nothing, and again after the vehicle has been carried off."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from benchmarks.accuracy.splicing import Cut, spliced
from benchmarks.accuracy.tables import Goal, Row, Size, Table, verdict
from benchmarks.accuracy.trials import grid_of, recorded
from benchmarks.editing import scan_indices
from benchmarks.recordings import BUILDINGS, WAREHOUSE_RUNS, recording
from betamhe_ros.evaluation.scoring import FAR_OFF, Errors
from betamhe_ros.registration.geometry import Floats

_BETWEEN_JUMPS = 200  # scans
_SPLICES = 150
_PIECE = 45  # scans
_SECOND = 15  # scans
_RELEASED_SLOW_STARTS = 2  # of 150, in release 0.1.0
_RELEASED_SLOW_RECOVERIES = 1


def in_buildings(size: Size) -> Table:
    note = (
        f"The run is cut into pieces of {_BETWEEN_JUMPS} scans, which are shuffled. Stamps and "
        "odometry go on as if nothing had happened. One scan in seven has a true pose, and only "
        "those can count as misleading."
    )
    return Table("Kidnapped", note, [partial(_kidnapped, name, size) for name in BUILDINGS])


def in_warehouse(size: Size) -> Table:
    note = (
        f"Each splice is {_PIECE} scans from a random place in one run, with no start pose, and "
        "then as many from another run. The targets are what release 0.1.0 reached on other "
        "random places."
    )
    return Table("Cold starts and splices on the cones", note, [partial(_splices, size)])


def _kidnapped(building: str, size: Size) -> list[Row]:
    enough = Size(size.scans and 3 * _BETWEEN_JUMPS + 1)
    trial = recorded(recording(building), enough, grid_file=grid_of(building))
    bounds = scan_indices(trial.events)[::_BETWEEN_JUMPS]
    cuts = [Cut(trial.events, begin, end) for begin, end in pairwise(bounds)]
    cuts = [cuts[index] for index in np.random.default_rng(0).permutation(len(cuts))]
    jumps = sum(before.end != after.begin for before, after in pairwise(cuts))
    figures = replace(trial, events=spliced(cuts)).figures()
    return [Goal(posed=85, misleading=jumps // 2).row(f"{building}, {jumps} jumps", figures)]


def _splices(size: Size) -> list[Row]:
    trials = [recorded(recording(run), size) for run in WAREHOUSE_RUNS]
    scans = [scan_indices(trial.events) for trial in trials]
    random = np.random.default_rng(0)

    def cut(run: int) -> Cut:
        first = random.integers(len(scans[run]) - _PIECE)
        return Cut(trials[run].events, scans[run][first], scans[run][first + _PIECE])

    starts = []
    recoveries = []
    for _ in range(size.of(_SPLICES)):
        events = spliced([cut(run) for run in random.permutation(len(trials))[:2]])
        errors = Errors.of(replace(trials[0], events=events).track()).position
        starts.append(_scans_until_right(errors[:_PIECE]))
        recoveries.append(_scans_until_right(errors[_PIECE:]))
    return [
        _waits("cold starts", starts, _RELEASED_SLOW_STARTS),
        _waits("splices", recoveries, _RELEASED_SLOW_RECOVERIES),
    ]


def _scans_until_right(errors: Floats) -> float:
    """Up to and with the first pose that is right, and that no wrong one follows."""
    earliest = np.flatnonzero(errors > FAR_OFF).max(initial=-1) + 1
    right = np.flatnonzero(errors[earliest:] <= FAR_OFF)
    return float(earliest + right[0] + 1) if len(right) else math.inf


def _waits(what: str, waits: list[float], allowed: int) -> Row:
    slow = sum(wait > _SECOND for wait in waits)
    slowest = f"{max(waits):g}" if max(waits) < math.inf else f"over {_PIECE}"
    measured = f"{slow} over {_SECOND} scans; median {np.median(waits):g}, slowest {slowest}"
    target = f"at most {allowed} over {_SECOND} scans"
    return verdict(f"{len(waits)} {what}", measured, target, slow <= allowed)
