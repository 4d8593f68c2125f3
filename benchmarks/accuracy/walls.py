"""On a grid, with no start pose: with the defaults, and with other estimators in their place."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.tables import Goal, Row, Size, Table
from benchmarks.accuracy.trials import Trial, grid_of, map_of, recorded
from benchmarks.editing import from_scan, scan_indices
from benchmarks.recordings import OFF_GRID_RUNS, case_folder, recording
from betamhe_ros.evaluation.scoring import FAR_OFF, Errors
from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.simulation.faults import Faults

_ESTIMATORS: dict[str, dict[str, object]] = {
    "The defaults": {},
    "A gate (`gated-ekf`)": {"estimator": "gated-ekf"},
    "No loss (`mhe`)": {"estimator": "mhe"},
    "Horizon 1": {"horizon": 1},
    "Horizon 10": {"horizon": 10},
}
_RESTOCKED_SCANS = 900
_SEEDS = 3
_UNSTOCKED_SCANS = 30  # goods are placed from a pose, so the first scans have none and are cut


class _Input(NamedTuple):
    name: str
    load: Callable[[], Trial]
    goal: Goal


def with_defaults(size: Size) -> Table:
    note = (
        "No start pose. The warehouse's grid was drawn from the run that is left out. In the "
        "buildings a pose may be 50 cm off before it is misleading."
    )
    return Table("Walls", note, [partial(_judged, each) for each in _inputs(size)])


def on_their_owners_maps(size: Size) -> Table:
    note = "Each has its start pose, and is scored against the `reference.csv` beside its bag."
    jobs = [
        partial(_against_reference, "agv", Goal(2, 98), FAR_OFF, size),
        partial(_against_reference, "turtlebot", Goal(posed=95, misleading=0), 0.75, size),
    ]
    return Table("Drives on their owners' own maps", note, jobs)


def _against_reference(name: str, goal: Goal, far_off: float, size: Size) -> list[Row]:
    rows = np.loadtxt(recording(name) / "reference.csv", delimiter=",", skiprows=1)
    trial = recorded(
        recording(name), size, grid_file=grid_of(name), initial_pose=tuple(rows[0, 1:4])
    )
    track = trial.track()
    scored = rows[: size.scans][rows[: size.scans, 4] > 0]
    for time, x, y, yaw, _ in scored.tolist():
        track.add(TruePose(time, Pose(x, y, yaw)))
    figures = replace(trial, far_off=far_off).figures(track)
    share = np.isfinite(Errors.of(track).position).sum() / max(len(scored), 1)
    return [goal.row(name, replace(figures, posed=100 * share))]


def with_other_estimators(size: Size) -> Table:
    return Table(
        "Walls, with other estimators",
        "The inputs are those of the table of walls, less the further seeds. A cell in bold "
        "misses its target there.",
        [partial(_compared, each) for each in _inputs(size) if "seed" not in each.name],
        ("Input", *_ESTIMATORS),
    )


def _inputs(size: Size) -> Iterator[_Input]:
    on_walls = partial(recorded, size=size, grid_file=grid_of("warehouse"))
    for run in OFF_GRID_RUNS:
        yield _Input(f"{run} on the grid alone", partial(on_walls, recording(run)), Goal(4, 97, 0))
    seeds = range(1, size.of(_SEEDS) + 1)

    case = "restocked/half_no_cones"
    yield _Input(case, partial(on_walls, case_folder(case)), Goal(4, 97, 0))
    for seed in seeds:
        load = partial(_restocked, 0.5, False, seed, size)
        yield _Input(f"Half restocked, no cones, seed {seed}", load, Goal(4.5, 97, 0))

    case = "restocked/most_with_cones"
    load = partial(on_walls, case_folder(case), map_file=map_of("warehouse"))
    yield _Input(f"{case}, on cones and grid", load, Goal(3.8, 97, 0))
    for seed in seeds:
        load = partial(_restocked, 0.7, True, seed, size)
        yield _Input(f"70% restocked, on cones and grid, seed {seed}", load, Goal(3.8, 97, 0))

    for name, rmse in (("intel", 6.5), ("freiburg", 5.5)):
        load = partial(recorded, recording(name), size, grid_file=grid_of(name))
        yield _Input(name, load, Goal(rmse, 97, 0))


def _restocked(share: float, cones: bool, seed: int, size: Size) -> Trial:
    faults = Faults(seed=seed, restocked_share=share)
    trial = recorded(
        recording(OFF_GRID_RUNS[0]),
        Size(size.scans or _RESTOCKED_SCANS + _UNSTOCKED_SCANS),
        faults if cones else replace(faults, hidden_duration=faults.fault_period),
        map_file=map_of("warehouse"),
        grid_file=grid_of("warehouse"),
    )
    events = from_scan(trial.events, scan_indices(trial.events)[_UNSTOCKED_SCANS])
    return replace(trial, events=events, landmarks=trial.landmarks if cones else no_landmarks())


def _judged(given: _Input) -> list[Row]:
    return [given.goal.row(given.name, given.load().figures())]


def _compared(given: _Input) -> list[Row]:
    trial = given.load()
    figures = [trial.figures(trial.track(**changes)) for changes in _ESTIMATORS.values()]
    return [(given.name, *(str(f) if given.goal.met_by(f) else f"**{f}**" for f in figures))]
