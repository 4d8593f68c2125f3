"""Poses and positions from another system, as a third kind of reference."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import assert_right, changed, follow, localizer, posed, simulated

from benchmarks.editing import start_pose
from betamhe_ros.evaluation.replay import localize, tracked
from betamhe_ros.evaluation.scoring import Errors, score
from betamhe_ros.localization.outputs import Localization
from betamhe_ros.preprocessing.inputs import ExternalPose

DRIVE = {"motion": "odom", "speed": 1.0, "scan_rate": 10.0, "beam_spacing": 1.0}
YARD = DRIVE | {"site": "irregular", "missing_landmarks": 1.0, "clutter": 0.0, "reach": 1.0}


def without_fixes(events):
    return changed(events, ExternalPose, lambda fix: None)


def test_tags_settle_which_of_the_like_aisles_it_is_in_though_some_are_wild():
    first_poses = []
    for seed in range(4):
        simulation, events = simulated(
            site="like_aisles", reach=5.0, external="tags", external_wild_share=0.1, seed=seed,
            duration=5.0, **DRIVE,
        )  # fmt: skip
        log = follow(events, grid=simulation.grid)
        assert not Errors.of(log).misleading().any()
        first_poses.append(log.elapsed[posed(log)].min(initial=np.inf))
    assert np.median(first_poses) < 3 and max(first_poses) < 5
    assert not posed(follow(without_fixes(events), grid=simulation.grid)).any()


@pytest.mark.parametrize("delay", [0.1, 1.0])
def test_a_radio_carries_the_pose_where_the_lidar_sees_nothing_however_late_it_comes(delay):
    simulation, events = simulated(
        **YARD, external="radio", external_delay=delay, duration=20.0, speed_scale=1.03
    )
    log = follow(events, grid=simulation.grid, initial_pose=start_pose(events))
    assert posed(log).all()
    assert np.sqrt(np.mean(Errors.of(log).position[50:] ** 2)) < 0.06  # a second is 1 m of driving
    assert score(log).share_inside_95_ellipse > 0.85


def test_a_radio_alone_finds_the_heading_once_the_vehicle_has_moved():
    simulation, events = simulated(**YARD, external="radio", duration=6.0)
    errors = Errors.of(follow(events, grid=simulation.grid))
    assert errors.position[-1] < 0.1 and abs(errors.heading[-1]) < 0.05
    assert not errors.misleading().any()


def test_wild_fixes_reach_the_cost_and_only_the_loss_keeps_them_from_moving_the_pose():
    simulation, events = simulated(**YARD, external="radio", external_wild_share=0.2, duration=12.0)
    given = {"grid": simulation.grid, "initial_pose": start_pose(events)}
    found = [
        each for each in localize(events, localizer(**given)) if isinstance(each, Localization)
    ]
    weights = np.concatenate([each.external_weights for each in found])
    assert 0.1 < np.mean(weights < 0.01) < 0.35 and np.median(weights) > 0.8

    robust, plain = (score(follow(events, **given, estimator=e)) for e in ("beta-mhe", "mhe"))
    assert robust.position_rmse < 0.06 and robust.misleading_poses == 0
    assert plain.position_rmse > 3 * robust.position_rmse


def test_a_fix_that_is_wild_in_x_does_not_drag_y():
    simulation, events = simulated(**YARD, external="radio", duration=8.0)
    wild_from = events[-1].received - 1.0

    def spoilt(fix):
        if fix.time < wild_from:
            return fix
        return replace(fix, pose=fix.pose._replace(x=fix.pose.x + 5.0, y=fix.pose.y + 0.3))

    told = changed(events, ExternalPose, spoilt)
    silent = changed(events, ExternalPose, lambda fix: fix if fix.time < wild_from else None)
    given = {"grid": simulation.grid, "initial_pose": start_pose(events)}
    np.testing.assert_allclose(
        follow(told, **given).poses[-1], follow(silent, **given).poses[-1], atol=0.01
    )


def test_a_tag_that_hangs_askew_does_not_pull_a_pose_that_the_walls_fix():
    simulation, events = simulated(
        **DRIVE, external="tags", external_noise=0.01, external_error=(0.04, 0.03, 0.01)
    )
    alone, with_tags = (follow(e, grid=simulation.grid) for e in (without_fixes(events), events))
    assert_right(with_tags, score(alone).position_rmse + 0.002)


@pytest.mark.parametrize(
    ("spoilt", "words"),
    [
        (lambda fix: replace(fix, covariance=np.zeros((3, 3))), "covariance is zero"),
        (lambda fix: replace(fix, pose=fix.pose._replace(x=np.nan)), "NaN"),
        (lambda fix: replace(fix, time=fix.time - 100), "stamp"),
    ],
)
def test_fixes_that_cannot_be_used_give_a_warning_and_change_no_pose(spoilt, words):
    _, events = simulated(external="tags", duration=2.0)
    ours = localizer()
    log = tracked(changed(events, ExternalPose, spoilt), ours)
    assert len(ours.warnings) == 1 and words in ours.warnings[0]
    np.testing.assert_allclose(log.poses, follow(without_fixes(events)).poses, atol=1e-3)
