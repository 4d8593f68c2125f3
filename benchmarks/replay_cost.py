"""What `betamhe replay` adds to the localizer: its time for a scan, and its peak memory."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.editing import scan_indices
from benchmarks.recordings import events_of, have_recordings, recording
from benchmarks.speed.measuring import Ratio, in_turns, seconds, versus
from benchmarks.speed.peers import Gtsam
from benchmarks.speed.solvers import step_time
from benchmarks.speed.workload import Workload
from betamhe_ros.evaluation.replay import detected, localize
from betamhe_ros.evaluation.results import Replay, open_results
from betamhe_ros.formats.bag_writer import write_bag
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.ros.scan_results import ScanResult
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.settings import Settings
from betamhe_ros.simulation.faults import Faults

# VmHWM, because the peak that getrusage gives starts at that of the parent.
_REPORTING_ITS_PEAK = """
import atexit, pathlib, re, runpy
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(re.search(r"VmHWM:\\s+(\\d+)", status.read_text())[1]))
runpy.run_module("betamhe_ros", run_name="__main__")
"""
_TURTLEBOT_STARTS = {"with": "[-8.2, 18.4, -1.7]", "without": "[]"}


def measure_time(workload: Workload) -> list[Ratio]:
    """Time reading the bag and writing the results. The localizer has done its part beforehand."""
    settings = Settings()
    results = list[ScanResult | TruePose]()
    localizer = Localizer(no_landmarks(), settings.localizer, workload.grid)
    for event in detected(workload.events, settings.detector):
        for item in localize([event], localizer):
            if isinstance(item, TruePose):
                results.append(item)
            elif isinstance(event, Detections):
                results.append(ScanResult.of(localizer, event, item, {}))
    run = Replay("bench", settings, no_landmarks(), Faults(), grid=workload.grid)

    def replay(folder: Path) -> None:
        with open_results(folder / "out", run) as record:
            for _ in events_of(folder / "bag"):
                pass
            for item in results:
                if isinstance(item, TruePose):
                    record.add_truth(item)
                else:
                    record.add(item)

    with tempfile.TemporaryDirectory() as scratch:
        write_bag(Path(scratch, "bag"), "bench", workload.events, origin="benchmark")
        whole, gtsam = in_turns(
            partial(seconds, partial(replay, Path(scratch))),
            partial(step_time, Gtsam(), workload.pieces[:3]),
            rounds=workload.size(9),
        )
    own = whole / len(scan_indices(workload.events))
    what = "A replay's own work for a scan, report included, against GTSAM's step"
    return [Ratio(what, own / gtsam, 0.9, versus(own, gtsam))]


def measure_memory(workload: Workload) -> Iterator[Ratio]:
    if workload.short or not have_recordings():
        return
    for name, start in _TURTLEBOT_STARTS.items():
        with tempfile.TemporaryDirectory() as out:
            command = [
                sys.executable,
                "-c",
                _REPORTING_ITS_PEAK,
                "replay",
                str(recording("turtlebot")),
                "--grid",
                str(recording("turtlebot_grid.yaml")),
                "--set",
                f"initial_pose={start}",
                "--out",
                out,
            ]
            printed = subprocess.run(command, capture_output=True, check=True).stdout
        what = f"Peak memory of a replay of `turtlebot`, {name} a start pose"
        yield Ratio(what, int(printed.split()[-1]) / 1024, 600, "31 million cells", unit=" MB")
