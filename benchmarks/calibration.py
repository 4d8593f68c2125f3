"""python -m benchmarks.calibration [SECTION...]: prints the table of docs/calibration.md.

Every figure is scored on data that its fit did not see.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from benchmarks.accuracy.trials import Trial, map_of
from benchmarks.arguments import chosen_sections
from benchmarks.editing import first_scans, from_scan, scan_indices
from benchmarks.recordings import WAREHOUSE_RUNS, events_of, recording
from betamhe_ros.commissioning.calibration.calibration import calibrate
from betamhe_ros.commissioning.drives import drive_of
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.formats.maps import read_map
from betamhe_ros.localization.landmarks import warehouse_map
from betamhe_ros.settings import Settings
from betamhe_ros.threads import hold_blas_to_one_thread

SHORT = 400  # scans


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
    events, site = load("woods", short), read_map(map_of("woods"))
    scans = scan_indices(events)
    first, second = events[: scans[len(scans) // 2]], from_scan(events, scans[len(scans) // 2])
    yield row("The second half of woods, fitted to the first", Trial(second, site), [first])


def main() -> None:
    hold_blas_to_one_thread()
    sections = {"warehouse": warehouse, "woods": woods}
    chosen, short = chosen_sections("benchmarks.calibration", sections)
    print("| Scored on | Not calibrated | Without ground truth | With it |\n|---|---|---|---|")
    for name in chosen:
        for line in sections[name](short):
            print(line, flush=True)


if __name__ == "__main__":
    main()
