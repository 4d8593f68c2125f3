"""How a pose's uncertainty moves and is corrected, against sampling and the Kalman equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from betamhe_ros.localization.factors import FactorKind, PoseFactor
from betamhe_ros.localization.propagation import Propagator
from betamhe_ros.localization.solver import Solver
from betamhe_ros.localization.vehicle_model import WHEEL_ERROR_DRIFT, Control, State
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
def test_a_prediction_has_the_covariance_that_finite_differences_give(seed):
    random = np.random.default_rng(seed)
    state = State.at(Belief(Pose(*random.uniform(-3, 3, 3)), covariance(random, 0.05)))
    step = Step(Pose(0.5, 0.1, 0.3), covariance(random, 0.05))
    sensitivity = random.normal(0, 0.5, (3, 3))
    control = Control(step, sensitivity, np.zeros(3), seconds=1.0)

    def moved(values):
        pose, wheel_errors, step_error = np.split(values, 3)
        driven = step.pose + sensitivity @ wheel_errors + step_error
        return np.r_[Pose(*pose).compose(Pose(*driven)), wheel_errors]

    at = np.r_[state.pose, np.zeros(6)]
    jacobian = np.transpose([wrap(moved(at + h) - moved(at - h)) / 2e-5 for h in 1e-5 * np.eye(9)])
    expected = jacobian @ block_diag(state.covariance, step.noise) @ jacobian.T
    drift = WHEEL_ERROR_DRIFT**2 * (1 + abs(step.pose.position) ** 4, 1, 1)
    expected += np.diag(np.r_[0, 0, 0, drift])
    prior = Propagator()(state, control)
    assert_allclose(prior.state.pose, moved(at)[:3], atol=1e-12)
    assert_allclose(prior.state.covariance, expected, atol=1e-10)


@pytest.mark.parametrize("kinds", [[FactorKind.POSE], list(FactorKind)])
@pytest.mark.parametrize("open_directions", [0, 1])
@pytest.mark.parametrize("estimator", ["mhe", "ekf", "ukf"])
def test_the_rows_of_walls_give_the_kalman_update(estimator, open_directions, kinds):
    """The fitted heading lies across ±π from the prediction."""
    random, settings = np.random.default_rng(0), LocalizerSettings(estimator=estimator)
    before = State.at(Belief(Pose(5.0, -2.0, 3.14), covariance(random, 0.02)))
    control = Control(Step(Pose(), covariance(random, 0.01)), np.zeros((3, 3)), np.zeros(3), 0.1)
    H, values, fitted = random.normal(0, 50, (3, 3)), random.normal(0, 1, 3), Pose(5, -2.01, -3.13)
    H[:open_directions] = values[:open_directions] = 0
    factors = PoseFactor.of_rows(fitted, np.c_[H, values].tolist())
    prior = Propagator()(before, control)
    state, _ = Solver(settings, kinds, 2).solve(prior, factors, None, is_best=True)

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
