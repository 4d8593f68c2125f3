"""Where any pose would be wrong, there is none, or none for long."""

import numpy as np
import pytest
from support.drives import (
    between,
    changed,
    follow,
    later,
    localizer,
    posed,
    simulated,
    turned,
    usual_reason,
)

from benchmarks.editing import mirrored_grid, mirrored_map, start_pose
from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import Errors
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import Status
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING, Detections
from betamhe_ros.registration.geometry import Pose

SECOND = 15  # scans


def hall(seed, **scenario):
    return simulated(
        **{"site": "irregular", "landmarks": 30, "duration": 3.0} | scenario, seed=seed
    )


def parked_by_a_chance_match():
    """Three of the fifty objects in view stand nearly as the three landmarks of the map do."""
    _, events = hall(0, speed=0.0, duration=6.0)
    scan = events[1]
    places = WAREHOUSE_MOUNTING.placed(Pose(), scan.ranges, scan.bearings)
    places = 1.02 * places[np.argsort(scan.ranges)[3:6]]
    return events, LandmarkMap("abc", np.column_stack([places.real, places.imag]))


def test_a_parked_vehicle_does_not_talk_itself_into_a_chance_match():
    events, site = parked_by_a_chance_match()
    track = follow(events, site)
    assert not posed(track).any() and "too little is in view" in usual_reason(track)


def test_changing_a_setting_does_not_make_the_same_view_count_again():
    events, site = parked_by_a_chance_match()
    ours = localizer(site)
    for half in range(8):
        assert not posed(tracked(between(events, half / 2, (half + 1) / 2), ours)).any()
        ours.configure(ours.settings.updated({"max_speed": 5.0 + half}))


def test_pauses_do_not_make_the_same_view_count_again():
    events, site = parked_by_a_chance_match()
    pieces = [event for start in range(6) for event in between(events, start, start + 0.3)]
    assert not posed(follow(pieces, site)).any()


@pytest.mark.parametrize("seed", range(3))
def test_on_the_map_of_another_hall_a_right_start_pose_is_lost_within_a_second(seed):
    events = hall(seed)[1]
    track = follow(events, hall(seed + 1)[0].landmarks, initial_pose=start_pose(events))
    assert not posed(track)[SECOND:].any()
    assert "do not match the map" in usual_reason(track)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("site", ["warehouse", "irregular"])
def test_with_a_mirrored_scan_a_right_start_pose_is_lost_within_a_second(site, seed):
    simulation, events = simulated(duration=3.0, seed=seed) if site == "warehouse" else hall(seed)
    mirrored = changed(events, Detections, lambda e: turned(e, upside_down=True))
    track = follow(mirrored, simulation.landmarks, initial_pose=start_pose(events))
    assert not posed(track)[SECOND:].any()


def test_a_chance_fit_elsewhere_does_not_beat_a_start_pose_that_fits_the_mirrored_scan():
    for seed in range(21, 40, 2):
        simulation, events = simulated(site="irregular", seed=seed)
        mirrored = changed(between(events, 0, 3), Detections, lambda e: turned(e, upside_down=True))
        log = follow(mirrored, simulation.landmarks, initial_pose=start_pose(events))
        assert not posed(log)[SECOND:].any()


def test_a_mirrored_map_gives_no_pose():
    simulation, events = simulated()
    assert not posed(follow(between(events, 0, 4), mirrored_map(simulation.landmarks))).any()


@pytest.mark.parametrize("walls", [False, True], ids=["landmarks", "grid"])
@pytest.mark.parametrize("off", [(2.5, 0.0, 0.0), (-2.0, 1.5, 1.0), (0.0, 2.0, 3.1)])
def test_a_wrong_start_pose_gives_at_most_three_poses_and_then_the_right_one(off, walls):
    simulation, events = simulated()
    start, grid = np.add(start_pose(events), off), simulation.grid if walls else None
    errors = Errors.of(follow(between(events, 0, 2), grid=grid, initial_pose=start)).position
    assert np.sum(errors > 0.25) <= 3 and (errors[-5:] < 0.05).all()


# With its start pose, the mirrored hall fits as well as a stale map of the right one would.
@pytest.mark.parametrize(
    ("other", "hinted"),
    [("hall", False), ("hall", True), ("mirrored", False), ("racks", False), ("racks", True)],
)
def test_the_grid_of_another_building_gives_no_tracking(other, hinted):
    simulation, events = simulated()
    grid = {
        "hall": lambda: hall(0)[0].grid,
        "mirrored": lambda: mirrored_grid(simulation.grid),
        "racks": lambda: simulated(site="racks", duration=0.1)[0].grid,
    }[other]()
    start = start_pose(events) if hinted else ()
    track = follow(between(events, 0, 2), grid=grid, initial_pose=start)
    assert not track.has_status(Status.TRACKING).any() and not posed(track)[SECOND:].any()


@pytest.mark.parametrize("seed", range(2))
def test_carried_off_on_a_grid_it_gives_up_the_old_pose_at_once_and_finds_the_new(seed):
    simulation, events = hall(seed, duration=9.0, speed=1.0)
    spliced = between(events, 0, 2) + later(between(events, 6, 9), -4.0)
    errors = Errors.of(follow(spliced, grid=simulation.grid))
    assert errors.position[2 * SECOND - 1] < 0.05 and errors.misleading().sum() <= 1
    assert (errors.position[3 * SECOND + 5 :] < 0.05).all()
