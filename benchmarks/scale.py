"""`betamhe replay` as a process, on a bag and on the same bag ten times over."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.measuring import Ratio, versus
from benchmarks.peers import Gtsam
from benchmarks.solvers import step_time
from benchmarks.workload import OUTLIERS, Workload
from betamhe_ros.formats.bag_writer import write_bag
from betamhe_ros.formats.events import Event
from betamhe_ros.localization.inputs import Scan
from betamhe_ros.localization.motion.vehicle import SCAN_PERIOD

# A child's peak memory starts at that of its parent, so a small process has to stand between.
_LAUNCHER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_maxrss)
sys.exit(bool(status))
"""


def repeated(events: list[Any], times: int) -> Iterator[Event]:
    """The drive again and again, on a clock that goes on. At each seam the vehicle jumps."""
    mounting, *timed = events
    length = timed[-1].received - timed[0].received + SCAN_PERIOD
    yield mounting
    for lap in range(times):
        for event in timed:
            shift = lap * length
            yield replace(
                event, time=event.time and event.time + shift, received=event.received + shift
            )


def measure(workload: Workload) -> list[Ratio]:
    scans = sum(isinstance(event, Scan) for event in workload.events)
    with tempfile.TemporaryDirectory() as scratch:
        bags = [Path(scratch, name) for name in ("once", "ten_times")]
        for bag, times in zip(bags, (1, 10), strict=True):
            write_bag(bag, "bench", repeated(workload.events, times), origin="benchmark")
        runs = [
            ([_replay(bag) for bag in bags], step_time(Gtsam(), workload.pieces)) for _ in range(3)
        ]
    (short, small), (long, large) = (min(run[0][index] for run in runs) for index in (0, 1))
    further, gtsam = (long - short) / (9 * scans), min(run[1] for run in runs)
    return [
        Ratio(
            "One more scan in a replay against GTSAM's step",
            further / gtsam,
            2,
            versus(further, gtsam),
        ),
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


def _replay(bag: Path) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    command = [sys.executable, "-m", "betamhe_ros", "replay", str(bag), "--out", f"{bag}_out"]
    command += ["--outlier-probability", str(OUTLIERS)]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as installed: compiled once
    began = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command], env=environment)
    return time.perf_counter() - began, int(peak) / 1024
