"""Among racks that look alike and goods that change. Chance decides, so these assert rates."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import between, changed, follow, later, localizer, posed, simulated

from benchmarks.editing import one_aisle_over, start_pose
from betamhe_ros.evaluation.replay import localize, tracked
from betamhe_ros.evaluation.scoring import Errors
from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.grid import FREE, OCCUPIED, Grid
from betamhe_ros.localization.grid.map_error import MapError
from betamhe_ros.localization.grid.walls import Walls
from betamhe_ros.localization.outputs import Localization
from betamhe_ros.preprocessing.inputs import Detections
from betamhe_ros.registration.gaussian import Belief
from betamhe_ros.registration.geometry import Pose, wrap
from betamhe_ros.registration.icp import Source, register

SEEDS = range(1000, 1006)  # the likelihoods are fitted on seeds below these
DRIVE = {"motion": "odom", "speed": 1.5, "scan_rate": 5.0, "beam_spacing": 1.0, "duration": 8.0}
RVIZ = np.diag([0.25, 0.25, 0.0685])


def racks(seed, changed_share, **others):
    simulation, events = simulated(
        site="pallet_racks", changed_share=changed_share, seed=seed, **DRIVE | others
    )
    return simulation.grid, events


def misleads(log):
    return Errors.of(log).misleading().any()


def test_a_right_start_pose_outlasts_a_change_of_all_goods_and_a_drawing():
    logs = []
    for seed in SEEDS:
        grid, events = racks(seed, 1.0, map_kind="drawing" if seed % 2 else "outline")
        logs.append(follow(events, grid=grid, initial_pose=np.add(start_pose(events), 0.05)))
    assert not any(map(misleads, logs))
    assert sum(posed(log).all() for log in logs) >= len(SEEDS) - 1


def test_a_start_pose_in_the_wrong_aisle_gives_way_with_one_jump():
    ended_right = 0
    for seed in SEEDS:
        grid, events = racks(seed, 0.15)
        ours = localizer(grid=grid, initial_pose=one_aisle_over(start_pose(events), grid))
        found = [each for each in localize(events, ours) if isinstance(each, Localization)]
        jumps = [each.jump for each in found if each.jump]
        truth = [each for each in events if isinstance(each, TruePose)]
        is_right = found[-1].pose and abs(found[-1].pose.position - truth[-1].pose.position) < 0.1
        ended_right += bool(is_right and len(jumps) == 1 and jumps[0] > 4)
    assert ended_right >= len(SEEDS) - 1


def test_from_nothing_it_finds_the_pose_where_few_goods_have_changed_and_is_then_sure():
    logs = [follow(events, grid=grid) for grid, events in (racks(seed, 0.15) for seed in SEEDS)]
    assert not any(map(misleads, logs))
    assert sum(posed(log)[-1] for log in logs) >= len(SEEDS) - 1
    assert np.median([log.reliabilities[-1] for log in logs]) > 0.999


def test_carried_off_to_the_next_aisle_where_all_goods_have_changed_it_is_never_sure_of_the_old():
    misled = 0
    for seed in SEEDS:
        grid, events = racks(seed, 1.0, speed=2.0, duration=22.0)
        carried = between(events, 0, 2) + later(between(events, 20, 22), -18.0)
        log = follow(carried, grid=grid, initial_pose=start_pose(events))
        assert (log.reliabilities[Errors.of(log).misleading()] < 0.99).all()
        misled += misleads(log)
    assert misled <= len(SEEDS) / 3


def test_among_like_aisles_a_start_pose_is_no_surer_than_its_source_and_a_click_is_taken():
    random = np.random.default_rng(0)
    for seed in SEEDS[:3]:
        simulation, events = simulated(site="like_aisles", seed=seed, reach=6.0, **DRIVE)
        for _ in range(5):
            click = start_pose(events).compose(Pose(*random.uniform(-1, 1, 3) * (0.1, 0.1, 0.06)))
            ours = localizer(grid=simulation.grid)
            ours.start_at(click, RVIZ)
            log = tracked(between(events, 0, 0.6), ours)
            assert Errors.of(log).position[-1] < 0.1
            assert 0.9 < log.reliabilities[-1] < 0.999


def test_another_floor_of_the_same_building_gives_no_pose():
    logs = []
    for seed in SEEDS[:4]:
        simulation, events = simulated(site="office", other_floor=True, seed=seed, **DRIVE)
        logs.append(follow(events, grid=simulation.grid))
    assert not any(posed(log).any() for log in logs)


def test_parked_in_a_bare_corridor_it_learns_nothing_more_and_stays_put():
    simulation, events = simulated(
        site="corridor", park_time=3.0, park_duration=40.0, **DRIVE | {"duration": 46.0}
    )
    ours = localizer(grid=simulation.grid, initial_pose=start_pose(events))
    before = tracked(between(events, 0, 8), ours)
    parked = tracked(between(events, 8, 40), ours)
    np.testing.assert_allclose(parked.poses[-1], before.poses[-1], atol=0.005)
    assert parked.covariances[-1, 0] == pytest.approx(before.covariances[-1, 0], rel=0.05)
    assert parked.reliabilities[-1] <= before.reliabilities[-1]


def test_parked_in_a_bare_corridor_it_stays_put_while_things_pass_close_by():
    simulation, events = simulated(
        site="corridor", park_time=3.0, park_duration=40.0, **DRIVE | {"duration": 46.0}
    )

    def with_passer_by(scan):
        """It hides a fifth of the view, and circles the vehicle at 0.5 rad/s."""
        points = scan.returns.points.copy()
        hidden = np.abs(wrap(np.angle(points) - 0.5 * scan.time)) < np.pi / 5
        points[hidden] *= 0.8 / np.abs(points[hidden])
        return replace(scan, returns=replace(scan.returns, points=points))

    ours = localizer(grid=simulation.grid, initial_pose=start_pose(events))
    before = tracked(between(events, 0, 8), ours)
    parked = tracked(changed(between(events, 8, 40), Detections, with_passer_by), ours)
    assert np.abs(parked.poses - before.poses[-1]).max() < 0.001


@pytest.mark.parametrize(("thickness", "depth"), [(2.3, 0.03), (0.4, 0.08)], ids=["rack", "wall"])
def test_returns_inside_a_wall_teach_its_depth_and_those_inside_a_rack_teach_nothing(
    thickness, depth
):
    heights = np.abs(np.arange(200) * 0.05 - 4.975)
    is_drawn = (heights > 1.5) & (heights < 1.5 + thickness)
    cells = np.repeat(np.where(is_drawn, OCCUPIED, FREE)[:, None], 200, axis=1)
    walls = Walls(Grid(cells.astype(np.int8), 0.05, Pose(-5.0, -5.0)))
    along = np.linspace(-3, 3, 40)
    points = np.concatenate([along + 1.58j, along - 1.58j])
    source = Source(points, np.full(80, 0.02**2), np.ones(80))
    before = MapError.at_first(0.05)
    prior = Belief(Pose(), np.eye(3) * 1e-4)
    found = register(source, walls, prior, depth=before.depth, depth_variance=before.depth_variance)
    after = before.updated(source, found)
    assert after.depth == pytest.approx(depth, abs=0.005) and abs(after.stretch) < 0.001
