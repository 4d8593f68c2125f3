"""Maps from simulated and real drives, against the true landmarks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.drives import WAREHOUSE, between, changed, later, recorded, simulated
from support.mapping import mapped, misses, start_of

from betamhe_ros.commissioning.mapping.recognition import Recognizer
from betamhe_ros.commissioning.mapping.reporting.advice import Advice
from betamhe_ros.commissioning.mapping.reporting.report import verdict
from betamhe_ros.commissioning.mapping.selection.vetting import Flaw
from betamhe_ros.commissioning.mapping.updating.known import Change
from betamhe_ros.errors import InputError
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.maps import read_map
from betamhe_ros.localization.grid import FREE, OCCUPIED
from betamhe_ros.localization.landmarks import LandmarkMap, warehouse_map
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Scan, Velocity
from betamhe_ros.registration.geometry import Pose

HALL = {"site": "irregular", "landmarks": 14, "clutter": 0.0, "speed": 1.2, "scan_rate": 4.0}
ELSEWHERE = Pose(500_000.0, 4_000_000.0, 2.0)


def site_of(points, ids="abcdefghijklmnopqrstuvwxyz"):
    return LandmarkMap(ids[: len(points)], np.column_stack([points.real, points.imag]))


def hall(**more):
    return simulated(**{"duration": 30.0} | HALL | more)


@cache
def hall_map():
    return mapped(hall(lidar="scan", people=4)[1])


def test_a_hall_gives_its_cones_in_the_frame_of_the_first_pose_and_no_legs():
    simulation, events = hall(lidar="scan", people=4)
    points, true = start_of(events).transform(hall_map().site.points), simulation.true_landmarks
    assert misses(points, true.points).max() < 0.04 and len(points) >= len(true) - 1
    assert Flaw.CROWDED in {flaw for _, flaw, _ in hall_map().rejected}
    assert all(0.003 < entry.deviation < 0.03 and entry.sightings > 8 for entry in hall_map().kept)


def test_its_grid_has_the_walls_and_free_floor_but_not_the_people():
    (simulation, events), grid = hall(lidar="scan", people=4), hall_map().grid
    off = misses(start_of(events).transform(grid.walls()), simulation.grid.walls())
    assert np.mean(off < 0.12) > 0.97 and len(off) > len(simulation.grid.walls()) / 2
    x, y = ((hall_map().layout.poses[:, :2] - grid.origin[:2]) / grid.resolution).astype(int).T
    assert np.mean(grid.cells[y, x] == FREE) > 0.95 and (grid.cells[y, x] != OCCUPIED).all()


def test_a_loop_that_the_filter_forgets_is_closed():
    simulation, events = simulated(
        site="loop",
        landmarks=110,
        clutter=0.0,
        speed=3.0,
        scan_rate=4.0,
        duration=75.0,
        turn_scale=1.05,
    )
    points = start_of(events).transform(mapped(events).site.points)
    true = simulation.true_landmarks.points
    assert len(true) - 3 <= len(points) <= len(true) and misses(points, true).max() < 0.15


def test_a_real_run_with_pauses_and_an_unseen_turn_gives_the_three_cones(recordings):
    events = recorded(recordings / WAREHOUSE[0])[:1500]
    turned = next(i for i, e in enumerate(events) if i > 900 and isinstance(e, Scan))
    before, after = events[:turned], later(events[turned:], 5.0)
    after = changed(after, Scan, lambda scan: replace(scan, angle_min=scan.angle_min - 0.9))
    centred = mapped([*before, *after], lidar_mounting=[0, 0, 0])  # so the lidar turns on the spot
    points = start_of(events).compose(Pose(0.329578)).transform(centred.site.points)
    assert misses(warehouse_map().points, points).max() < 0.12 and len(points) == 3


def test_the_woods_give_their_landmarks_and_no_others(recordings):
    events, true = (
        recorded(recordings / "woods")[:3000],
        read_map(recordings / "woods_landmarks.csv"),
    )
    mapping = mapped(events, truth=True)
    assert misses(mapping.site.points, true.points).max() < 0.08 and len(mapping.site) >= 13
    assert mapping.grid is None and "ground truth" in mapping.frame


def test_the_woods_are_mapped_without_truth_though_the_odometry_is_poor(recordings):
    true = read_map(recordings / "woods_landmarks.csv").points
    points = mapped(recorded(recordings / "woods")).site.points
    points = Recognizer(true, 0.1, absent=0.3).placements(points)[0].frame.transform(points)
    assert len(points) == len(true) and misses(true, points).max() < 0.05


def test_reflectors_are_mapped_from_a_fast_car(recordings):
    true = read_map(recordings / "car_park_landmarks.csv")
    mapping = mapped(
        recorded(recordings / "car_park"), known=site_of(true.points[[0, 8, 13]]), min_intensity=1
    )
    assert np.sum(misses(true.points, mapping.site.points) < 0.25) >= 14
    assert not mapping.seams


def test_a_grid_gives_the_map_its_frame():
    simulation, events = simulated(lidar="scan", scan_rate=4.0, duration=20.0)
    mapping = mapped(events, grid=simulation.grid)
    assert misses(simulation.true_landmarks.points, mapping.site.points).max() < 0.03


def test_three_surveyed_landmarks_fix_the_frame_of_the_rest():
    simulation, events = hall()
    true = ELSEWHERE.transform(simulation.true_landmarks.points)
    mapping = mapped(events, known=site_of(true[:3]))
    assert mapping.site.ids[:4] == ("a", "b", "c", "1")
    assert misses(mapping.site.points, true).max() < 0.03 and len(mapping.site) > 10


def test_an_old_map_keeps_its_ids_and_gets_a_list_of_changes():
    simulation, events = hall(lidar="scan", people=4)
    true, route = simulation.true_landmarks.points, start_of(events).position
    true = true[np.abs(true - route).argsort()]
    path = np.array([e.pose.position for e in events if isinstance(e, TruePose)])
    old = np.r_[true[0] + 0.6, path[misses(path, true).argmax()], 900.0, true[2:]]
    mapping = mapped(events, known=site_of(old))
    changes = {entry.id: entry.change for entry in mapping.entries}
    assert [changes[name] for name in "abc"] == [Change.MOVED, Change.MISSING, Change.UNSEEN]
    assert changes["1"] is Change.NEW and list(changes.values()).count(Change.UNMOVED) >= 10
    now = dict(zip(mapping.site.ids, mapping.site.points, strict=True))
    assert "b" not in now and now["c"] == 900
    assert np.abs([now["a"] - true[0], now["1"] - true[1], now["d"] - true[2]]).max() < 0.03


@pytest.mark.parametrize("shift", [0.3, 0.6j])
def test_one_of_three_cones_that_was_measured_wrongly_is_named(shift):
    events = simulated(scan_rate=4.0, duration=25.0, clutter=0.0)[1]
    mapping = mapped(events, known=site_of(np.add(warehouse_map().points, (0, shift, 0))))
    assert [e.id for e in mapping.entries if e.change is Change.MOVED] == ["b"]
    assert misses(warehouse_map().points, mapping.site.points).max() < 0.03


def test_two_landmarks_fix_a_frame_only_with_a_start_pose():
    events = simulated(scan_rate=4.0, duration=25.0, clutter=0.0)[1]
    known = site_of(warehouse_map().points[:2])
    with pytest.raises(InputError, match=r"more than one way.*initial_pose"):
        mapped(events, known=known)
    points = mapped(
        events, known=known, initial_pose=np.add(start_of(events), 0.1).tolist()
    ).site.points
    assert misses(warehouse_map().points, points).max() < 0.03


def test_a_mirrored_map_is_refused():
    simulation, events = hall()
    with pytest.raises(InputError, match="mirror"):
        mapped(events, known=site_of(simulation.true_landmarks.points.conj()))


def test_mirrored_scans_are_refused():
    with pytest.raises(InputError, match="mirrored"):
        mapped(hall()[1], lidar_mounting=[0.33, 0, 0], lidar_upside_down=True)


def test_two_bags_of_one_site_are_joined_by_its_pattern():
    simulation, events = hall()
    mapping = mapped(between(events, 0, 14), between(events, 17, 30))
    points = start_of(events).transform(mapping.site.points)
    assert misses(points, simulation.true_landmarks.points).max() < 0.05
    assert np.isfinite(mapping.layout.poses).all()


@pytest.mark.parametrize(
    ("drives", "message"),
    [
        (lambda: [simulated(speed=0.0, scan_rate=4.0, lidar="scan")[1]], "never moves"),
        (
            lambda: [
                changed(hall()[1], Detections, lambda s: Detections(s.time, *np.empty((2, 0))))
            ],
            "sees no landmark",
        ),
        (lambda: [hall()[1], hall(seed=1)[1]], "unconnected parts"),
    ],
)
def test_a_drive_that_gives_no_map_is_refused(drives, message):
    with pytest.raises(InputError, match=message):
        mapped(*drives())


def test_beams_that_are_taken_in_another_order_than_stated_do_not_bend_the_map():
    simulation, events = hall(lidar="spinning", scan_rate=5.0, duration=16.0)
    reversed_ = changed(
        events,
        Scan,
        lambda scan: replace(
            scan,
            ranges=scan.ranges[::-1],
            angle_increment=-scan.angle_increment,
            angle_min=scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
        ),
    )
    points = mapped(reversed_, truth=True).site.points
    assert misses(points, simulation.true_landmarks.points).max() < 0.03 and len(points) > 10


def along_a_line(site, reach):
    events = [Mounting()]
    for scan in range(160):
        rays = site - scan / 5
        rays = rays[np.abs(rays) < reach]
        time = 100 + scan / 5
        events += [Velocity(time, 1.0, 0.0), Detections(time, np.abs(rays), np.angle(rays))]
    return events


def test_the_advice_names_a_bare_stretch_and_a_pattern_that_occurs_twice():
    group = np.array([2 + 1.5j, 3.1 - 1j, 4.6 + 2j])
    mapping = mapped(along_a_line(np.r_[group, group + 25], reach=6.0))
    advice = Advice(mapping)
    assert advice.stretches[0].middle == pytest.approx(15.5, abs=1.0)
    assert advice.stretches[0].fewest == 0
    assert [aliasing.shift for aliasing in advice.aliasings] == [pytest.approx(25.0, abs=0.1)]
    assert "add a cone or a reflector" in verdict(mapping, advice)[-1]  # an upright cannot be moved
    assert not Advice(hall_map()).aliasings
