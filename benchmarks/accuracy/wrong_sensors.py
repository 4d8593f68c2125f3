"""Real drives whose lidar or wheels are made to read wrongly, which no setting says."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from benchmarks.accuracy.tables import Goal, Job, Row, Size, Table
from benchmarks.accuracy.trials import grid_of, recorded
from benchmarks.editing import from_scan, scan_indices
from benchmarks.recordings import BUILDINGS, WAREHOUSE_RUNS, recording
from betamhe_ros.evaluation.comparison import CASES
from betamhe_ros.formats.events import Event
from betamhe_ros.preprocessing.inputs import Detections, Velocity

_TOO_FAST = 0.7  # m/s
_FOR = 5.0  # s
_EVERY = 15.0  # s
_STARTS = 3  # in each run
_PIECE = 600  # scans


def misreadings(size: Size) -> Table:
    jobs: list[Job] = [
        partial(_scaled, name, scale, size) for name in BUILDINGS for scale in (1.03, 0.97)
    ]
    jobs += [partial(_hidden_and_too_fast, run, size) for run in WAREHOUSE_RUNS]
    return Table("Sensors that misread", "No start pose.", jobs)


def _scaled(building: str, scale: float, size: Size) -> list[Row]:
    trial = recorded(recording(building), size, grid_file=grid_of(building))
    figures = replace(trial, events=[_stretched(each, scale) for each in trial.events]).figures()
    return [Goal(posed=95, inside=75).row(f"{building}, ranges × {scale}", figures)]


def _stretched(event: Event, scale: float) -> Event:
    if not isinstance(event, Detections) or event.returns is None:
        return event
    returns = replace(event.returns, points=event.returns.points * scale)
    return replace(event, ranges=event.ranges * scale, returns=returns)


def _hidden_and_too_fast(run: str, size: Size) -> list[Row]:
    trial = recorded(recording(run), size, CASES["hidden"])
    rows = []
    scans = scan_indices(trial.events)
    for first in range(0, len(scans), _PIECE + 50)[:_STARTS]:
        events = from_scan(trial.events[: scans[min(first + _PIECE, len(scans) - 1)]], scans[first])
        began = next(each.time for each in events if isinstance(each, Velocity))
        figures = replace(trial, events=[_too_fast(each, began) for each in events]).figures()
        what = f"{run} from scan {first}, cones hidden and the speed {_TOO_FAST} m/s too high"
        rows.append(Goal(4.5, 95, 0).row(what, figures))
    return rows


def _too_fast(event: Event, began: float) -> Event:
    if isinstance(event, Velocity) and (event.time - began) % _EVERY > _EVERY - _FOR:
        return replace(event, forward=event.forward + _TOO_FAST, pose=None)
    return event
