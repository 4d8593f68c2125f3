"""python -m benchmarks.mapping [SECTION...]: prints the tables of docs/mapping.md.

Every map is made by the command itself, with the ground truth hidden from it.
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

from benchmarks.measuring import Ratio
from betamhe_ros.commissioning.mapping.patterns import Pattern
from betamhe_ros.commissioning.mapping.plane import best_fit, places, rows, tree_of
from betamhe_ros.evaluation.replay import detected, tracked
from betamhe_ros.evaluation.scoring import alignment, root_mean_square, true_poses
from betamhe_ros.formats.bags import open_bag
from betamhe_ros.formats.maps import MAP_FILE, read_map
from betamhe_ros.formats.parameters import read_parameters
from betamhe_ros.localization.geometry import Floats, Points, Pose
from betamhe_ros.localization.localizer import Localizer
from betamhe_ros.localization.settings import Settings
from betamhe_ros.simulation import Scenario, Simulation

RUNS = ("warehouse_140452", "warehouse_140924", "warehouse_141616")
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
    points = Pattern(true, NOISE, absent=0.3).placements(points)[0].frame.transform(points)
    distances, nearest = tree_of(points).query(rows(true))
    return best_fit(points[nearest[distances < FOUND]], true[distances < FOUND]).transform(points)


def misses(points: Points, others: Points) -> Floats:
    return tree_of(others).query(rows(points))[0]


def used_on(made: Made, bag: Path) -> tuple[float, float, Pose]:
    """The RMSE after one alignment, the share posed, and that alignment."""
    settings = Settings().updated(read_parameters(made.folder / "params.yaml"))
    localizer = Localizer(read_map(made.folder / MAP_FILE), settings.localizer)
    with open_bag(bag, None, settings) as opened:
        track = tracked(detected(opened.events(), settings.detector), localizer)
    frame = alignment(track) or Pose()
    errors = np.abs(frame.transform(places(track.poses)) - places(true_poses(track)))
    posed = float(np.isfinite(track.poses[:, 0]).mean())
    return root_mean_square(errors[np.isfinite(errors)]), posed, frame


def warehouse(recordings: Path, out: Path) -> Iterator[tuple[str, str]]:
    cones = read_map(recordings / "warehouse_landmarks.csv").points
    for run in RUNS:
        made = make_map(out / run, recordings / run)
        results = [used_on(made, recordings / other) for other in RUNS if other != run]
        found = np.sum(misses(cones, results[0][2].transform(made.points)) < FOUND)
        yield (
            f"A map from {run}, used on the other two runs",
            " and ".join(
                f"{100 * rmse:.1f} cm with {posed:.1%} posed" for rmse, posed, _ in results
            )
            + f". It holds {found} of the 3 cones and {len(made.points) - found} other objects",
        )


def surveyed(name: str, recordings: Path, out: Path, *flags: str) -> str:
    true = read_map(recordings / f"{name}_landmarks.csv").points
    points = aligned(make_map(out / name, recordings / name, *flags).points, true)
    errors = misses(true, points)[misses(true, points) < FOUND]
    return (
        f"{len(errors)} of {len(true)} landmarks and {len(points) - len(errors)} others, "
        f"{100 * root_mean_square(errors):.1f} cm RMS"
    )


def sites(recordings: Path, out: Path) -> Iterator[tuple[str, str]]:
    yield "woods", surveyed("woods", recordings, out)
    bright = surveyed("car_park", recordings, out, "--set", "min_intensity=1")
    yield "car_park, with `min_intensity`", bright


def grid(recordings: Path, out: Path) -> Iterator[tuple[str, str]]:
    cones = read_map(recordings / "warehouse_landmarks.csv").points
    for run in RUNS[::2]:  # the grid was drawn from the other
        made = make_map(out / run, recordings / run, "--grid", recordings / "warehouse_grid.yaml")
        worst = misses(cones, made.points).max()
        yield f"{run} with `--grid`, not aligned", f"The cones are within {100 * worst:.1f} cm"


def hall(_recordings: Path, out: Path) -> Iterator[tuple[str, str]]:
    for seed in range(3):
        simulation = Simulation(Scenario().updated(HALL | {"duration": 260.0, "seed": seed}))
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


def scaling(out: Path) -> Iterator[Ratio]:
    made = []
    for duration in (HOUR / 10, HOUR):
        Simulation(Scenario().updated(HALL | {"duration": duration})).write(out / f"{duration}")
        made.append(make_map(out / f"map{duration}", out / f"{duration}"))
    short, long = made
    detail = f"{long.seconds:.0f} against {short.seconds:.0f} s"
    yield Ratio("An hour in that hall, against 6 minutes", long.seconds / short.seconds, 15, detail)
    detail = f"{len(long.points)} landmarks"
    yield Ratio("The peak memory for that hour", long.gigabytes, 2, detail, unit=" GB")


def main() -> None:
    sections = {each.__name__: each for each in (warehouse, sites, grid, hall)}
    chosen = sys.argv[1:] or [*sections, "scaling"]
    if unknown := set(chosen) - {*sections, "scaling"}:
        sys.exit(f"no section {unknown.pop()!r}; there are {', '.join(sections)} and scaling")
    recordings = os.environ.get("BETAMHE_RECORDINGS", "")
    if not recordings and set(chosen) - {"hall", "scaling"}:
        sys.exit("set BETAMHE_RECORDINGS, or choose the simulated sections hall and scaling")
    if set(chosen) & set(sections):
        print("| Input | Result |\n|---|---|")
    for name in (name for name in sections if name in chosen):
        with tempfile.TemporaryDirectory() as out:
            for cells in sections[name](Path(recordings), Path(out)):
                print(f"| {' | '.join(cells)} |", flush=True)
    if "scaling" in chosen:
        with tempfile.TemporaryDirectory() as out:
            print("\n| What | Measured | Target | Met |\n|---|---|---|---|")
            print("\n".join(map(str, scaling(Path(out)))))


if __name__ == "__main__":
    main()
