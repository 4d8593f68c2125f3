"""The small bags that each recreate one thing that goes wrong on real vehicles."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.accuracy.tables import Goal, Row, Size, Table, verdict
from benchmarks.accuracy.trials import Trial, lost_for_good, posed, recorded
from benchmarks.recordings import case_folder
from betamhe_ros.errors import InputError
from betamhe_ros.formats.events import Sweep
from betamhe_ros.registration.geometry import Floats

_Load = Callable[[], Trial]
_Judge = Callable[[str, _Load], Row]
_SECTORS = 12  # messages in a turn
_USUAL = Goal(4.5, 97, 0)


def every_case(size: Size) -> Table:
    judges: dict[str, _Judge] = {
        "other_floors_map": _other_floor,
        "outage_between_racks": partial(_reaches, Goal(2, 95, 0), initial_pose=(3, 0, 0)),
        "legs_before_cones": partial(_reaches, Goal(4.2, 97)),
        "command_not_obeyed_real": partial(_reaches, _USUAL),
        "own_posts": partial(_reaches, _USUAL),
        "odometry_without_twist": partial(_reaches, _USUAL),
        "odometry_of_backward_frame": partial(_reaches, _USUAL),
        "odometry_on_tf_only": partial(_reaches, _USUAL),
        "mounting_on_tf": partial(_reaches, _USUAL),
        "frame_with_layer_suffix": _unknown_frame,
        "tilted_cloud": partial(_reaches, Goal(3, 95, 0)),
        "truth_in_another_frame": partial(_reaches, Goal(5, misleading=0)),
        "two_lidars_on_one_topic": partial(_reaches, Goal(2, 95, 0)),
        "spinning_lidar": partial(_reaches, Goal(1.2, misleading=0)),
        "scan_in_sectors": _sectors,
        "stamped_in_bursts": partial(_reaches, Goal(6, 97, 0)),
        "one_stamp_ahead": _stamps_ahead,
    }
    jobs = [partial(_judged, name, judge, size) for name, judge in judges.items()]
    return Table("Cases", "Each has its own map, and only the first two have a start pose.", jobs)


def _judged(name: str, judge: _Judge, size: Size) -> list[Row]:
    folder = case_folder(name)
    return [judge(name, partial(recorded, folder / "bag", size, map_file=str(folder / "map.csv")))]


def _reaches(goal: Goal, name: str, load: _Load, **changes: object) -> Row:
    trial = load()
    return goal.row(name, trial.figures(trial.track(**changes)))


def _other_floor(name: str, load: _Load) -> Row:
    return lost_for_good(name, [load().track(initial_pose=(0, 0, 0))])


def _unknown_frame(name: str, load: _Load) -> Row:
    try:
        track = load().track()
        poses = int(posed(track).sum())
        said = " ".join(track.lost_reasons)
    except InputError as error:
        poses = 0
        said = str(error)
    wanted = ("laser_6", "laser", "lidar_mounting")
    named = [word for word in wanted if word in re.findall(r"\w+", said)]
    measured = f"{poses} poses; the error names {', '.join(f'`{w}`' for w in named) or 'nothing'}"
    target = "no pose; it names both frames and the setting"
    return verdict(name, measured, target, not poses and len(named) == len(wanted))


def _sectors(name: str, load: _Load) -> Row:
    trial = load()
    track = trial.track()
    turns = _stamps(trial)[::_SECTORS]
    with_pose = np.unique(np.searchsorted(turns, track.times[posed(track)], side="right"))
    figures = replace(trial.figures(track), posed=100 * len(with_pose) / len(turns))
    return Goal(3, 95, 0).row(f"{name}, counted in turns", figures)


def _stamps_ahead(name: str, load: _Load) -> Row:
    trial = load()
    track = trial.track()
    ahead = int(np.sum(np.diff(_stamps(trial)) < 0))
    without = trial.scans - int(posed(track).argmax()) - int(posed(track).sum())
    figures = trial.figures(track)
    measured = f"{figures}; {without} scans after the first pose have none"
    target = f"only the {ahead} that are stamped ahead, none misleading"
    return verdict(name, measured, target, without <= ahead and not figures.misleading)


def _stamps(trial: Trial) -> Floats:
    return np.array([event.time for event in trial.events if isinstance(event, Sweep)])
