"""Where any pose would be wrong: a map or a grid of another place, and a wrong start pose."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import editing
from benchmarks.accuracy.tables import Job, Row, Size, Table, verdict
from benchmarks.accuracy.trials import Trial, grid_of, lost_for_good, posed, recorded, simulated
from benchmarks.recordings import BUILDINGS, WAREHOUSE_RUNS, recording
from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import Status
from betamhe_ros.preprocessing.inputs import Scan
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.simulation import Scenario, Simulation

_SEEDS = 20
_DURATION = 10.0  # s
_IN_VIEW = (0.0, -6.0), (8.0, 0.0)  # m; corners of the floor ahead of the warehouse's vehicle
_STARTS = 10
_SCANS_AFTER_START = 50
_ELSEWHERE = 2.0  # m from the vehicle to a wrong start pose; a pose half as far off is wrong
_MOST_WRONG_POSES = 3
_MOST_WRONG_POSES_ON_GRID = 40  # which is 8 s in the buildings, since a grid may be stale


def wrong_maps(size: Size) -> Table:
    jobs: list[Job] = [partial(_mirrored_map, run, size) for run in WAREHOUSE_RUNS]
    jobs += [partial(_cones_in, building, size) for building in BUILDINGS]
    jobs += [partial(_from_right_start, mirrored, size) for mirrored in (False, True)]
    note = (
        f"The seeds are simulated drives of {_DURATION:g} s, by turns in the warehouse and in a "
        "hall of 100 cones."
    )
    return Table("The wrong map", note, jobs)


def wrong_grids(size: Size) -> Table:
    jobs = [partial(_on_grid, *pair, size) for pair in (BUILDINGS, BUILDINGS[::-1])]
    return Table("The wrong grid", "No start pose.", jobs)


def wrong_starts(size: Size) -> Table:
    run = WAREHOUSE_RUNS[0]
    sites = [(run, ""), (run, grid_of("warehouse")), *((b, grid_of(b)) for b in BUILDINGS)]
    note = (
        "The starts are spread over the run. The pose given is by turns the map's origin and one "
        f"from another time of the run, and at least {_ELSEWHERE:g} m off."
    )
    return Table("A wrong start pose", note, [partial(_wrong_start, *s, size) for s in sites])


def _mirrored_map(run: str, size: Size) -> list[Row]:
    trial = recorded(recording(run), size)
    mirrored = replace(trial, landmarks=editing.mirrored_map(trial.landmarks))
    return [_no_pose(f"{run} on the mirrored map", mirrored)]


def _cones_in(building: str, size: Size) -> list[Row]:
    return [_no_pose(f"{building} on the cones' map", recorded(recording(building), size))]


def _no_pose(what: str, trial: Trial) -> Row:
    poses = int(posed(trial.track()).sum())
    return verdict(what, f"{poses:,} poses in {trial.scans:,} scans", "no pose", not poses)


def _on_grid(building: str, other: str, size: Size) -> list[Row]:
    trial = recorded(recording(building), size, grid_file=grid_of(other))
    tracking = int(trial.track().has_status(Status.TRACKING).sum())
    measured = f"`tracking` in {tracking:,} of {trial.scans:,} scans"
    return [verdict(f"{building} on {other}'s grid", measured, "no `tracking`", not tracking)]


def _from_right_start(mirrored: bool, size: Size) -> list[Row]:
    tracks = [_misled(seed, mirrored) for seed in range(size.of(_SEEDS))]
    fault = "A mirrored scan" if mirrored else "Another place's map"
    return [lost_for_good(f"{fault} with the right start pose, {len(tracks)} seeds", tracks)]


def _misled(seed: int, mirrored: bool) -> PoseLog:
    scenario = Scenario(site=("warehouse", "irregular")[seed % 2], duration=_DURATION, seed=seed)
    simulation = Simulation(scenario)
    if mirrored:
        trial = simulated(map(_mirrored_scan, simulation.events()), simulation.landmarks)
    else:
        trial = simulated(simulation.events(), _another_map(scenario))
    return trial.track(initial_pose=editing.start_pose(trial.events))


def _mirrored_scan(event: Event) -> Event:
    return replace(event, ranges=event.ranges[::-1]) if isinstance(event, Scan) else event


def _another_map(scenario: Scenario) -> LandmarkMap:
    if scenario.site == "warehouse":
        places = np.random.default_rng(scenario.seed).uniform(*_IN_VIEW, (3, 2))
        return LandmarkMap(["1", "2", "3"], places)
    return Simulation(scenario.updated({"seed": scenario.seed + _SEEDS})).landmarks


def _wrong_start(run: str, grid_file: str, size: Size) -> list[Row]:
    trial = recorded(recording(run), size, grid_file=grid_file)
    random = np.random.default_rng(0)
    truth = [event for event in trial.events if isinstance(event, TruePose)]
    times = [each.time for each in truth]
    places = np.array([each.pose.position for each in truth])
    scans = editing.scan_indices(trial.events)
    counts = []
    for turn, scan in enumerate(np.linspace(0, len(scans) - _SCANS_AFTER_START, size.of(_STARTS))):
        events = editing.from_scan(trial.events, scans[int(scan)])
        piece = replace(trial, events=list(editing.first_scans(events, _SCANS_AFTER_START)))
        here = editing.start_pose(events).position
        stale = [truth[index].pose for index in random.permutation(len(truth))]
        offered = [*([] if turn % 2 else [Pose()]), *stale]
        far = (pose for pose in offered if abs(pose.position - here) > _ELSEWHERE)
        track = piece.track(initial_pose=next(far, Pose(here.real + _ELSEWHERE, here.imag)))
        # Between the buildings' keyframes a straight line is true enough for errors this large.
        errors = track.poses[:, :2] @ (1, 1j) - np.interp(track.times, times, places)
        counts.append(int(np.sum(np.abs(errors) > _ELSEWHERE / 2)))
    what = f"{run} on {'its grid' if grid_file else 'the cones'}, {len(counts)} starts"
    measured = f"at most {max(counts)} wrong poses"
    most = _MOST_WRONG_POSES_ON_GRID if grid_file else _MOST_WRONG_POSES
    return [verdict(what, measured, f"at most {most}", max(counts) <= most)]
