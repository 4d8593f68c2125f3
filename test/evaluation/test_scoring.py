import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.scoring import Truth, alignment, recovery_times, score
from betamhe_ros.formats.events import TruePose
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.registration.geometry import Pose

COVARIANCE = np.array([[4e-4, 3e-4, 0], [3e-4, 9e-4, 0], [0, 0, 1e-4]])


def track_of(times, poses, truth):
    log = PoseLog()
    for time, pose in zip(times, poses, strict=True):
        if pose is None:
            log.add(Localization(time, Status.LOST))
        else:
            log.add(Localization(time, Status.TRACKING, Pose(*pose), COVARIANCE))
    for time, *pose in truth:
        log.add(TruePose(time, Pose(*pose)))
    return log


def straight(times):
    return [(time, 2 * time, -time, 0.1 * time) for time in times]


def test_truth_at_another_rate_is_interpolated():
    times = np.arange(0.01, 4.9, 1 / 15)
    poses = Truth(straight(np.arange(0, 5.01, 0.2))).at(times)
    np.testing.assert_allclose(poses, np.array(straight(times))[:, 1:], atol=1e-12)


def test_truth_is_not_interpolated_across_a_gap_nor_extrapolated():
    truth = Truth(straight([0, 0.1, 0.2, 0.3, 0.7, 0.8, 0.9]))
    known = np.isfinite(truth.at([-0.05, 0, 0.25, 0.3, 0.31, 0.69, 0.7, 0.9, 0.95])[:, 0])
    assert known.tolist() == [False, True, True, True, False, False, True, True, False]


def test_two_samples_a_minute_apart_are_a_gap():
    assert np.isnan(Truth(straight([0, 60])).at([30])).all()


def test_heading_is_interpolated_the_short_way_round():
    yaw = Truth([(0, 0, 0, math.pi - 0.1), (0.1, 0, 0, 0.3 - math.pi)]).at([0.05])[0, 2]
    assert yaw == pytest.approx(0.1 - math.pi)


@given(st.permutations([*range(8), 3, 3]))
def test_the_order_and_repeats_of_the_truth_do_not_matter(order):
    poses = Truth(straight([0.1 * index for index in order])).at([0.33])
    np.testing.assert_allclose(poses, [[0.66, -0.33, 0.033]])


def test_score_counts_only_scans_with_both_a_pose_and_the_truth():
    truth = [(time, 0, 0, math.pi - 0.01) for time in (0, 0.1, 0.2)]
    poses = [(0.3, 0.4, 0.01 - math.pi), None, (0, 0.1, math.pi - 0.01), (9, 9, 0)]
    figures = score(track_of([0, 0.1, 0.2, 0.3], poses, truth))
    assert (figures.scans, figures.posed_scans, figures.scored_scans) == (4, 3, 2)
    assert figures.position_rmse == pytest.approx(math.sqrt((0.25 + 0.01) / 2))
    assert figures.heading_rmse == pytest.approx(0.02 / math.sqrt(2))
    assert (figures.max_position_error, figures.poses_over_25_cm) == (pytest.approx(0.5), 1)


@pytest.mark.parametrize("scans", [0, 3])
def test_there_is_no_error_without_truth(scans):
    figures = score(track_of(range(scans), [(0, 0, 0)] * scans, []))
    assert (figures.posed_scans, figures.position_rmse, figures.heading_rmse) == (scans, None, None)


def test_share_inside_the_ellipse_matches_scipy():
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), 2 * COVARIANCE, 500)
    times = 0.1 * np.arange(500)
    squared = np.sum(errors[:, :2] @ np.linalg.inv(COVARIANCE[:2, :2]) * errors[:, :2], axis=1)
    figures = score(track_of(times, errors, [(time, 0, 0, 0) for time in times]))
    assert figures.share_inside_95_ellipse == np.mean(squared <= chi2.ppf(0.95, 2))


def test_each_lap_of_a_restarted_clock_has_its_own_truth():
    times = np.tile(np.arange(0, 5, 0.1), 2)
    poses = [(0, 0, 0)] * 50 + [(7, 0, 0)] * 50
    truth = [(time, *pose) for time, pose in zip(times, poses, strict=True)]
    assert score(track_of(times, poses, truth)).position_rmse == 0


def test_recovery_lasts_until_the_last_wrong_pose_and_leaves_out_pauses():
    right, wrong = (0, 0, 0), (1, 0, 0)
    poses = [right] * 10 + [wrong, None, right, wrong, None] + [right] * 15 + [None] * 20
    times = 0.1 * np.arange(50) + 30 * (np.arange(50) >= 12)
    log = track_of(times, poses, [(time, *right) for time in times])
    assert recovery_times(log, [times[10], times[30]]) == [pytest.approx(0.4), math.inf]


def test_keyframes_are_scored_at_their_own_scans_only():
    times = 0.2 * np.arange(50)
    assert score(track_of(times, [(0, 0, 0)] * 50, straight(times[::7]))).scored_scans == 8
    assert score(track_of(times, [(0, 0, 0)] * 50, straight(times[::7] + 0.1))).scored_scans == 49


def test_a_pose_misleads_if_it_is_far_off_and_its_ellipse_does_not_say_so():
    log = PoseLog()
    for time, (error, deviation) in enumerate([(0.2, 0.01), (0.3, 0.01), (0.6, 0.01), (0.6, 0.3)]):
        log.add(Localization(time, Status.TRACKING, Pose(error), deviation**2 * np.eye(3)))
        log.add(TruePose(time, Pose()))
    assert (score(log).misleading_poses, score(log, far_off=0.5).misleading_poses) == (2, 1)


def as_evo(poses):
    from evo.core.trajectory import PosePath3D

    x, y, yaw = poses.T
    zero = np.zeros(len(x))
    turns = np.stack([np.cos(yaw / 2), zero, zero, np.sin(yaw / 2)], axis=1)
    return PosePath3D(np.stack([x, y, zero], axis=1), turns)


def winding_drive():
    """Times, poses and the truth of a drive with stops."""
    random = np.random.default_rng(1)
    yaw = np.cumsum(random.normal(0.02, 0.05, 300))
    path = np.cumsum(random.choice([0, 0.05, 0.31], 300) * np.exp(1j * yaw))
    truth = np.stack([path.real, path.imag, yaw], axis=1)
    return 0.1 * np.arange(300), truth + random.normal(0, 0.03, truth.shape), truth


def test_median_and_relative_pose_error_match_evo():
    from evo.core import metrics

    times, poses, truth = winding_drive()
    figures = score(track_of(times, poses, np.column_stack([times, truth])))

    def by_evo(metric):
        metric.process_data((as_evo(truth), as_evo(poses)))
        return metric.get_all_statistics()

    relation = metrics.PoseRelation
    stretches = {"delta_unit": metrics.Unit.meters, "all_pairs": True, "pairs_from_reference": True}
    absolute = metrics.APE(relation.translation_part)
    assert figures.median_position_error == pytest.approx(by_evo(absolute)["median"])
    assert np.mean(absolute.error <= figures.p95_position_error) == pytest.approx(0.95)
    shifts = by_evo(metrics.RPE(relation.translation_part, **stretches))
    turns = by_evo(metrics.RPE(relation.rotation_angle_rad, **stretches))
    assert figures.relative_position_rmse == pytest.approx(shifts["rmse"])
    assert figures.relative_heading_rmse == pytest.approx(turns["rmse"])


def test_the_aligned_error_matches_evo():
    from evo.core import metrics

    times, poses, truth = winding_drive()
    truth = np.array([Pose(5, -3, 2.0).compose(Pose(*row)) for row in truth])
    log = track_of(times, poses, np.column_stack([times, truth]))
    log.move_truth(alignment(log).inverse())
    aligned, error = as_evo(poses), metrics.APE(metrics.PoseRelation.translation_part)
    aligned.align(as_evo(truth))
    error.process_data((as_evo(truth), aligned))
    assert score(log).position_rmse == pytest.approx(error.get_all_statistics()["rmse"])
    assert score(log).heading_rmse < 0.04
