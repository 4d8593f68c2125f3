"""How a pose's uncertainty moves and is corrected, against sampling and the Kalman equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from betamhe_ros.localization.hypotheses.estimators import Estimators
from betamhe_ros.localization.vehicle_model import pose_rows
from betamhe_ros.registration.gaussian import Belief, Step
from betamhe_ros.registration.geometry import Pose, wrap
from betamhe_ros.settings import LocalizerSettings


def covariance(random, deviation):
    root = random.normal(0, deviation, (3, 3))
    return root @ root.T + 0.1 * deviation**2 * np.eye(3)


@pytest.mark.parametrize("seed", range(3))
def test_a_moved_belief_has_the_spread_of_poses_that_are_moved_one_by_one(seed):
    random = np.random.default_rng(seed)
    belief = Belief(Pose(*random.uniform(-3, 3, 3)), covariance(random, 0.01))
    step = Step(Pose(*random.uniform(-2, 2, 3)), covariance(random, 0.01))
    starts, steps = (random.multivariate_normal(*each, 100_000) for each in (belief, step))
    ends = starts[:, :2] @ (1, 1j) + np.exp(1j * starts[:, 2]) * (steps[:, :2] @ (1, 1j))
    moved = belief.moved(step)
    errors = np.c_[ends.real, ends.imag, starts[:, 2] + steps[:, 2]] - moved.pose
    errors[:, 2] = wrap(errors[:, 2])
    white = np.linalg.solve(np.linalg.cholesky(moved.covariance), errors.T)
    assert_allclose(white @ white.T / len(errors), np.eye(3), atol=0.02)


@pytest.mark.parametrize("open_directions", [0, 1])
@pytest.mark.parametrize("estimator", ["mhe", "ekf", "ukf"])
def test_the_rows_of_walls_give_the_kalman_update(estimator, open_directions):
    """The fitted heading lies across ±π from the prediction, and the grid is turned."""
    random, settings = np.random.default_rng(0), LocalizerSettings(estimator=estimator)
    mean, fitted, yaw = np.array([5.0, -2.0, 3.14]), Pose(5.02, -2.01, -3.13), 0.6
    before, noise = covariance(random, 0.02), covariance(random, 0.01)
    rows, values = random.normal(0, 50, (3, 3)), random.normal(0, 1, 3)
    rows[:open_directions] = values[:open_directions] = 0

    estimators = Estimators(settings, sightings=0, walls=True)
    table = estimators.table(pose_rows(fitted, yaw, np.c_[rows, values].tolist(), settings))
    ours = estimators.take()
    ours.reset(mean, before)
    estimate = ours.step(table[:, :2], Pose(), parameters=table[:, 2:], Q=noise)

    cos, sin = np.cos(yaw), np.sin(yaw)
    H, P = rows @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]], before + noise
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.eye(3))
    expected = mean + K @ (values - H @ wrap(mean - fitted))
    assert_allclose(wrap(estimate.mean - expected), 0, atol=1e-7)
    assert_allclose(estimate.covariance, P - K @ H @ P, atol=1e-10)
