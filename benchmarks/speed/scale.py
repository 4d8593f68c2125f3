"""`betamhe replay` as a process, on a bag and on the same bag ten times over."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.editing import scan_indices
from benchmarks.speed.measuring import Ratio, versus
from benchmarks.speed.peers import Gtsam
from benchmarks.speed.solvers import step_time
from benchmarks.speed.workload import OUTLIERS, Workload
from betamhe_ros.formats.bag_writer import write_bag
from betamhe_ros.formats.events import Event
from betamhe_ros.formats.maps import map_text
from betamhe_ros.localization.landmarks import warehouse_map
from betamhe_ros.preprocessing.cadence import SCAN_PERIOD

# A child's peak memory starts at that of its parent, so a small process has to stand between.
_LAUNCHER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
sys.exit(bool(status))
"""
_LAPS = 10


class _Cost(NamedTuple):
    seconds: float
    peak: float  # MB
    cpu: float  # s, which is how GTSAM's step is timed too


class _Replays(NamedTuple):
    once: _Cost
    long: _Cost
    gtsam_step: float  # s, timed between the two


def repeated(events: list[Any], times: int) -> Iterator[Event]:
    """Yield the drive again and again, on a clock that goes on. At each seam the vehicle jumps."""
    mounting, *timed = events
    length = timed[-1].received - timed[0].received + SCAN_PERIOD
    yield mounting
    for lap in range(times):
        for event in timed:
            shift = lap * length
            yield replace(
                event, time=event.time and event.time + shift, received=event.received + shift
            )


def measure_walls(workload: Workload) -> list[Ratio]:
    with tempfile.TemporaryDirectory() as scratch:
        cones = Path(scratch, "cones.csv")
        cones.write_text(map_text(warehouse_map()), encoding="utf-8")
        grid = "--grid", str(workload.grid_file)
        both = _replays(workload, "--map", str(cones), *grid)
        return [
            _further_scan("walls", 2.2, workload, _replays(workload, *grid)),
            _further_scan("cones and walls", 2.5, workload, both),
        ]


def measure(workload: Workload) -> list[Ratio]:
    scans = len(scan_indices(workload.events))
    replays = _replays(workload)
    short = replays.once.seconds
    long = replays.long.seconds
    small = replays.once.peak
    large = replays.long.peak
    return [
        _further_scan("cones", 2, workload, replays),
        Ratio(
            "15 Hz against a whole replay, start-up included",
            scans * SCAN_PERIOD / short,
            30,
            f"{scans:,} scans in {short:.1f} s",
            at_least=True,
        ),
        Ratio(
            "A bag ten times as long: time", long / short, 11, f"{long:.1f} against {short:.1f} s"
        ),
        Ratio("The same: peak memory", large / small, 1.5, f"{large:.0f} against {small:.0f} MB"),
    ]


def _replays(workload: Workload, *flags: str) -> _Replays:
    """Replay the bag and the long one three times each, and keep the fastest."""
    with tempfile.TemporaryDirectory() as scratch:
        bags = [Path(scratch, name) for name in ("once", "long")]
        for bag, times in zip(bags, (1, workload.size(_LAPS, 2)), strict=True):
            write_bag(bag, "bench", repeated(workload.events, times), origin="benchmark")
        runs = [
            (*(_replay(bag, flags) for bag in bags), step_time(Gtsam(), workload.pieces))
            for _ in range(workload.size(3))
        ]
    once, long, gtsam = map(min, zip(*runs, strict=True))
    return _Replays(once, long, gtsam)


def _further_scan(on: str, limit: float, workload: Workload, replays: _Replays) -> Ratio:
    added = (workload.size(_LAPS, 2) - 1) * len(scan_indices(workload.events))
    further = (replays.long.cpu - replays.once.cpu) / added
    what = f"One more scan in a replay on {on} against GTSAM's step"
    return Ratio(what, further / replays.gtsam_step, limit, versus(further, replays.gtsam_step))


def _replay(bag: Path, flags: Sequence[str]) -> _Cost:
    command = [sys.executable, "-m", "betamhe_ros", "replay", str(bag), "--out", f"{bag}_out"]
    command += ["--outlier-probability", str(OUTLIERS), *flags]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as installed: compiled once
    began = time.perf_counter()
    usage = subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command], env=environment)
    peak, cpu = map(float, usage.split())
    return _Cost(time.perf_counter() - began, peak / 1024, cpu)
