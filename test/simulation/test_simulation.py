"""The simulator, against closed forms and against its own true poses."""

import numpy as np
import pytest
from support.commands import betamhe
from support.drives import recorded, simulated
from support.surveying import cells_at, distances, ends, of_kind, true_path

from betamhe_ros.formats.bundled import bundled_bag
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.localization.grid import FREE, OCCUPIED
from betamhe_ros.preprocessing.inputs import Detections, Scan, Velocity
from betamhe_ros.simulation import Scenario, Simulation
from betamhe_ros.simulation.casting import as_rows, to_circles, to_sides


@pytest.mark.parametrize("seed", range(5))
def test_rays_end_where_solving_for_each_pair_says(seed):
    rng = np.random.default_rng(seed)
    rays, radii = np.exp(1j * rng.uniform(-7, 7, 60)), rng.uniform(0.05, 0.4, 30)
    starts, centres, sides = (
        size * rng.normal(size=(*shape, 2)) @ [1, 1j]
        for size, shape in ((0.1 * seed, (60,)), (4.0, (30,)), (4.0, (8, 2)))
    )
    found = to_circles(rays, centres, radii, starts), to_sides(rays, sides, starts)
    for ray, start, circle, side in zip(rays, starts, *found, strict=True):
        roots = [
            np.roots([1, -2 * (centre / ray).real, abs(centre) ** 2 - radius**2])
            for centre, radius in zip(centres - start, radii, strict=True)
        ]
        entries = [pair.min() for pair in roots if np.isreal(pair).all() and pair.min() > 0]
        assert circle == pytest.approx(min(entries, default=np.inf))
        crossings = [
            np.linalg.solve(as_rows(np.array([ray, a - b])).T, as_rows(a - start)) for a, b in sides
        ]
        met = [far for far, share in crossings if far > 0 and 0 <= share <= 1]
        assert side == pytest.approx(min(met, default=np.inf))


@pytest.mark.parametrize("site", ["warehouse", "irregular", "loop", "racks", "corridor"])
def test_every_beam_ends_on_a_wall_of_the_grid(site):
    simulation, events = simulated(site=site, lidar="scan", beam_noise=0.0, duration=0.5)
    assert distances(ends(simulation, events), simulation.grid.walls()).max() < 0.05


@pytest.mark.parametrize(("site", "lap"), [("loop", 320), ("racks", 74), ("corridor", 230)])
def test_a_lap_keeps_to_the_free_floor_and_comes_back(site, lap):
    scenario = Scenario(site=site, speed=3.0, duration=1.05 * lap / 2.7, scan_rate=5.0)
    simulation = Simulation(scenario)
    path = true_path(simulation.events())
    assert np.abs(np.diff(path)).sum() > lap and np.abs(path[-40:] - path[0]).min() < 0.7
    assert (cells_at(simulation.grid, path) == FREE).all()
    assert distances(path, simulation.grid.walls()).min() > 0.7
    if site == "loop":
        assert np.sum(distances(simulation.landmarks.points, path) < 8.0) == 200


def test_the_bare_hall_does_not_fit_itself_turned_round():
    walls = simulated(clutter=0.0, missing_landmarks=1.0, duration=0.1)[0].grid.walls()
    assert np.mean(distances(2 * (3.5 - 4.25j) - walls, walls) > 0.3) > 0.2


def test_two_aisles_of_racks_look_alike():
    simulation, events = simulated(site="racks", lidar="scan", beam_noise=0.0, duration=0.5)
    assert distances(ends(simulation, events) + 5.2j, simulation.grid.walls()).max() < 0.05


def test_goods_stand_in_front_of_the_grids_walls_and_beams_pass_those_that_are_gone():
    def seen(**change):
        simulation, events = simulated(lidar="scan", beam_noise=0.0, duration=0.5, **change)
        assert (simulation.grid.cells == simulated()[0].grid.cells).all()
        return ends(simulation, events)

    depths = distances(seen(restocked_share=0.5), simulated()[0].grid.walls())
    assert np.mean(depths > 0.05) == pytest.approx(0.5, abs=0.15) and depths.max() < 0.55
    assert len(seen(removed_share=0.4)) / len(seen()) == pytest.approx(0.6, abs=0.2)


def test_people_are_taken_for_cones_and_stand_for_a_while_and_leave():
    simulation, events = simulated(people=6, speed=0.0, duration=60.0, scan_rate=4.0)
    mounting, pose, walls = simulation.true_mounting, events[2].pose, simulation.grid.walls()
    views = [mounting.placed(pose, s.ranges, s.bearings) for s in of_kind(Detections, events)]
    legs = np.concatenate(views)

    on_the_floor = distances(legs, walls) > 0.15
    legs = legs[on_the_floor]
    assert len(legs) > 4 * len(views) and (cells_at(simulation.grid, legs) == FREE).all()
    stays = np.array([np.sum(np.abs(legs - leg) < 0.03) / 4.0 for leg in legs])
    assert np.mean(stays < 1.0) > 0.15 and 5.0 < stays.max() < 45.0


def test_a_spinning_lidar_takes_each_beam_from_where_the_vehicle_then_is():
    simulation, events = simulated(
        site="irregular",
        landmarks=16,
        lidar="spinning",
        speed=1.5,
        scan_rate=10.0,
        beam_noise=0.0,
        duration=1.0,
    )
    scan, (start, end) = of_kind(Scan, events)[0], (t.pose for t in of_kind(TruePose, events)[:2])
    assert scan.received - scan.time == pytest.approx(0.1, abs=1e-3)
    assert (np.diff([event.received for event in events[1:]]) >= 0).all()
    assert scan.time_increment * len(scan.ranges) == pytest.approx(0.1)
    shares = scan.time_increment * np.arange(len(scan.ranges)) / 0.1
    rays = scan.ranges * np.exp(1j * (scan.angle_min + scan.angle_increment * np.arange(1080)))
    points, walls = simulation.true_mounting.pose.transform(rays), simulation.grid.walls()
    moving = start.position + shares * (end.position - start.position)
    moving += points * np.exp(1j * (start.yaw + shares * (end.yaw - start.yaw)))
    assert (
        distances(moving, walls).max()
        < 0.05
        < 0.1
        < distances(start.transform(points), walls).max()
    )


def test_the_odometrys_pose_is_the_true_one_until_the_wheels_slip():
    def drift(**change):
        events = simulated(motion="odom", duration=4.0, **change)[1]
        first, *_, last = (true.pose for true in of_kind(TruePose, events))
        return abs(first.compose(of_kind(Velocity, events)[-1].pose).position - last.position)

    assert drift(wheel_slip=0.0) < 1e-9 and 0.002 < drift() < 0.1


def test_the_bundled_bag_and_its_grid_are_what_the_command_writes(tmp_path):
    assert "--grid" in betamhe("simulate", "--duration", 0.5, "--out", tmp_path)
    ours, bundled = (read_grid(folder / "grid.yaml") for folder in (tmp_path, bundled_bag()))
    assert (ours.cells == bundled.cells).all() and ours.origin == bundled.origin
    assert (cells_at(ours, np.array([-3.0 - 5j, 10.0 - 5j])) == OCCUPIED).all()
    first, same = (of_kind(Scan, recorded(folder))[0] for folder in (tmp_path, bundled_bag()))
    np.testing.assert_allclose(first.ranges, same.ranges, atol=0.0011)
