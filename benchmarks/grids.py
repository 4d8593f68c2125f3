"""python -m benchmarks.grids [SECTION...]: measures the figures on grids of docs/mapping.md.

No ground truth reaches the mapping. It only places the returns and scores the poses of the drives
that the mapping did not see, with no alignment. The section `picture` draws that page's picture.
"""

from __future__ import annotations

import importlib
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy.tables import Size
from benchmarks.accuracy.trials import Trial, grid_of, map_of, recorded
from benchmarks.arguments import chosen_sections
from benchmarks.editing import from_scan, scan_indices
from benchmarks.mapping import make_map, misses
from benchmarks.recordings import WAREHOUSE_RUNS, recording
from betamhe_ros.commissioning.drives import drive_of
from betamhe_ros.commissioning.front_end import prepare, stated_timings
from betamhe_ros.commissioning.mapping.mapping import Mapping, build_map
from betamhe_ros.commissioning.mapping.plane import best_fit, placed, places, rows, tree_of
from betamhe_ros.commissioning.mapping.reporting.grid_pictures import GridPictures
from betamhe_ros.commissioning.mapping.sweeps import PERIOD, Sweeps
from betamhe_ros.commissioning.timeline import Timeline
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.evaluation.scoring import Truth, root_mean_square
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.reports.page import styled_figure
from betamhe_ros.settings import Settings
from betamhe_ros.simulation import Scenario, Simulation
from betamhe_ros.simulation.faults import Faults
from betamhe_ros.threads import hold_blas_to_one_thread

ON_A_WALL = 0.1  # m from the middle of an occupied cell
AROUND = 0.2  # m around a cell, within which the middle of its wall is taken
UNSTOCKED = 30  # scans, before the goods have a pose to be placed by

Row = tuple[str, str]


def mapped(trial: Trial, grid: Grid | None) -> Mapping:
    settings = Settings(localizer=trial.settings)
    events = [event for event in trial.events if not isinstance(event, TruePose)]
    return build_map([drive_of("drive", events, settings, PERIOD)], settings, no_landmarks(), grid)


def refreshed(trial: Trial, grid: Grid | None) -> Grid:
    refresh = mapped(trial, grid).refresh
    assert refresh
    return refresh.new


def true_returns(events: Sequence[Event]) -> Points:
    drive = drive_of("drive", events, Settings(), PERIOD)
    prepared = prepare(drive, Settings().localizer, stated_timings(drive), match_scans=False)
    sweeps = Sweeps(Timeline([prepared], lidar_delay=0.0), Settings())
    poses = sweeps.timeline.truth.at(sweeps.timeline.times)
    points = np.concatenate([placed(pose, sweeps.returns(i)) for i, pose in enumerate(poses)])
    return points[np.isfinite(points)]


def used(trial: Trial, grid: Grid | None) -> str:
    assert grid
    figures = replace(trial, grid=grid, landmarks=no_landmarks()).figures()
    near = np.mean(misses(true_returns(trial.events), grid.walls()) < ON_A_WALL)
    return f"{figures.rmse:.1f} cm, {figures.posed:.1f}% posed, {near:.1%} on a wall"


def shifts(old: Points, new: Points, at: Points) -> Floats:
    """How far the middle of the wall has moved around each of some cells, for those with any."""

    def middles(walls: Points) -> Points:
        near = tree_of(walls).query_ball_point(rows(at), AROUND)
        return np.array([walls[each].mean() if each else np.nan for each in near])

    moves = np.abs(middles(new) - middles(old))
    return moves[np.isfinite(moves)]


def office(out: Path, seed: int, short: bool) -> tuple[Any, list[Trial]]:
    """The proving ground's `floor_plan`, and a second drive through the same rooms, backward."""
    sys.path.append(str(recording("").resolve().parent / "proving_ground"))
    world = importlib.import_module("world")
    site = world.Office(seed)
    trials = []
    plan = world.plan(site.solid + site.fronts + site.doors)
    back = [*site.ways[8][::-1], *site.ways[5], *site.ways[5][1::-1], *site.ways[0]]
    for number, drive in enumerate((site.drive, world.Drive(back, seed + 100))):
        folder = out / f"{seed}-{number}"
        sight = world.among(site.walls)
        case = world.record(folder, seed + 100 * number, drive, sight, plan, frame=np.zeros(3))
        start = {"grid_file": str(case.grid), "initial_pose": case.hint.tolist()}
        trial = recorded(case.bag, Size(150 if short else None), **start)
        truth = map(TruePose, case.t.tolist(), map(Pose._make, case.truth.tolist()))
        trials.append(replace(trial, events=[*truth, *trial.events]))
    return site, trials


def floor_plan(out: Path, short: bool) -> Iterator[Row]:
    for seed in range(1 if short else 3):
        site, (first, second) = office(out, seed, short)
        assert first.grid
        old = first.grid.walls()
        new = (grid := refreshed(first, first.grid)).walls()
        doors = np.mean(site.doors, axis=1)
        opened = np.sum(misses(doors[[0, 5, 8]], new) > 0.35)
        walls = old[misses(old, doors) > 0.55]
        yield (
            f"An office's plan with its doors shut and no furniture, seed {seed}",
            f"{used(second, first.grid)} | {used(second, grid)}. {opened} of the 3 doors are open, "
            f"and {np.mean(misses(walls, new) == 0):.1%} of the walls' cells are kept",
        )


def restocked_runs(short: bool) -> list[Trial]:
    """Each has the same goods along half of the walls, and no cones."""
    faults = Faults(seed=1, restocked_share=0.5)
    faults = replace(faults, hidden_duration=faults.fault_period)
    maps = {"map_file": map_of("warehouse"), "grid_file": grid_of("warehouse")}
    size = Size(300 if short else None)
    trials = [recorded(recording(run), size, faults, **maps) for run in WAREHOUSE_RUNS]
    return [
        replace(each, events=from_scan(each.events, scan_indices(each.events)[UNSTOCKED]))
        for each in trials
    ]


def restocked(_out: Path, short: bool) -> Iterator[Row]:
    first, *others = restocked_runs(short)
    grid = refreshed(first, first.grid)
    for run, other in zip(WAREHOUSE_RUNS[1:], others, strict=True):
        name = f"{run} with half of its walls restocked, refreshed from {WAREHOUSE_RUNS[0]}"
        yield name, f"{used(other, first.grid)} | {used(other, grid)}"


def repeated(_out: Path, short: bool) -> Iterator[Row]:
    size = Size(300 if short else None)
    trials = [recorded(recording(r), size, grid_file=grid_of("warehouse")) for r in WAREHOUSE_RUNS]
    first = read_grid(grid_of("warehouse"))
    grid = first
    for number in range(1 if short else 10):
        grid = refreshed(trials[number % 2], grid)
    old = first.walls()
    new = grid.walls()
    yield (
        f"{WAREHOUSE_RUNS[2]}, after ten refreshes in a row from the other two",
        f"{used(trials[2], first)} | {used(trials[2], grid)}. The walls have moved by "
        f"{100 * root_mean_square(shifts(old, new, old)):.1f} cm RMS, and their {len(old):,} "
        f"cells are now {len(new):,}",
    )


def large(out: Path, _short: bool) -> Iterator[Row]:
    start = "initial_pose=-8.2,18.4,-1.7"
    made = make_map(out, recording("turtlebot"), "--grid", grid_of("turtlebot"), "--set", start)
    result = f" | It takes {made.seconds:.0f} s of processor time and {made.gigabytes:.2f} GB"
    yield "turtlebot, on a plan of 31 million cells", result


def fresh(_out: Path, short: bool) -> Iterator[Row]:
    for name in ("agv", "turtlebot", "freiburg", "intel"):
        trial = recorded(recording(name), Size(300 if short else None), grid_file=grid_of(name))
        mapping = mapped(replace(trial, settings=Settings().localizer), None)
        route = places(mapping.layout.poses)
        true = places(reference(name, trial, mapping))
        route, true = (each[np.isfinite(route + true)] for each in (route, true))
        errors = np.abs(best_fit(route, true).transform(route) - true)
        yield (
            f"{name}, with no grid",
            f" | The route is {100 * root_mean_square(errors):.1f} cm RMS from the reference "
            f"after one alignment, with {'a' if mapping.seams else 'no'} warning",
        )


def reference(name: str, trial: Trial, mapping: Mapping) -> Floats:
    """The pose at each of the mapping's scans, from the bag or from the file beside it."""
    samples = np.array([(e.time, *e.pose) for e in trial.events if isinstance(e, TruePose)])
    if not len(samples):
        table = np.loadtxt(recording(name) / "reference.csv", delimiter=",", skiprows=1)
        samples = table[table[:, 4] > 0, :4]
    timeline = mapping.sweeps.timeline
    return Truth(samples).at(timeline.times - timeline.shifts[0])


def picture() -> None:
    simulation = Simulation(Scenario(restocked_share=0.5, people=2, duration=40.0))
    trial = Trial(list(detected(simulation.events(), Settings().detector)), no_landmarks())
    mapping = mapped(trial, simulation.grid)
    assert mapping.refresh
    pictures = GridPictures(mapping, mapping.refresh.new)
    with styled_figure(9.6, pictures.pair_height()) as figure:
        pictures.draw_before_and_after(figure, mapping.refresh)
        figure.savefig(Path(__file__).parents[1] / "docs/images/refresh.png", dpi=100)


def main() -> None:
    hold_blas_to_one_thread()
    if sys.argv[1:] == ["picture"]:
        picture()
        return
    sections = {f.__name__: f for f in (floor_plan, restocked, repeated, large, fresh)}
    chosen, short = chosen_sections("benchmarks.grids", sections)
    print("| Input | On the old grid | Result |\n|---|---|---|")
    for name in chosen:
        with tempfile.TemporaryDirectory() as out:
            for cells in sections[name](Path(out), short):
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
