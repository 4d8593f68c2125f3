"""Each run with the calibration of the two others, and what that says of the ground truth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.accuracy.tables import Goal, Row, Size, Table
from benchmarks.accuracy.trials import Trial, grid_of, map_of, recorded
from benchmarks.recordings import OFF_GRID_RUNS, WAREHOUSE_RUNS, recording
from betamhe_ros.commissioning.calibration.calibration import calibrate
from betamhe_ros.commissioning.drives import drive_of
from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.scoring import true_poses
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.settings import Settings

_SPARSE_STARTS = {
    "sparse_2": (2.36, -0.15, 2.38),
    "sparse_3": (2.64, 2.51, -1.84),
    "sparse_5": (2.49, -3.10, 2.32),
}
_AIM = Goal(1.5)

_HAT = """\
Each run has the calibration of the two others, and no start pose. Cones alone, walls alone and \
the ground truth are three witnesses of one path. If their errors are independent, the mean \
square of the difference between two of them is the sum of their own, and the three differences \
give each one's error. This is the three-cornered hat. The errors are not quite independent. \
Cones and walls share the lidar, its calibration and the commands, and what they get wrong \
together is put down to the truth. Both maps were made with the truth of other runs, so an error \
that the truth always makes at one place is in all three, and is not seen."""


def sparse(size: Size) -> Table:
    jobs = [partial(_sparse, run, ids, size) for ids in (True, False) for run in _SPARSE_STARTS]
    note = (
        "Each run has its start pose and the calibration of the two others. Where the ids are "
        "removed, the calibration has none either."
    )
    return Table("One or two sightings at a time", note, jobs)


def turn_bias(size: Size) -> Table:
    note = "Calibrated, with ids and its start pose. The target is 2.5 cm over that with no bias."
    return Table("A turn bias that no setting says", note, [partial(_biased, size)])


def warehouse(size: Size) -> Table:
    jobs = [partial(_warehouse, run, size) for run in OFF_GRID_RUNS]
    return Table("The warehouse, calibrated", _HAT, jobs)


def _calibrated(run: str, trials: dict[str, Trial]) -> Trial:
    own = trials[run]
    settings = Settings(localizer=own.settings)
    drives = [drive_of(name, each.events, settings) for name, each in trials.items() if name != run]
    calibration = calibrate(drives, own.settings, own.landmarks)
    return replace(own, landmarks=calibration.fit.site, settings=calibration.settings)


def _sparse_trial(run: str, ids: bool, size: Size) -> Trial:
    def load(name: str) -> Trial:
        trial = recorded(recording(name), size, map_file=map_of("sparse"))
        unnamed = [replace(e, ids=None) if isinstance(e, Detections) else e for e in trial.events]
        return trial if ids else replace(trial, events=unnamed)

    trial = _calibrated(run, {name: load(name) for name in _SPARSE_STARTS})
    return replace(trial, settings=trial.settings.updated({"initial_pose": _SPARSE_STARTS[run]}))


def _biased(size: Size) -> list[Row]:
    trial = _sparse_trial("sparse_2", True, size)
    rows = []
    goal = Goal(round(trial.figures().rmse + 2.5, 2))
    for bias in (0.02, -0.02):
        track = trial.track(turn_bias=trial.settings.turn_bias + bias)
        rows.append(goal.row(f"sparse_2, turning {bias:+g} rad/s", trial.figures(track)))
    return rows


def _sparse(run: str, ids: bool, size: Size) -> list[Row]:
    figures = _sparse_trial(run, ids, size).figures()
    goal = Goal(14, 95, inside=80) if ids else Goal(20, 90, inside=80)
    return [goal.row(f"{run}, {'with' if ids else 'without'} ids", figures)]


def _warehouse(run: str, size: Size) -> list[Row]:
    cones = _calibrated(run, {name: recorded(recording(name), size) for name in WAREHOUSE_RUNS})
    both = replace(cones, grid=read_grid(grid_of("warehouse")))
    on_cones = cones.track()
    on_walls = replace(both, landmarks=no_landmarks()).track()
    errors = (_root(square) for square in three_cornered_hat(_witnesses(on_cones, on_walls)))
    return [
        (f"{run} on cones alone", str(cones.figures(on_cones)), "", ""),
        (f"{run} on walls alone", str(cones.figures(on_walls)), "", ""),
        _AIM.row(f"{run} on both", both.figures()),
        ("Each witness's own error", "cones {}, walls {}, ground truth {}".format(*errors), "", ""),
    ]


def three_cornered_hat(paths: Sequence[np.ndarray]) -> list[float]:
    """The mean square error of each of three paths, given as rows of x and y."""
    apart = [np.mean(np.sum((paths[i - 1] - paths[i - 2]) ** 2, axis=1)) for i in range(3)]
    return [float(sum(apart) / 2 - of_the_others) for of_the_others in apart]


def _witnesses(first: PoseLog, second: PoseLog) -> list[np.ndarray]:
    paths = first.poses, second.poses, true_poses(first)
    known = np.isfinite(np.hstack(paths)).all(axis=1)
    return [path[known, :2] for path in paths]


def _root(square: float) -> str:
    return f"{100 * math.sqrt(square):.2f} cm" if square >= 0 else "not determined"
