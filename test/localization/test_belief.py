"""How a pose's uncertainty moves and is corrected, against sampling and the Kalman equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from betamhe_ros.localization.propagation import Propagator
from betamhe_ros.localization.solver import Solver
from betamhe_ros.localization.vehicle_model import Control, Kind, Residual, State
from betamhe_ros.registration.gaussian import (
    Belief,
    Step,
    at_least,
    square_root_rows,
)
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


@pytest.mark.parametrize("seed", range(3))
def test_a_prediction_has_the_spread_of_vehicles_whose_wheels_err(seed):
    random = np.random.default_rng(seed)
    state = State.at(Belief(Pose(*random.uniform(-3, 3, 3)), covariance(random, 0.005)))
    step, sensitivity = Pose(0.5, 0.1, 0.3), random.normal(0, 0.5, (3, 3))
    control = Control(Step(step, covariance(random, 0.005)), sensitivity, np.zeros(3), 1.0)
    starts = random.multivariate_normal([*state.pose, 0, 0, 0], state.covariance, 100_000)
    steps = random.multivariate_normal(*control.step, len(starts)) + starts[:, 3:] @ sensitivity.T
    ends = starts[:, :2] @ (1, 1j) + np.exp(1j * starts[:, 2]) * (steps[:, :2] @ (1, 1j))
    ends = np.c_[ends.real, ends.imag, starts[:, 2] + steps[:, 2], starts[:, 3:]]
    root = np.linalg.cholesky(Propagator()(state, control).state.covariance)
    assert_allclose(np.cov(np.linalg.solve(root, ends.T)), np.eye(6), atol=0.03)


@pytest.mark.parametrize("kinds", [[Kind.LINEAR], list(Kind)])
@pytest.mark.parametrize("open_directions", [0, 1])
@pytest.mark.parametrize("estimator", ["mhe", "ekf", "ukf"])
def test_the_rows_of_walls_give_the_kalman_update(estimator, open_directions, kinds):
    """The fitted heading lies across ±π from the prediction."""
    random, settings = np.random.default_rng(0), LocalizerSettings(estimator=estimator)
    before = State.at(Belief(Pose(5.0, -2.0, 3.14), covariance(random, 0.02)))
    control = Control(Step(Pose(), covariance(random, 0.01)), np.zeros((3, 3)), np.zeros(3), 0.1)
    H, values, fitted = random.normal(0, 50, (3, 3)), random.normal(0, 1, 3), Pose(5, -2.01, -3.13)
    H[:open_directions] = values[:open_directions] = 0
    rows = np.c_[H, values].tolist()
    residuals = [Residual.linear(fitted, *rows[:2]), Residual.linear(fitted, rows[2], [0.0] * 4)]
    prior = Propagator()(before, control)
    state, _ = Solver(settings, kinds, 2).solve(prior, residuals, None, is_best=True)

    P = prior.state.belief.covariance
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.eye(3))
    expected = before.pose + K @ (values - H @ wrap(np.subtract(before.pose, fitted)))
    assert_allclose(wrap(state.pose - expected), 0, atol=1e-6)
    assert_allclose(state.belief.covariance, P - K @ H @ P, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_floor_raises_the_narrowest_direction_to_it_and_no_further(seed):
    given = covariance(np.random.default_rng(seed), 0.015)
    narrowest = np.linalg.eigvalsh(at_least(given, 0.02, 0.0)[:2, :2])[0]
    assert narrowest == pytest.approx(max(np.linalg.eigvalsh(given[:2, :2])[0], 0.02**2))


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_square_root_rows_give_back_the_information_and_the_gradient(rank):
    for given in np.random.default_rng(rank).normal(0, 30, (50, rank, 4)):
        sums = given[:, :3].T @ given
        rows = np.array(square_root_rows(sums[:, :3], sums[:, 3]))
        assert_allclose(rows[:, :3].T @ rows, sums, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_step_to_a_pose_leads_there(seed):
    start, end = (Pose(*row) for row in np.random.default_rng(seed).uniform(-3, 3, (2, 3)))
    assert_allclose(start.compose(start.step_to(end)), end)
