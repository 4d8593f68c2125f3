"""A scan gets the work that it needs. The work is counted here, and timed in the benchmarks."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.drives import assert_right, changed, follow, localizer, posed, recorded, simulated

from benchmarks.editing import first_scans, from_scan, scan_indices
from betamhe_ros.evaluation.replay import localize
from betamhe_ros.evaluation.scoring import Errors
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.localization.grid.reference import GridReference
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.localization.predictor import Predictor
from betamhe_ros.preprocessing.inputs import Velocity

SECOND = 15  # scans


def work_once_settled(monkeypatch, events, grid, **others):
    """How many scans were predicted, registered, matched to the one before, and searched for."""
    work, ours = Counter(), localizer(grid=grid, **others)

    def count(owner, name):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: work.update([name]) or method(*given))

    for owner, names in (
        (Predictor, "advance by_lidar_odometry"),
        (GridReference, "_register search"),
    ):
        for name in names.split():
            count(owner, name)
    found = (each for each in localize(events, ours) if isinstance(each, Localization))
    for number, each in enumerate(found):
        if number < 3 * SECOND:
            work.clear()
        else:
            assert each.status is Status.TRACKING
    return work


def test_on_a_good_map_most_scans_are_not_registered_and_none_is_searched_for(monkeypatch):
    simulation, events = simulated(motion="odom", speed=0.3)
    work = work_once_settled(monkeypatch, events, simulation.grid)
    assert 0 < work["_register"] < 7 * SECOND / 3
    assert work["by_lidar_odometry"] < 7 * SECOND / 20 and not work["search"]


@pytest.mark.parametrize("motion", ["odom", "cmd_vel"])
def test_a_parked_vehicle_whose_view_stays_the_same_does_no_work(monkeypatch, motion):
    simulation, events = simulated(motion=motion, speed=0.0)
    events = changed(events, Velocity, lambda each: replace(each, forward=0.0, turn=0.0))
    work = work_once_settled(monkeypatch, events, simulation.grid)
    assert not work


@pytest.mark.parametrize("motion", ["odom", "cmd_vel"])
@pytest.mark.parametrize("speed", [0.05, 0.5])
def test_a_vehicle_that_is_pushed_while_its_wheels_say_that_it_stands_is_followed(motion, speed):
    simulation, events = simulated(motion=motion, speed=speed, duration=6.0)
    events = changed(events, Velocity, lambda each: replace(each, forward=0.0, turn=0.0))
    track = follow(events, grid=simulation.grid)
    assert_right(track, 0.04)
    assert np.nanmax(Errors.of(track).position) < 0.1


@pytest.mark.parametrize("building, scan", [("intel", 5152), ("freiburg", 4146)])
def test_a_small_room_is_known_at_once_by_its_details_and_only_on_its_own_map(
    recordings, building, scan
):
    events = recorded(recordings / building)
    events = list(first_scans(from_scan(events, scan_indices(events)[scan]), 25))
    for name in ("intel", "freiburg"):
        track = follow(events, grid=read_grid(recordings / f"{name}_grid.yaml"))
        if name == building:
            assert_right(track, 0.15, since=3)
        else:
            assert not posed(track).any() and max(track.reliabilities) < 0.5
