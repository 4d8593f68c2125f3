"""python -m benchmarks.racks: the table on racks of docs/accuracy.md, and its two pictures."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from benchmarks.accuracy.splicing import Cut, spliced
from benchmarks.editing import one_aisle_over, scan_indices, start_pose
from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import Errors
from betamhe_ros.formats.events import Event
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING, Detections
from betamhe_ros.registration.geometry import Floats, Pose
from betamhe_ros.settings import LocalizerSettings
from betamhe_ros.simulation import Scenario, Simulation
from betamhe_ros.threads import hold_blas_to_one_thread

SEEDS = range(2000, 2006)  # none of which the likelihoods are fitted on
IMAGES = Path(__file__).parents[1] / "docs" / "images"
CLICK_ERRORS = np.array([0.1, 0.1, 0.05])  # m, m and rad, at the most
RELIABILITY_BINS = (0.75, 0.99, 0.999, 0.9999, 1.0)
DRIVE = Scenario(
    site="pallet_racks",
    map_kind="slam",
    motion="odom",
    lidar="detections",
    speed=1.2,
    duration=30.0,
    scan_rate=10.0,
    beam_spacing=0.5,
    people=5,
)


class Situation(NamedTuple):
    name: str
    start: str  # "right", "none", "wrong aisle", or "carried off" after a right one
    changes: dict[str, object]


SITUATIONS = (
    Situation("A start pose; nothing changed", "right", {}),
    Situation("A start pose; 30% changed", "right", {"changed_share": 0.3}),
    Situation("A start pose; all changed", "right", {"changed_share": 1.0}),
    Situation("A start pose; the map is a drawing", "right", {"map_kind": "drawing"}),
    Situation("No start pose; 30% changed", "none", {"changed_share": 0.3}),
    Situation("No start pose; all changed", "none", {"changed_share": 1.0}),
    Situation("Carried off after 10 s; 30% changed", "carried off", {"changed_share": 0.3}),
    Situation("A start pose one aisle off; 30% changed", "wrong aisle", {"changed_share": 0.3}),
)


class DriveResult(NamedTuple):
    """One value for each scan of a drive."""

    elapsed: Floats
    errors: Floats  # m, or NaN where there is no pose
    misleading: NDArray[np.bool_]
    reliabilities: Floats

    @property
    def right_from(self) -> float:
        """Return the time from which every scan has a pose that does not mislead."""
        unusable = np.flatnonzero(self.misleading | np.isnan(self.errors))
        return float(np.append(self.elapsed, np.inf)[unusable.max(initial=-1) + 1])


def main() -> None:
    hold_blas_to_one_thread()
    print("| Situation | Posed | Median RMSE | Drives that mislead | Right for good from |")
    print("|---|---|---|---|---|")
    every: dict[str, list[DriveResult]] = {}
    with ProcessPoolExecutor() as pool:
        for situation in SITUATIONS:
            outcomes = list(pool.map(outcome_of, [situation] * len(SEEDS), SEEDS))
            every.setdefault(situation.start, []).extend(outcomes)
            print(row_of(situation, outcomes), flush=True)
    draw_reliability(every)
    draw_warehouse()


def outcome_of(situation: Situation, seed: int) -> DriveResult:
    log = _localized(*_drive(situation, seed), situation, seed)
    errors = Errors.of(log)
    return DriveResult(log.elapsed, errors.position, errors.misleading(), log.reliabilities)


def row_of(situation: Situation, outcomes: Sequence[DriveResult]) -> str:
    posed = np.isfinite(np.concatenate([each.errors for each in outcomes])).mean()
    usable = [each.errors[np.isfinite(each.errors) & ~each.misleading] for each in outcomes]
    rmse = np.median([np.sqrt(np.mean(errors**2)) for errors in usable if len(errors)])
    misleading = sum(each.misleading.any() for each in outcomes)
    times = ", ".join(f"{time:.1f}" for time in sorted(each.right_from for each in outcomes))
    cells = [
        situation.name,
        f"{posed:.1%}",
        f"{100 * rmse:.1f} cm",
        f"{misleading} of {len(outcomes)}",
        times.replace("inf", "never") + " s",
    ]
    return "| " + " | ".join(cells) + " |"


def draw_reliability(every: dict[str, list[DriveResult]]) -> None:
    """Set the stated chance of being wrong against the share of the poses that misled."""
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    with_wrong_starts = [outcome for outcomes in every.values() for outcome in outcomes]
    without = [each for start in every.keys() - {"wrong aisle"} for each in every[start]]
    for offset, label, colour, outcomes in (
        (-0.2, "All drives; a sixth of the start poses are wrong", "#e69f00", with_wrong_starts),
        (0.2, "Without the wrong start poses", "#009e73", without),
    ):
        is_posed = np.isfinite(np.concatenate([each.errors for each in outcomes]))
        stated = np.concatenate([each.reliabilities for each in outcomes])[is_posed]
        misled = np.concatenate([each.misleading for each in outcomes])[is_posed]
        bins = np.digitize(stated, RELIABILITY_BINS[1:-1])
        counts = np.bincount(bins, minlength=len(RELIABILITY_BINS) - 1)
        wrong = np.bincount(bins, misled, minlength=len(counts))
        places = np.arange(len(counts)) + offset
        axes.bar(places, 100 * (1 - wrong / counts.clip(1)), 0.38, label=label, color=colour)
        for place, count, bad in zip(places, counts, wrong, strict=True):
            axes.text(place, 102, f"{count - bad:,.0f}\nof {count:,}", ha="center", size=8)
    for index, low in enumerate(RELIABILITY_BINS[:-1]):
        stated_label = "Stated: the least of the range" if index == 0 else ""
        axes.hlines(100 * low, index - 0.45, index + 0.45, "black", label=stated_label)
    axes.set_xticks(range(len(counts)), [f"{a} to {b:g}" for a, b in pairwise(RELIABILITY_BINS)])
    axes.set(xlabel="Stated reliability", ylabel="Poses that were right (%)", ylim=(0, 118))
    axes.set_yticks(range(0, 101, 20))
    axes.legend(loc="lower right", framealpha=1)
    figure.savefig(IMAGES / "reliability.png", dpi=110)


def draw_warehouse() -> None:
    """Show the map, what the lidar really saw where it was placed, and the path."""
    situation = Situation("", "right", {"changed_share": 0.7, "duration": 50.0, "people": 0})
    grid, events = _drive(situation, SEEDS[0])
    log = _localized(grid, events, situation, SEEDS[0])
    scans = [event for event in events if isinstance(event, Detections)]
    to_grid = grid.origin.inverse()
    seen = [
        Pose(*pose).compose(WAREHOUSE_MOUNTING.pose).transform(scan.returns.points[::2])
        for scan, pose in list(zip(scans, log.poses, strict=True))[::4]
        if scan.returns is not None and np.isfinite(pose).all()
    ]
    returns = np.concatenate(seen)
    cells = (to_grid.transform(returns) / grid.resolution).view(float).astype(int)
    near_wall = np.zeros(len(returns), dtype=bool)
    for row, column in np.ndindex(5, 5):
        rows = (cells[1::2] + row - 2).clip(0, grid.cells.shape[0] - 1)
        columns = (cells[::2] + column - 2).clip(0, grid.cells.shape[1] - 1)
        near_wall |= grid.cells[rows, columns] > 0

    figure = Figure(figsize=(10, 6.6), layout="constrained")
    axes = figure.subplots()
    for points, colour, label in (
        (grid.walls(), "#b8bec7", "The map"),
        (returns[near_wall], "#1c2430", "Seen today, and on the map"),
        (returns[~near_wall], "#d55e00", "Seen today, and not on the map"),
    ):
        axes.plot(points.real, points.imag, ".", ms=1.2, color=colour, label=label)
    rmse = 100 * np.sqrt(np.nanmean(Errors.of(log).position ** 2))
    axes.plot(*log.poses[:, :2].T, color="#0072b2", lw=2, label=f"The path, {rmse:.1f} cm off")
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.set_title("A simulated warehouse in which 70% of the pallet places have changed")
    figure.legend(loc="outside lower center", ncols=4, markerscale=8, frameon=False)
    figure.savefig(IMAGES / "racks.png", dpi=100)


def _drive(situation: Situation, seed: int) -> tuple[Grid, list[Event]]:
    simulation = Simulation(DRIVE.updated({"seed": seed, **situation.changes}))
    assert simulation.grid
    events = list(simulation.events())
    if situation.start == "carried off":
        scans = scan_indices(events)
        third = len(scans) // 3
        cuts = [Cut(events, scans[0], scans[third]), Cut(events, scans[2 * third], scans[-1])]
        events = spliced(cuts)
    return simulation.grid, events


def _localized(grid: Grid, events: list[Event], situation: Situation, seed: int) -> PoseLog:
    localizer = Localizer(no_landmarks(), LocalizerSettings(), grid)
    click_error = np.random.default_rng(seed).uniform(-1, 1, 3) * CLICK_ERRORS
    click = start_pose(events).compose(Pose(*click_error))
    if situation.start != "none":
        localizer.start_at(
            one_aisle_over(click, grid) if situation.start == "wrong aisle" else click
        )
    return tracked(events, localizer)


if __name__ == "__main__":
    main()
