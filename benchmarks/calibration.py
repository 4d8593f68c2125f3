"""python -m benchmarks.calibration [SECTION...]: prints the tables of docs/calibration.md.

Every figure is scored on data that its fit did not see.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import median

from benchmarks.accuracy.trials import Trial, map_of
from benchmarks.arguments import chosen_sections
from benchmarks.editing import first_scans, from_scan, scan_indices
from benchmarks.recordings import WAREHOUSE_RUNS, events_of, recording
from betamhe_ros.commissioning.calibration.calibration import calibrate
from betamhe_ros.commissioning.drives import drive_of
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.formats.maps import read_map
from betamhe_ros.localization.landmarks import no_landmarks, warehouse_map
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import Settings
from betamhe_ros.simulation import Scenario, Simulation
from betamhe_ros.threads import hold_blas_to_one_thread

SHORT = 400  # scans
MOUNTING_SEEDS = 6
MOUNTING_SITES = {"warehouse": "cmd_vel", "office": "odom"}


def load(name: str, short: bool) -> list[Event]:
    events = first_scans(events_of(recording(name)), SHORT if short else None)
    return list(detected(events, Settings().detector))


def calibrated(trial: Trial, fitted: Sequence[list[Event]], truth: bool) -> Trial:
    kept = ([e for e in events if truth or not isinstance(e, TruePose)] for events in fitted)
    drives = [drive_of("drive", events, Settings()) for events in kept]
    calibration = calibrate(drives, trial.settings, trial.landmarks)
    return replace(trial, landmarks=calibration.site, settings=calibration.settings)


def row(name: str, trial: Trial, fitted: Sequence[list[Event]]) -> str:
    trials = trial, calibrated(trial, fitted, truth=False), calibrated(trial, fitted, truth=True)
    figures = (each.figures() for each in trials)
    cells = (f"{f.rmse:.2f} cm, {f.posed:.1f}% posed, {f.inside:.0f}% inside" for f in figures)
    return f"| {name} | {' | '.join(cells)} |"


def warehouse(short: bool) -> Iterator[str]:
    runs = {name: load(name, short) for name in WAREHOUSE_RUNS}
    for name, events in runs.items():
        others = [each for other, each in runs.items() if other != name]
        yield row(f"{name}, fitted to the other two", Trial(events, warehouse_map()), others)


def woods(short: bool) -> Iterator[str]:
    events = load("woods", short)
    site = read_map(map_of("woods"))
    scans = scan_indices(events)
    first = events[: scans[len(scans) // 2]]
    second = from_scan(events, scans[len(scans) // 2])
    yield row("The second half of woods, fitted to the first", Trial(second, site), [first])


def found_mounting(scenario: Scenario) -> tuple[Pose, Pose, bool]:
    """Return the mounting after a calibration with no truth, the true one, and if it changed."""
    simulation = Simulation(scenario)
    events = list(simulation.events())
    start = next(event.pose for event in events if isinstance(event, TruePose))
    settings = Settings().updated({"initial_pose": list(start)})
    drive = drive_of("drive", [e for e in events if not isinstance(e, TruePose)], settings)
    found = calibrate([drive], settings.localizer, no_landmarks(), simulation.grid).settings
    mounting = Mounting.of(found) or next(event for event in events if isinstance(event, Mounting))
    return mounting.pose, simulation.true_mounting.pose, bool(found.lidar_mounting)


def mountings(short: bool) -> Iterator[str]:
    """Each seed's lidar is 5 cm off in another direction, and 2° off one way or the other."""
    yield "\n| Site | Mounting off by 5 cm and 2°: error left | Right mounting changed |"
    yield "|---|---|---|"
    seeds = range(1 if short else MOUNTING_SEEDS)
    for site, motion in MOUNTING_SITES.items():
        drive = Scenario(site=site, motion=motion, duration=20.0 if short else 120.0, scan_rate=8.0)
        shifts = []
        turns = []
        changed = 0
        for seed in seeds:
            shift = cmath.rect(0.05, math.tau * (seed + 0.25) / MOUNTING_SEEDS)
            error = (shift.real, shift.imag, math.radians(2.0) * (-1) ** seed)
            found, true, _ = found_mounting(replace(drive, seed=seed, mounting_error=error))
            shifts.append(100 * abs(found.position - true.position))
            turns.append(math.degrees(abs(found.yaw - true.yaw)))
            changed += found_mounting(replace(drive, seed=seed))[2]
        within = sum(
            shift <= 1.0 and turn <= 0.3 for shift, turn in zip(shifts, turns, strict=True)
        )
        yield (
            f"| {site}, `{motion}` | {median(shifts):.1f} cm and {median(turns):.2f}° as a median, "
            f"{max(shifts):.1f} cm and {max(turns):.2f}° at worst; {within} of {len(seeds)} within "
            f"1 cm and 0.3° | {changed} of {len(seeds)} |"
        )


def main() -> None:
    hold_blas_to_one_thread()
    sections = {"warehouse": warehouse, "woods": woods, "mountings": mountings}
    chosen, short = chosen_sections("benchmarks.calibration", sections)
    if chosen != ["mountings"]:
        print("| Scored on | Not calibrated | Without ground truth | With it |\n|---|---|---|---|")
    for name in (name for name in sections if name in chosen):
        for line in sections[name](short):
            print(line, flush=True)


if __name__ == "__main__":
    main()
