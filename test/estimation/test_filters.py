import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from support import models
from support.models import CART_INPUT, CART_Q, CART_R, CONES, cart, cart_run, drive, sight, wrap

from betamhe_ros.estimation import EKF, UKF, BetaMHE, Model

PRIOR = np.diag([0.04, 0.09, 0.02])


def sightings(x):
    return np.array(sight(x, CONES[:3].T)).T.ravel()


def jacobian(function, x):
    columns = [np.subtract(function(x + e), function(x - e)) for e in 1e-6 * np.eye(len(x))]
    return wrap(np.array(columns).T) / 2e-6


def difference(a, b):
    """Every difference in these tests is below π, so wrapping it all wraps just the angles."""
    return wrap(a - b)


def average(points, weights):
    return points[0] + weights @ difference(points, points[0])


def test_the_ekf_matches_filterpy():
    from filterpy.kalman import ExtendedKalmanFilter

    run = cart_run(40)
    theirs = ExtendedKalmanFilter(3, 6)
    theirs.x = run.start
    theirs.P = PRIOR
    theirs.Q = CART_Q
    theirs.R = np.kron(np.eye(3), CART_R)
    ours = run.through(EKF(cart(), run.start, PRIOR, max_observations=3))
    for y, estimate in zip(run.measurements, ours, strict=True):
        moved = np.array(drive(theirs.x, CART_INPUT))
        theirs.F = jacobian(lambda x: drive(x, CART_INPUT), theirs.x)
        theirs.predict()
        theirs.x = moved
        theirs.update(y.ravel(), lambda x: jacobian(sightings, x), sightings, residual=difference)
        assert_allclose(difference(estimate.mean, theirs.x), 0, atol=1e-8)
        assert_allclose(estimate.covariance, theirs.P, atol=1e-10)


def test_the_ukf_matches_filterpy():
    from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

    run = cart_run(40)
    points = MerweScaledSigmaPoints(3, alpha=1, beta=2, kappa=0)
    theirs = UnscentedKalmanFilter(
        3,
        6,
        1.0,
        sightings,
        lambda x, _: drive(x, CART_INPUT),
        points,
        x_mean_fn=average,
        z_mean_fn=average,
        residual_x=difference,
        residual_z=difference,
    )
    theirs.x = run.start
    theirs.P = PRIOR
    theirs.Q = CART_Q
    theirs.R = np.kron(np.eye(3), CART_R)
    ours = run.through(UKF(cart(), run.start, PRIOR, max_observations=3))
    for y, estimate in zip(run.measurements, ours, strict=True):
        theirs.predict()
        theirs.update(y.ravel())
        assert_allclose(difference(estimate.mean, theirs.x), 0, atol=1e-9)
        assert_allclose(estimate.covariance, theirs.P, atol=1e-11)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (EKF, {}),
        (UKF, {}),
        (BetaMHE, {"beta": 0, "horizon": 1}),
        (BetaMHE, {"beta": 0, "horizon": 1, "loss": "joint", "arrival_cost": "ukf"}),
        (BetaMHE, {"beta": 0, "horizon": 1, "solver": "ipopt"}),
        (BetaMHE, {"beta": 0, "horizon": 4}),
    ],
)
def test_a_linear_model_gives_the_kalman_filter_with_gaps_and_changing_noise(kind, options):
    from filterpy.kalman import KalmanFilter

    _, inputs, measurements = models.linear_data(30)
    measurements[np.random.default_rng(1).random(measurements.shape) < 0.3] = np.nan
    ours = kind(models.linear(), models.MEAN, models.COVARIANCE, **options)
    x = models.MEAN
    P = models.COVARIANCE
    for step, (u, y) in enumerate(zip(inputs, measurements, strict=True)):
        present = np.isfinite(y)
        noise = models.Q * (1 + step % 3)
        theirs = KalmanFilter(3, max(present.sum(), 1), 1)
        theirs.x = x
        theirs.P = P
        theirs.predict(u, models.B, models.A, noise)
        if present.any():
            theirs.update(y[present], models.R[np.ix_(present, present)], models.C[present])
        x = theirs.x
        P = theirs.P
        estimate = ours.step(y, u, Q=noise if step % 3 else None)
        assert_allclose(estimate.mean, x, atol=1e-8)
        assert_allclose(estimate.covariance, P, atol=1e-10)
        assert_allclose(estimate.weights, present)


def test_the_gate_stands_at_the_chi_squared_quantile_of_each_value():
    model = Model(lambda x: x, lambda x: x, np.eye(2), np.diag([2.0, 7.0]))
    edge = np.sqrt(chi2.ppf(0.99, 1) * np.array([4.0, 9.0]))
    estimate = EKF(model, [0, 0], np.eye(2), gate=0.99).step(edge * [0.999, -1.001])
    assert estimate.weights.tolist() == [1, 0]
    assert_allclose(estimate.mean, [0.999 * edge[0] / 2, 0])
    assert_allclose(estimate.covariance, np.diag([1.0, 2.0]))


@pytest.mark.parametrize("kind", [EKF, UKF])
def test_a_filter_clips_its_mean_to_the_bounds(kind):
    model = Model(lambda x: x, lambda x: x, np.eye(2), np.eye(2), lower=0, upper=[np.inf, 1])
    assert kind(model, [0.5, 0.5], np.eye(2)).step([-9, 9]).mean.tolist() == [0, 1]
