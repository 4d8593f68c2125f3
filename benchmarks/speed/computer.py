"""What computer the localizer needs: milliseconds a scan and megabytes, in typical situations."""

from __future__ import annotations

import pickle
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.editing import first_scans, mirrored_grid
from benchmarks.recordings import events_of, have_recordings, recording
from benchmarks.speed.large_grid import large_grid
from benchmarks.speed.measuring import Ratio
from benchmarks.speed.pipeline import TIMED_SCANS, WARM_UP_SCANS, ScanToPose
from benchmarks.speed.workload import Workload
from betamhe_ros.formats.events import Event, Sweep, TruePose
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap, no_landmarks, warehouse_map
from betamhe_ros.simulation import Scenario, Simulation

_REPEATS = 3
_CLOUDS = 60  # each takes 1.5 MB
_RACKS = Scenario(
    site="pallet_racks", map_kind="slam", lidar="spinning", scan_rate=10.0, speed=1.0, motion="odom"
)


@dataclass(frozen=True)
class _Situation:
    name: str
    events: list[Event]
    grid: Grid | None = None
    landmarks: LandmarkMap = field(default_factory=no_landmarks)
    searching: bool = False


def measure(workload: Workload) -> list[Ratio]:
    """Print a table of its own. These figures depend on the processor, so they have no target."""
    print(
        f"Processor time on one core of {_processor()}, under Python {platform.python_version()}.\n"
    )
    print("| Situation | Scans a second | Mean | Slowest scan | Share of a core | Peak memory |")
    print("|---|---|---|---|---|---|")
    for situation in _situations(workload):
        print(_row(situation, workload.size(_REPEATS)), flush=True)
    print()
    return []


def _situations(workload: Workload) -> Iterator[_Situation]:
    scans = workload.size(TIMED_SCANS)
    warehouse = list(first_scans(workload.events, scans))
    yield _Situation("The warehouse, on three cones", warehouse, landmarks=warehouse_map())
    yield _Situation("The warehouse, on its walls", warehouse, workload.grid)
    if have_recordings():
        intel = list(first_scans(events_of(recording("intel")), scans))
        yield _Situation("The offices of intel", intel, read_grid(recording("intel_grid.yaml")))

    racks = _RACKS.updated({"duration": scans / _RACKS.scan_rate})
    for name, changes in {
        "Simulated racks at 1 m/s": {},
        "The same with half of the pallets changed": {"changed_share": 0.5},
        "The same, parked": {"changed_share": 0.5, "speed": 0.0},
    }.items():
        simulation = Simulation(racks.updated(changes))
        yield _Situation(name, list(simulation.events()), simulation.grid)

    clouds = Simulation(Scenario(lidar="cloud"))
    events = list(first_scans(clouds.events(), workload.size(_CLOUDS, short=30)))
    yield _Situation("A simulated 3D lidar with 131,072 points", events, clouds.grid)

    large = large_grid(workload.grid)
    yield _Situation("The warehouse within a grid of 200 × 200 m", warehouse, large)
    yield _Situation("Lost, searching that grid", warehouse, mirrored_grid(large), searching=True)


def _row(situation: _Situation, repeats: int) -> str:
    timer = ScanToPose(
        situation.events, situation.landmarks, situation.grid, searching=situation.searching
    )
    # A scan takes the same work in each repeat, so its least time is the one with no disturbance.
    seconds = np.min([timer.each_scan() for _ in range(repeats)], axis=0)[WARM_UP_SCANS:]
    stamps = [event.time for event in situation.events if isinstance(event, Sweep)]
    period = np.median(np.diff(stamps))
    cells = [
        situation.name,
        f"{1 / period:.0f}",
        f"{1e3 * seconds.mean():.2g} ms",
        f"{1e3 * seconds.max():.0f} ms",
        f"{seconds.mean() / period:.1%}",
        f"{_peak_megabytes(situation, timer):.0f} MB",
    ]
    return f"| {' | '.join(cells)} |"


def _peak_megabytes(situation: _Situation, timer: ScanToPose) -> float:
    inputs = [event for event in situation.events if not isinstance(event, TruePose)]
    with tempfile.NamedTemporaryFile() as file:
        for item in (situation.landmarks, timer.settings, situation.grid, *inputs):
            pickle.dump(item, file)
        file.flush()
        command = [sys.executable, "-m", "benchmarks.speed.footprint", file.name]
        return float(subprocess.check_output(command))


def _processor() -> str:
    """Name the processor. A virtual machine may hide the model's name, but not its numbers."""
    facts = dict(re.findall(r"^(.+?)\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
    name = facts.get("model name", platform.machine())
    details = [f"{key} {facts[key]}" for key in ("cpu family", "model", "cpu MHz") if key in facts]
    return f"{name} ({', '.join(details)})" if details else name
