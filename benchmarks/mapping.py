"""python -m benchmarks.mapping [SECTION...]: measures the figures on landmarks of docs/mapping.md.

Every map is made by the command itself, with the ground truth hidden from it. The section
`picture`, on its own, draws the picture of that page.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.arguments import chosen_sections
from benchmarks.recordings import OFF_GRID_RUNS, WAREHOUSE_RUNS, recording
from benchmarks.speed.measuring import Ratio
from betamhe_ros.commissioning.drives import drive_of
from betamhe_ros.commissioning.mapping.mapping import build_map
from betamhe_ros.commissioning.mapping.plane import best_fit, places, rows, tree_of
from betamhe_ros.commissioning.mapping.recognition import Recognizer
from betamhe_ros.commissioning.mapping.reporting.pictures import draw_map
from betamhe_ros.commissioning.mapping.sweeps import PERIOD
from betamhe_ros.evaluation.replay import detected, tracked
from betamhe_ros.evaluation.scoring import alignment, root_mean_square, true_poses
from betamhe_ros.formats.bags import open_bag
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.grids import load_grid
from betamhe_ros.formats.maps import MAP_FILE, read_map
from betamhe_ros.formats.parameters import read_parameters
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.localizer import Localizer
from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.reports.page import styled_figure
from betamhe_ros.settings import Settings
from betamhe_ros.simulation import Scenario, Simulation

HALL = {"site": "loop", "people": 20, "speed": 1.5}
FOUND = 0.5  # m; a landmark further than this from every true one is something else
NOISE = 0.1  # m, within which the alignment looks for the true pattern
HOUR = 3600.0


@dataclass(frozen=True)
class Made:
    folder: Path
    seconds: float  # of processor time
    gigabytes: float

    @property
    def points(self) -> Points:
        return read_map(self.folder / MAP_FILE).points


def make_map(out: Path, bag: Path, *flags: object) -> Made:
    command = ["-m", "betamhe_ros", "map", bag, "--truth-topic", "none", "--out", out, *flags]
    process = subprocess.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"betamhe map failed on {bag}")
    return Made(out, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20)


def aligned(points: Points, true: Points) -> Points:
    """After the one rigid motion that lays them best on the true landmarks."""
    points = Recognizer(true, NOISE, absent=0.3).placements(points)[0].frame.transform(points)
    distances, nearest = tree_of(points).query(rows(true))
    return best_fit(points[nearest[distances < FOUND]], true[distances < FOUND]).transform(points)


def misses(points: Points, others: Points) -> Floats:
    return tree_of(others).query(rows(points))[0]


def used_on(made: Made, bag: Path, walls: bool) -> tuple[float, float, Pose]:
    """The RMSE after one alignment, the share posed, and that alignment."""
    settings = Settings().updated(read_parameters(made.folder / "params.yaml"))
    grid = load_grid(settings.localizer) if walls else None
    localizer = Localizer(read_map(made.folder / MAP_FILE), settings.localizer, grid)
    with open_bag(bag, None, settings) as opened:
        track = tracked(detected(opened.events(), settings.detector), localizer)
    frame = alignment(track) or Pose()
    errors = np.abs(frame.transform(places(track.poses)) - places(true_poses(track)))
    posed = float(np.isfinite(track.poses[:, 0]).mean())
    return root_mean_square(errors[np.isfinite(errors)]), posed, frame


def warehouse(out: Path, _short: bool) -> Iterator[tuple[str, str]]:
    cones = read_map(recording("warehouse_landmarks.csv")).points
    for run in WAREHOUSE_RUNS:
        made = make_map(out / run, recording(run))
        others = [recording(other) for other in WAREHOUSE_RUNS if other != run]
        alone, both = ([used_on(made, bag, walls) for bag in others] for walls in (False, True))
        found = np.sum(misses(cones, alone[0][2].transform(made.points)) < FOUND)
        errors = [" and ".join(f"{100 * each[0]:.1f}" for each in own) for own in (alone, both)]
        yield (
            f"{run}, used on the other two runs",
            f"{found} of 3 cones and {len(made.points) - found} others. {errors[0]} cm, or "
            f"{errors[1]} cm with its grid; at least {min(e[1] for e in alone + both):.1%} posed",
        )


def surveyed(name: str, out: Path, *flags: str) -> str:
    true = read_map(recording(f"{name}_landmarks.csv")).points
    points = aligned(make_map(out / name, recording(name), *flags).points, true)
    errors = misses(true, points)[misses(true, points) < FOUND]
    return (
        f"{len(errors)} of {len(true)} landmarks and {len(points) - len(errors)} others, "
        f"{100 * root_mean_square(errors):.1f} cm RMS"
    )


def sites(out: Path, _short: bool) -> Iterator[tuple[str, str]]:
    yield "woods", surveyed("woods", out)
    bright = surveyed("car_park", out, "--set", "min_intensity=1")
    yield "car_park, with `min_intensity`", bright


def grid(out: Path, _short: bool) -> Iterator[tuple[str, str]]:
    cones = read_map(recording("warehouse_landmarks.csv")).points
    for run in OFF_GRID_RUNS:
        made = make_map(out / run, recording(run), "--grid", recording("warehouse_grid.yaml"))
        worst = misses(cones, made.points).max()
        yield f"{run} with `--grid`, not aligned", f"The cones are within {100 * worst:.1f} cm"


def hall(out: Path, short: bool) -> Iterator[tuple[str, str]]:
    for seed in range(1 if short else 3):
        simulation = Simulation(
            Scenario().updated(HALL | {"duration": 20.0 if short else 260.0, "seed": seed})
        )
        simulation.write(out / f"hall{seed}")
        still = simulation.true_site.centres
        points = aligned(make_map(out / f"map{seed}", out / f"hall{seed}").points, still)
        errors = misses(simulation.true_landmarks.points, points)
        yield (
            f"A simulated loop of 320 m with 200 cones, posts and 20 people, seed {seed}",
            f"{np.mean(errors < 0.05):.1%} of the cones within 5 cm "
            f"({100 * root_mean_square(errors[errors < FOUND]):.1f} cm RMS), and "
            f"{np.sum(misses(points, still) > FOUND)} objects that are neither cone nor post",
        )


def scaling(out: Path, short: bool) -> Iterator[Ratio]:
    made = []
    for duration in (6.0, 60.0) if short else (HOUR / 10, HOUR):
        Simulation(Scenario().updated(HALL | {"duration": duration})).write(out / f"{duration}")
        made.append(make_map(out / f"map{duration}", out / f"{duration}"))
    brief, long = made
    detail = f"{long.seconds:.0f} against {brief.seconds:.0f} s"
    yield Ratio("An hour in that hall, against 6 minutes", long.seconds / brief.seconds, 15, detail)
    detail = f"{len(long.points)} landmarks"
    yield Ratio("The peak memory for that hour", long.gigabytes, 2, detail, unit=" GB")


def picture() -> None:
    simulation = Simulation(
        Scenario(site="irregular", landmarks=30, people=6, clutter=0.4, speed=1.2, duration=45.0)
    )
    events = (event for event in simulation.events() if not isinstance(event, TruePose))
    mapping = build_map([drive_of("hall", events, Settings(), PERIOD)], Settings(), no_landmarks())
    with styled_figure(8.0, 7.5) as figure:
        draw_map(figure, mapping)
        figure.savefig(Path(__file__).parents[1] / "docs/images/map.png", dpi=110)


def main() -> None:
    if sys.argv[1:] == ["picture"]:
        picture()
        return
    results = {"warehouse": warehouse, "sites": sites, "grid": grid, "hall": hall}
    chosen, short = chosen_sections("benchmarks.mapping", [*results, "scaling"])
    header = "| Input | Result |\n|---|---|\n"
    for name in (name for name in results if name in chosen):
        with tempfile.TemporaryDirectory() as out:
            for cells in results[name](Path(out), short):
                print(f"{header}| {' | '.join(cells)} |", flush=True)
                header = ""
    if "scaling" in chosen:
        with tempfile.TemporaryDirectory() as out:
            print("\n| What | Measured | Target | Met |\n|---|---|---|---|")
            print("\n".join(map(str, scaling(Path(out), short))))


if __name__ == "__main__":
    main()
