import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear
from support import models
from support.models import CART_INPUT, CART_Q, CART_R, CONES, cart, cart_run, wrap

from betamhe_ros.estimation import BetaMHE, Model

PRIOR = np.eye(3) * 1e-3


def on_cart(run, **options):
    options = {"horizon": 5, "max_observations": 3} | options
    return run.through(BetaMHE(cart(), run.start, PRIOR, **options))


@pytest.mark.parametrize("horizon", [40, 25, 8])
def test_the_window_is_the_rauch_tung_striebel_smoother(horizon):
    from filterpy.kalman import KalmanFilter

    _, _, measurements = models.linear_data(25)
    ours = BetaMHE(models.linear(), models.MEAN, models.COVARIANCE, beta=0, horizon=horizon)
    windows = [ours.step(y, 0.0).window for y in measurements]
    assert [len(window) for window in windows] == [min(t, horizon) + 1 for t in range(1, 26)]

    theirs = KalmanFilter(3, 2)
    theirs.x = models.MEAN
    theirs.P = models.COVARIANCE
    theirs.F = models.A
    theirs.H = models.C
    theirs.Q = models.Q
    theirs.R = models.R
    means, covariances, _, _ = theirs.batch_filter(measurements)
    smoothed = theirs.rts_smoother(
        np.array([models.MEAN, *means]), np.array([models.COVARIANCE, *covariances])
    )[0]
    assert_allclose(windows[-1], smoothed[-len(windows[-1]) :], atol=1e-9)


@pytest.mark.parametrize("loss", ["component", "joint"])
@pytest.mark.parametrize(("beta", "outliers"), [(0, 0), (0, 0.05), (0.1, 0.2), (1e-3, 0.05)])
def test_gauss_newton_matches_ipopt(loss, beta, outliers):
    run = cart_run(40, outliers, seen=(0, 2, 3, 3, 5, 7))
    fast, reference = (
        on_cart(run, beta=beta, loss=loss, solver=solver, max_observations=7)
        for solver in ("gauss-newton", "ipopt")
    )
    for ours, theirs in zip(fast, reference, strict=True):
        assert (ours.message, theirs.message) == ("", "")
        assert_allclose(ours.window, theirs.window, rtol=0, atol=1e-6)


@pytest.mark.parametrize("loss", ["component", "joint"])
def test_the_window_minimizes_the_cost_from_the_estimate_published_a_horizon_ago(loss):
    run = cart_run(12, 0.2, seen=(2, 3), seed=3)
    estimates = on_cart(run, horizon=3, loss=loss)
    arrival = estimates[-4]

    def cost(states):
        total = models.quadratic(wrap(states[0] - arrival.mean), arrival.covariance)
        for i in (-3, -2, -1):
            total += models.quadratic(
                wrap(states[i] - models.drive(states[i - 1], CART_INPUT)), CART_Q
            )
            errors = run.measurements[i] - np.array(models.sight(states[i], run.cones[i].T)).T
            errors[:, 1] = wrap(errors[:, 1])
            total += models.loss_of(errors.ravel(), np.kron(np.eye(len(errors)), CART_R), 0.1, loss)
        return total

    window = estimates[-1].window
    assert_allclose(window, models.minimize(cost, window + 3e-4, 1e-5), rtol=0, atol=1e-7)


def test_outliers_ruin_plain_mhe_but_lose_their_weight_under_beta():
    run = cart_run(150, 0.1)
    robust = on_cart(run)
    plain = on_cart(run, beta=0)
    assert run.error(robust) < 0.025
    assert run.error(plain) > 1
    weights = np.array([estimate.weights for estimate in robust])
    y = np.array(run.measurements)
    assert (weights[y == 20] == 0).all()
    assert weights[y != 20].mean() > 0.9


def test_one_outlier_silences_the_whole_step_under_the_joint_loss():
    run = cart_run(1)
    run.measurements[0][1, 0] = 20
    assert (on_cart(run, loss="joint")[0].weights == 0).all()


def test_a_weight_halves_at_3_7_standard_deviations():
    model = Model(lambda x: x, lambda x: x, 1e-12, 4.0)
    assert BetaMHE(model, 0, 1e-12).step(2 * 3.723).weights == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("arrival_cost", ["ekf", "ukf"])
@pytest.mark.parametrize("loss", ["component", "joint"])
def test_a_measurement_with_no_weight_is_as_good_as_none(loss, arrival_cost):
    absurd, absent = (
        BetaMHE(cart(), [0, 0, 0], PRIOR, loss=loss, arrival_cost=arrival_cost).step(
            y, CART_INPUT, parameters=CONES[0]
        )
        for y in ([20, 2.0], None)
    )
    assert_allclose(absurd.mean, absent.mean, atol=1e-12)
    assert_allclose(absurd.covariance, absent.covariance, atol=1e-15)
    assert np.trace(absurd.covariance) > np.trace(PRIOR)


def test_plain_mhe_converges_even_when_half_of_the_ranges_are_outliers():
    estimates = on_cart(cart_run(200, 0.5), beta=0)
    assert [estimate.message for estimate in estimates] == [""] * 200
    assert max(np.abs(estimate.mean).max() for estimate in estimates) < 30


@pytest.mark.parametrize("solver", ["gauss-newton", "ipopt"])
def test_utm_coordinates_change_nothing(solver):
    origin = (5e5, 9e6)
    near, far = (on_cart(cart_run(40, 0.1, origin=o), solver=solver) for o in ((0, 0), origin))
    for here, there in zip(near, far, strict=True):
        assert there.message == ""
        assert_allclose(there.mean - [*origin, 0], here.mean, atol=1e-6)


def test_a_solve_takes_few_iterations_whatever_the_loss():
    run = cart_run(100)
    plain, robust = (np.mean([e.iterations for e in on_cart(run, beta=b)]) for b in (0, 0.1))
    assert robust < min(4, 1.3 * plain)


@pytest.mark.parametrize("offset", [0.1, 0.25])
def test_the_error_decays_from_a_wrong_start(offset):
    run = cart_run(60, 0.05)

    def means(start):
        estimates = run.through(BetaMHE(cart(), start, PRIOR, horizon=5, max_observations=3))
        return np.array([estimate.mean[:2] for estimate in estimates])

    wrong = means(run.start + offset * np.array([0.8, -0.6, 0]))
    left = np.linalg.norm(wrong - means(run.start), axis=1)
    assert left[0] > left[10] > left[30] > left[-1]
    assert left[-1] < offset / 1000
    assert np.linalg.norm(wrong[-1] - run.states[-1, :2]) < 0.04


@pytest.mark.parametrize(("sigmas", "recovers"), [(5, True), (10, True), (20, False)])
def test_how_far_a_start_may_be_wrong_at_the_default_beta(sigmas, recovers):
    model = Model(lambda x: x, lambda x: x, 0.01, 1.0)
    estimator = BetaMHE(model, sigmas, sigmas**2)
    last = [estimator.step(y) for y in np.random.default_rng(0).normal(size=50)][-1]
    assert (abs(last.mean[0]) < 1) == recovers
    assert (last.weights > 0.5) == recovers


def test_an_active_bound_gives_the_bounded_least_squares_solution():
    model = Model(lambda x: 0.9 * x, lambda x: x, 1.0, 1.0, lower=0, upper=2)
    measurements = [1.0, -4.0, 1.5, 6.0, 0.5]
    estimator = BetaMHE(model, 1.0, 1.0, beta=0, horizon=8)
    window = [estimator.step(y) for y in measurements][-1].window[:, 0]
    rows = np.vstack([np.eye(6) - 0.9 * np.eye(6, k=-1), np.eye(6)[1:]])
    expected = lsq_linear(rows, [1, 0, 0, 0, 0, 0, *measurements], (0, 2), "bvls").x
    assert (expected.min(), expected.max()) == (0, 2)
    assert_allclose(window, expected, atol=1e-7)
    assert window.min() >= 0
    assert window.max() <= 2


def test_a_model_may_be_undefined_outside_its_bounds():
    model = Model(lambda x: ca.sqrt(x), lambda x: ca.log(x), 0.1, 0.01, lower=0.01)
    estimator = BetaMHE(model, 1.0, 1.0, beta=0, horizon=4)
    estimates = [estimator.step(y) for y in (0.0, -3.0, -9.0, 0.0)]
    assert all(estimate.ok for estimate in estimates)
    assert estimates[2].mean == pytest.approx(0.01)


def test_nothing_is_built_after_construction(monkeypatch):
    run = cart_run(30, seen=(0, 1, 4, 7))
    estimator = BetaMHE(cart(), run.start, PRIOR, horizon=5, max_observations=7)
    monkeypatch.setattr(ca.Function, "__init__", lambda *_: pytest.fail("built a function"))
    estimator.reset(run.start, PRIOR)
    assert run.error(run.through(estimator)) < 0.04
    BetaMHE(cart(), run.start, PRIOR, horizon=5, max_observations=7, beta=0.3)


def far_from_its_prediction():
    """A state that may have gone anywhere, and is measured 50 standard deviations away."""
    model = Model(lambda x: x, lambda x: x, Q=[[100.0]], R=[[0.01]])
    return BetaMHE(model, [0.0], [[1.0]], beta=0.1)


def test_a_guess_leads_the_solver_to_a_minimum_that_the_prediction_is_too_far_from():
    assert far_from_its_prediction().step([5.0]).mean == pytest.approx([0.0], abs=1e-6)
    estimate = far_from_its_prediction().step([5.0], guess=[4.9])
    assert estimate.mean == pytest.approx([5.0 * 101 / 101.01], abs=1e-4)
    assert estimate.weights.item() == pytest.approx(1.0, abs=1e-3)


def test_a_guess_is_no_measurement():
    _, _, measurements = models.linear_data(10)
    plain, guided = (BetaMHE(models.linear(), models.MEAN, models.COVARIANCE, beta=0) for _ in "ab")
    for y in measurements:
        ours = guided.step(y, 0.0, guess=[30.0, -7.0, 2.0])
        expected = plain.step(y, 0.0)
        assert_allclose(ours.window, expected.window, atol=1e-8)
        assert_allclose(ours.covariance, expected.covariance, atol=1e-12)


@pytest.mark.parametrize("guess", [[np.nan], [1.0, 2.0]])
def test_a_bad_guess_is_refused_before_anything_changes(guess):
    ours = far_from_its_prediction()
    with pytest.raises(ValueError, match="guess"):
        ours.step([0.1], guess=guess)
    assert_allclose(ours.step([0.1]).window, far_from_its_prediction().step([0.1]).window)
