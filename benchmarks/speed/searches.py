"""While the vehicle is lost: the slowest scan of a search, and how soon it finds a pose."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from statistics import median
from time import process_time
from typing import NamedTuple

import numpy as np

from benchmarks import editing
from benchmarks.recordings import (
    BUILDING_FAR_OFF,
    BUILDINGS,
    events_of,
    have_recordings,
    recording,
)
from benchmarks.speed.large_grid import among_buildings, large_grid
from benchmarks.speed.measuring import Ratio, versus
from benchmarks.speed.pipeline import SETTINGS, ScanToPose
from benchmarks.speed.workload import Workload
from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.replay import detected, localize
from betamhe_ros.evaluation.scoring import Errors
from betamhe_ros.formats.events import Event, Sweep, TruePose
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap, no_landmarks, warehouse_map
from betamhe_ros.localizer import Localizer
from betamhe_ros.simulation import Scenario, Simulation

_SCANS = 500  # on the right map, and as many again on its mirror image
_REPEATS = 3
_STARTS = 20
_PATIENCE = 300  # scans, which is a minute in the buildings


class _Start(NamedTuple):
    """How one start with no pose went. Times are in seconds."""

    wait: float  # of driving until the first pose; infinite if there is none, or a wrong one
    wrong: bool
    cpu: float
    driven: float


def measure_landmarks(workload: Workload) -> Iterator[Ratio]:
    yield _slowest("3 landmarks", workload, workload.events, warehouse_map())
    for count in (100, 1000, 10_000):
        duration = workload.size(_SCANS) / Scenario().scan_rate
        hall = Simulation(Scenario(site="irregular", landmarks=count, duration=duration))
        yield _slowest(f"{count:,} landmarks", workload, list(hall.events()), hall.landmarks)


def measure_grids(workload: Workload) -> Iterator[Ratio]:
    if have_recordings():
        events = list(editing.first_scans(events_of(recording("intel")), _SCANS))
        grid = read_grid(recording("intel_grid.yaml"))
        yield _slowest("intel's grid", workload, events, no_landmarks(), grid)
    large = large_grid(workload.grid)
    yield _slowest("a grid of 200 × 200 m", workload, workload.events, no_landmarks(), large)


def measure_first_poses(workload: Workload) -> Iterator[Ratio]:
    for name in BUILDINGS if have_recordings() else ():
        yield from _first_poses(workload, name, name, _grid_of(name), median_limit=2, worst_limit=8)


def measure_large_site(workload: Workload) -> Iterator[Ratio]:
    for name, other in (BUILDINGS, BUILDINGS[::-1]) if have_recordings() else ():
        site = among_buildings(_grid_of(name), _grid_of(other))
        yield from _first_poses(
            workload, name, f"{name}, on 200 × 200 m", site, median_limit=6, worst_limit=20
        )


def _grid_of(building: str) -> Grid:
    return read_grid(recording(f"{building}_grid.yaml"))


def _first_poses(
    workload: Workload, run: str, where: str, grid: Grid, median_limit: float, worst_limit: float
) -> Iterator[Ratio]:
    events = list(editing.first_scans(events_of(recording(run)), workload.size(100_000, 600)))
    scans = editing.scan_indices(events)
    starts = np.linspace(0, len(scans) - _PATIENCE, workload.size(_STARTS)).astype(int)
    waits, wrong, cpu, driven = np.transpose(
        [_first_pose(editing.from_scan(events, scans[start]), grid) for start in starts]
    )
    what = f"First pose in {where}"
    worst = f"from scan {starts[np.argmax(waits)]:,}"
    yield Ratio(f"{what}, median", median(waits), median_limit, f"{len(waits)} starts", unit=" s")
    yield Ratio(
        f"{what}, worst", max(waits), worst_limit, f"{worst}; {sum(wrong):g} wrong", unit=" s"
    )
    yield Ratio(
        "Its CPU time against the time driven", sum(cpu) / sum(driven), 1, f"{sum(cpu):.0f} s"
    )


def _slowest(
    name: str,
    workload: Workload,
    events: Sequence[Event],
    site: LandmarkMap,
    grid: Grid | None = None,
) -> Ratio:
    """The work of a scan is the same in each repeat, so its least time is free of hiccups."""
    count = workload.size(_SCANS)
    events = list(editing.first_scans(events, count))
    timers = (
        ScanToPose(events, site, grid, searching=True),
        ScanToPose(
            events, editing.mirrored_map(site), grid and editing.mirrored_grid(grid), searching=True
        ),
    )
    repeats = [np.concatenate([timer.each_scan() for timer in timers]) for _ in range(_REPEATS)]
    times = np.min(repeats, axis=0)
    period = float(np.median(np.diff([each.time for each in events if isinstance(each, Sweep)])))
    detail = f"{versus(times.max(), period)}; the mean is {1e3 * times.mean():.2g} ms"
    what = f"The slowest of {len(times):,} scans that search {name}, against their period"
    return Ratio(what, times.max() / period, 1, detail)


def _first_pose(events: Sequence[Event], grid: Grid) -> _Start:
    """Localize with no start pose, until two true poses have come after the first estimate."""
    localizer = Localizer(no_landmarks(), SETTINGS.localizer, grid)
    track = PoseLog()
    found = False
    checks = 0
    began = process_time()
    for item in localize(
        detected(editing.first_scans(events, _PATIENCE), SETTINGS.detector), localizer
    ):
        track.add(item)
        if isinstance(item, TruePose):
            checks += found
        else:
            found |= item.pose is not None
        if checks > 1:
            break
    cpu = process_time() - began
    errors = Errors.of(track)
    driven = editing.driven(track.times)
    wrong = bool(errors.misleading(BUILDING_FAR_OFF)[np.isfinite(errors.position)][:1].any())
    wait = driven[np.isfinite(track.poses[:, 0]).argmax()] if found and not wrong else math.inf
    return _Start(float(wait), wrong, cpu, float(driven[-1]))
