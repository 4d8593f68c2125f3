"""Goods have come and walls have gone since the grid was drawn."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import assert_right, between, follow, localizer, simulated

from benchmarks.editing import start_pose
from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import Errors, score
from betamhe_ros.localization.grid import OCCUPIED


def restocked(share, seed, **scenario):
    return simulated(restocked_share=share, duration=3, scan_rate=8.0, seed=seed, **scenario)


def test_goods_along_half_of_the_walls_do_not_move_the_pose_and_it_is_the_loss_that_sees_to_it():
    robust, plain = [], []
    for seed in range(6):
        simulation, events = restocked(0.5, seed, missing_landmarks=1)
        given = {"grid": simulation.grid, "initial_pose": start_pose(events)}
        robust.append(score(follow(events, **given)))
        plain.append(score(follow(events, **given, estimator="mhe")).position_rmse)
    errors = [each.position_rmse for each in robust]
    assert all(each.posed_scans == each.scans and not each.misleading_poses for each in robust)
    assert np.median(errors) < 0.015 and np.median(plain) > 2 * np.median(errors)


def test_from_nothing_it_mostly_finds_the_walls_behind_goods_along_most_of_them():
    last_errors = []
    for seed in range(10):
        simulation, events = restocked(0.7, seed, missing_landmarks=1)
        last_errors.append(Errors.of(follow(events, grid=simulation.grid)).position[-1])
    assert np.sum(np.less(last_errors, 0.05)) >= 7 and np.sum(np.greater(last_errors, 0.25)) <= 1


def test_with_cones_it_stays_accurate_when_nearly_all_walls_are_stale():
    figures = []
    for seed in range(6):
        simulation, events = restocked(0.9, seed)
        figures.append(score(follow(events, simulation.landmarks, simulation.grid)))
    assert not any(each.misleading_poses for each in figures)
    assert np.median([each.position_rmse for each in figures]) < 0.025


def test_walls_that_are_gone_and_people_about_do_not_move_the_pose():
    simulation, events = simulated(removed_share=0.2, people=10, duration=3)
    assert_right(follow(events, grid=simulation.grid), 0.02)


def outline(site):
    """Points 2 cm apart on all that really stands there."""
    sides = np.concatenate([site.walls, *(np.c_[box, np.roll(box, 1)] for box in site.boxes)])
    lines = [np.linspace(*side, int(abs(side[1] - side[0]) / 0.02) + 2) for side in sides]
    return np.concatenate([*lines, site.centres])


def distances(points, others):
    return np.abs(points[:, None] - others).min(axis=1)


def test_an_unchanged_site_shows_no_change():
    simulation, events = simulated()
    ours = localizer(grid=simulation.grid)
    assert_right(tracked(between(events, 0, 6), ours), 0.0125)
    changes = ours.wall_changes
    assert len(changes.gone) == len(changes.appeared) == 0


def test_goods_are_shown_where_they_stand_once_they_have_stayed_and_until_they_go():
    simulation, events = simulated(restocked_share=0.5)
    ours = localizer(simulation.landmarks, simulation.grid)
    tracked(between(events, 0, 2), ours)
    assert not len(ours.wall_changes.appeared)
    tracked(between(events, 2, 6), ours)
    changes = ours.wall_changes
    assert len(changes.appeared) > 20 and len(changes.gone) < 3
    assert distances(changes.appeared, outline(simulation.true_site)).max() < changes.size
    tracked(between(simulated()[1], 6, 10), ours)
    assert len(ours.wall_changes.appeared) < len(changes.appeared) / 2


def with_partition(grid, place):
    """The grid with 1.2 m of wall along x that is not there."""
    offsets = grid.centres(*np.indices(grid.cells.shape)) - place
    partition = (np.abs(offsets.real) < 0.6) & (np.abs(offsets.imag) < 0.03)
    return replace(grid, cells=np.where(partition, OCCUPIED, grid.cells).astype(np.int8))


@pytest.mark.parametrize("restocked", [0.0, 0.5])
def test_a_wall_that_is_gone_is_shown_where_it_stood(restocked):
    simulation, events = simulated(restocked_share=restocked)
    ours = localizer(simulation.landmarks, with_partition(simulation.grid, 5 - 3j))
    tracked(events, ours)
    shown = np.abs(ours.wall_changes.gone - (5 - 3j)) < 0.8
    assert shown.sum() >= 3 and np.sum(~shown) < shown.sum()
