import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import models

from betamhe_ros.estimation import BetaMHE, InputError, Model

Q = np.diag([0.05, 0.1])
R = np.array([[0.3, 0.1], [0.1, 0.2]])
MEAN = np.array([0.4, 0.8])
MEASUREMENTS = np.array([[0.9, 0.2], [1.4, -0.3], [0.2, 0.9]])


def motion(x):
    return [x[0] + 0.3 * x[1], 0.9 * x[1] - 0.2 * x[0] ** 2]


def measurement(x):
    return [x[0] + 0.1 * x[1] ** 2, x[0] * x[1]]


BENT = Model(motion, measurement, Q, R)


@pytest.mark.parametrize(("beta", "loss"), [(0, "joint"), (0.2, "joint"), (0.2, "component")])
@pytest.mark.parametrize("horizon", [3, 6])
def test_influence_is_the_derivative_of_the_contaminated_solution(beta, loss, horizon):
    z = np.array([2.0, -0.5])
    estimator = BetaMHE(BENT, MEAN, np.eye(2), beta=beta, loss=loss, horizon=horizon)
    window = [estimator.step(y) for y in MEASUREMENTS][-1].window

    def solution(share):
        def cost(states):
            total = models.quadratic(states[0] - MEAN, np.eye(2))
            for before, x, y in zip(states, states[1:], MEASUREMENTS, strict=False):
                total += models.quadratic(x - motion(before), Q)
                total += (1 - share) * models.loss_of(y - measurement(x), R, beta, loss)
                total += share * models.loss_of(z - measurement(x), R, beta, loss)
            return total

        return models.minimize(cost, window)

    expected = (solution(1e-4) - solution(-1e-4)) / 2e-4
    assert np.abs(expected).max() > 0.1
    assert_allclose(estimator.influence(z), expected, atol=1e-4)


def solved(beta, loss="component", seed=0):
    _, inputs, measurements = models.linear_data(6, seed)
    measurements[-2, 0] = np.nan
    estimator = BetaMHE(
        models.linear(), models.MEAN, models.COVARIANCE, beta=beta, loss=loss, horizon=4
    )
    for y, u in zip(measurements, inputs, strict=True):
        estimator.step(y, u)
    return estimator


@given(
    st.floats(1e-3, 0.9),
    st.sampled_from(["component", "joint"]),
    st.integers(0, 100),
    st.tuples(st.floats(-30, 30), st.floats(-30, 30)),
)
def test_influence_never_exceeds_the_bound(beta, loss, seed, z):
    estimator = solved(beta, loss, seed)
    assert np.linalg.norm(estimator.influence(z)) <= estimator.gross_error_bound() < np.inf


@pytest.mark.parametrize("loss", ["component", "joint"])
def test_the_bound_equals_its_formula_with_the_steepest_slope_found_by_search(loss):
    model = Model(lambda x: 0.5 * x, lambda x: 2 * x, 0.3, 0.7)
    estimator = BetaMHE(model, 0, 2.0, beta=0.2, loss=loss, horizon=2)
    estimator.step(0.0)
    estimator.step(0.0)
    errors = np.linspace(-5, 5, 2001)
    losses = [models.loss_of([error], np.array([[0.7]]), 0.2, loss) for error in errors]
    slopes = np.gradient(losses, errors)
    bend = 2**2 * np.gradient(slopes, errors)[1000]
    differences = (np.eye(3) - 0.5 * np.eye(3, k=-1))[1:]
    hessian = differences.T @ differences / 0.3 + np.diag([1 / 2.0, bend, bend])
    expected = 2 * np.sqrt(2) * np.linalg.norm(np.linalg.inv(hessian)) * 2 * slopes.max()
    assert estimator.gross_error_bound() == pytest.approx(expected, rel=1e-3)


def test_influence_grows_without_limit_for_plain_mhe_and_levels_off_under_beta():
    plain = solved(0)
    robust = solved(0.1)
    near, far = (np.linalg.norm(plain.influence([size, 0])) for size in (1e3, 1e6))
    assert far == pytest.approx(1000 * near, rel=0.01)
    assert plain.gross_error_bound() == np.inf
    assert_allclose(robust.influence([1e3, 1e3]), robust.influence([1e6, 1e6]))


def test_a_state_held_by_a_bound_feels_no_influence():
    model = Model(lambda x: x, lambda x: x, np.eye(2), np.eye(2), lower=0)
    estimator = BetaMHE(model, [1, 1], np.eye(2), beta=0)
    estimator.step([-9, 1])
    assert_allclose(estimator.influence([4, 4]), [[0, 1], [0, 2]], atol=1e-8)


def test_the_bound_is_refused_for_a_nonlinear_model():
    with pytest.raises(InputError, match="linear models, and motion is not"):
        BetaMHE(BENT, MEAN, np.eye(2)).gross_error_bound()
