import math
from dataclasses import replace

import numpy as np
import pytest
from support.drives import (
    between,
    changed,
    follow,
    later,
    localizer,
    only,
    posed,
    simulated,
    turned,
    usual_reason,
)

from benchmarks.editing import start_pose
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import tracked
from betamhe_ros.evaluation.scoring import Errors, score
from betamhe_ros.limits import MAX_DETECTIONS, MAX_LANDMARKS
from betamhe_ros.localization.landmarks import LandmarkMap, warehouse_map
from betamhe_ros.localization.outputs import Status
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import ESTIMATORS
from betamhe_ros.simulation import Scenario, Simulation


def first_pose(track):
    return int(np.argmax(posed(track)))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_finds_and_follows_a_clean_drive(estimator):
    track = follow(simulated()[1], estimator=estimator)
    assert first_pose(track) <= 15 and track.has_status(Status.TRACKING)[15:].all()
    assert score(track).position_rmse < 0.015


def test_a_lidar_that_is_upside_down_turned_and_off_centre_gives_the_same_poses():
    events, mounting = simulated()[1], Mounting(0.329578, 0.0, 2.0, upside_down=True)
    seen = changed(events[1:], Detections, lambda e: turned(e, mounting.yaw, upside_down=True))
    poses = follow([mounting, *seen]).poses
    np.testing.assert_allclose(poses[30:], follow(events).poses[30:], atol=1e-3)
    simulation, events = simulated(mounting_error=(-0.6, 0.4, 0.3))
    assert score(follow([simulation.true_mounting, *events[1:]])).position_rmse < 0.015


@pytest.mark.parametrize("seed", range(3))
def test_the_first_pose_on_a_site_of_a_thousand_landmarks_takes_under_thirty_scans(seed):
    simulation, events = simulated(site="irregular", landmarks=1000, duration=3.0, seed=seed)
    track = follow(events, simulation.landmarks)
    assert 0 < first_pose(track) < 30 and score(track).max_position_error < 0.05


def test_on_a_grid_it_stays_lost_until_it_is_given_a_pose():
    simulation, events = simulated(site="grid", landmarks=100, duration=5.0)
    track = follow(events, simulation.landmarks)
    assert not score(track).posed_scans
    assert "initialpose" in usual_reason(track)
    figures = score(follow(events, simulation.landmarks, initial_pose=start_pose(events)))
    assert figures.posed_scans == figures.scans and figures.position_rmse < 0.015


def test_two_landmarks_track_from_an_initial_pose_and_never_without():
    site, events = LandmarkMap("ab", warehouse_map().positions[1:]), simulated()[1]
    assert not score(follow(events, site)).posed_scans
    figures = score(follow(events, site, initial_pose=start_pose(events)))
    assert figures.posed_scans == figures.scans and figures.position_rmse < 0.03


def test_a_rough_initial_pose_is_corrected_and_a_wrong_one_overruled():
    events = simulated()[1]
    for off, scans in (((0.3, -0.2, 0.15), 1), ((3.0, 2.0, 2.0), 25)):
        errors = Errors.of(follow(events, initial_pose=np.add(start_pose(events), off))).position
        assert (errors[scans:] < 0.1).all()


def test_a_detectors_ids_settle_what_a_symmetric_pattern_cannot():
    corners = 2 * np.exp(1j * np.array([0, 2, 4]) * math.pi / 3)
    site = LandmarkMap("123", np.column_stack([corners.real, corners.imag]))
    pose = Pose(-4.0, 0.5, 0.2)
    rays = pose.inverse().transform(corners)
    for ids, expected in ((None, None), (np.array([1.0, 2.0, 3.0]), pytest.approx(pose))):
        ours = localizer(site, lidar_mounting=(0, 0, 0))
        for scan in range(20):
            ours.add_motion(Velocity(1 + scan / 15, 0.0, 0.0))
            found = ours.update(Detections(1 + scan / 15, np.abs(rays), np.angle(rays), ids))
        assert found.pose == expected


def test_without_landmarks_it_dead_reckons_and_then_is_lost():
    events = simulated()[1]
    blind = changed(between(events, 4, 10), Detections, lambda e: only(e, e.ranges < 0))
    blind = changed(blind, Detections, lambda e: replace(e, returns=None))
    track = follow(between(events, 0, 4) + blind)
    assert track.has_status(Status.DEAD_RECKONING)[60:90].all()
    assert (np.diff(track.covariances[60:90, 3]) > 0).all()
    assert track.has_status(Status.LOST)[106:].all() and np.isnan(track.poses[106:]).all()


def test_the_trap_of_the_loss_is_escaped():
    """Off by 30 cm, every good range has no weight, and the estimator alone would never return."""
    events = simulated()[1]
    lie = Velocity(0.0, 5.0, 0.0, received=between(events, 0, 4)[-1].received)
    errors = Errors.of(follow([*between(events, 0, 4), lie, *between(events, 4, 10)])).position
    assert (errors[75:] < 0.05).all()


def test_a_jump_is_never_published_for_long_and_is_back_within_a_second():
    events = simulated()[1]
    errors = Errors.of(follow(between(events, 0, 3) + later(between(events, 7, 10), -4.0))).position
    assert np.sum(errors[45:] > 0.25) <= 3 and (errors[60:] < 0.05).all()


def test_a_map_in_utm_coordinates_changes_nothing():
    origin, events = np.array([500_000.0, 5_400_000.0]), simulated()[1]
    track = follow(events, LandmarkMap("123", warehouse_map().positions + origin))
    np.testing.assert_allclose(track.poses[:, :2] - origin, follow(events).poses[:, :2], atol=1e-3)


def test_changing_the_settings_in_mid_run_does_not_move_the_pose():
    events, ours = simulated()[1], localizer()
    tracked(between(events, 0, 5), ours)
    ours.configure(ours.settings.updated({"beta": 0.3, "horizon": 12, "range_noise": 0.04}))
    after = tracked(between(events, 5, 10), ours)
    np.testing.assert_allclose(after.poses, follow(events).poses[75:], atol=0.006)


def test_more_landmarks_coming_into_view_build_nothing(monkeypatch):
    simulation = Simulation(Scenario(site="irregular", duration=4.0, lidar="detections"))
    ours = localizer(simulation.landmarks)
    monkeypatch.setattr("casadi.Function.__init__", lambda *_: pytest.fail("built in mid-run"))
    track = tracked(simulation.events(), ours)
    assert np.bincount(track.sightings[:, 0]).max() > 6


def test_the_limits_are_refused_clearly():
    with pytest.raises(InputError, match="landmarks in the map: the limit is 100,000"):
        LandmarkMap(range(MAX_LANDMARKS + 1), [])
    ours, many = localizer(), np.ones(MAX_DETECTIONS + 1)
    assert ours.update(Detections(1.0, many, many)) is None
    assert ours.dropped == {"scan with more than 2,000 detections": 1}
