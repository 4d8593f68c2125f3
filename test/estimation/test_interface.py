"""What every estimator promises, whatever it is given."""

import math
from functools import partial

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from support.models import CART_INPUT, CONES, cart, cart_run

from betamhe_ros.estimation import EKF, UKF, BetaMHE, InputError, Model

KINDS = {
    "beta-mhe": partial(BetaMHE, horizon=5),
    "mhe": partial(BetaMHE, horizon=5, beta=0, loss="joint", arrival_cost="ukf"),
    "ekf": EKF,
    "gated-ekf": partial(EKF, gate=0.999),
    "ukf": UKF,
}
IPOPT = partial(BetaMHE, horizon=3, solver="ipopt")
PRIOR = np.eye(3) * 1e-3
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
GOOD = {"y": [[2.9, -1.2], [4.4, -0.4]], "u": CART_INPUT, "parameters": CONES[:2]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": [[1, 2], [2, 1]]}, "Q must be positive definite"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q must be symmetric"),
        ({"Q": [1, 1]}, "Q must be a square matrix"),
        ({"Q": np.eye(3)}, "motion gives 2×1 values, but Q is 3×3"),
        ({"R": 0}, "R must be positive definite"),
        ({"R": np.nan}, "R must be finite"),
        ({"R": "one"}, "R must be an array of numbers"),
        ({"R": np.eye(2)}, "measurement gives 1×1 values, but R is 2×2"),
        ({"measurement": lambda x: x[2]}, "measurement failed on CasADi symbols of size 2"),
        ({"measurement": lambda x: math.sin(x[0])}, "measurement (holds a NaN|failed)"),
        ({"motion": lambda x, u: x}, "motion failed"),
        ({"motion": lambda x: x * ca.SX.sym("free")}, "motion failed"),
        ({"inputs": -1}, "inputs must be a whole number"),
        ({"state_angles": [2]}, "state_angles must list indices from 0 to 1"),
        ({"state_angles": np.array([False, True])}, "each of state_angles must be a whole"),
        ({"measurement_angles": 0}, "measurement_angles must list indices"),
        ({"Q": [[1, 0.5], [0.5, 1]], "uncorrelated": [1]}, "Q ties state 1 to another"),
        ({"uncorrelated": [2]}, "uncorrelated must list indices from 0 to 1"),
        ({"lower": [0, 0, 0]}, r"lower must have shape \(2,\)"),
        ({"lower": [0, None]}, "lower must be numbers: use -inf"),
        ({"lower": 1, "upper": 1}, "lower .* must be below upper"),
        ({"lower": 0, "state_angles": [1]}, "state_angles wraps"),
    ],
)
def test_a_bad_model_is_refused_by_name(change, message):
    good = {"motion": lambda x: [x[0], x[1]], "measurement": lambda x: x[0], "Q": np.eye(2), "R": 1}
    with pytest.raises(InputError, match=message):
        Model(**good | change)


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        (BetaMHE, {"model": "cart"}, "model must be a Model"),
        (BetaMHE, {"mean": [0, 0]}, r"mean must have shape \(3,\), not \(2,\)"),
        (BetaMHE, {"mean": [0, 0, np.inf]}, "mean must be finite"),
        (BetaMHE, {"beta": 1}, r"beta must be a number in \[0, 1\)"),
        (BetaMHE, {"beta": -0.1}, "beta must"),
        (BetaMHE, {"beta": np.nan}, "beta must"),
        (BetaMHE, {"horizon": 0}, "horizon must be a whole number of at least 1"),
        (BetaMHE, {"horizon": 2.5}, "horizon must"),
        (BetaMHE, {"loss": "huber"}, "loss must be one of component, joint"),
        (BetaMHE, {"arrival_cost": "pf"}, "arrival_cost must be one of"),
        (BetaMHE, {"solver": "sqp"}, "solver must be one of"),
        (BetaMHE, {"tolerance": 0}, "tolerance must"),
        (EKF, {"gate": 9.21}, r"gate must be a number in \(0, 1\)"),
        (EKF, {"covariance": -PRIOR}, "covariance must be positive definite"),
        (UKF, {"covariance": np.ones(3)}, r"covariance must have shape \(3, 3\)"),
        (UKF, {"max_observations": 0}, "max_observations must"),
    ],
)
def test_a_bad_setting_is_refused_by_name(kind, change, message):
    with pytest.raises(InputError, match=message):
        kind(**{"model": cart(), "mean": [0, 0, 0], "covariance": PRIOR} | change)


@pytest.mark.parametrize("kind", [KINDS["beta-mhe"], EKF])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [1, 2, 3]}, r"y must have shape \(2,\) or \(k, 2\), not \(3,\)"),
        ({"y": [[1, 2], [3]]}, "y must be an array of numbers"),
        ({"y": np.ones((4, 2))}, "y holds 4 observations, but max_observations is 3"),
        ({"u": None}, "u is needed"),
        ({"u": 1.0}, r"u must have shape \(2,\)"),
        ({"u": [np.nan, 0]}, "u must be finite"),
        ({"parameters": None}, "parameters is needed"),
        ({"parameters": CONES[0]}, r"parameters must have shape \(2, 2\)"),
        ({"parameters": CONES[:2] * np.inf}, "parameters must be finite"),
        ({"Q": np.eye(2)}, r"Q must have shape \(3, 3\)"),
        ({"Q": np.diag([1, 0, 1])}, "Q must be positive definite"),
        ({"Q": np.diag([1, 1, -1])}, "Q must be positive definite"),
        ({"Q": np.diag([1, 1, np.inf])}, "Q must be finite"),
        ({"Q": np.eye(3) + np.eye(3, k=1) / 2}, "Q must be symmetric"),
        ({"Q": np.eye(3) + np.diag([np.nan, 0], k=-1)}, "Q must be finite"),
    ],
)
def test_a_bad_step_is_refused_by_name_and_changes_nothing(kind, change, message):
    troubled, calm = (kind(cart(), [0, 0, 0], PRIOR, max_observations=3) for _ in range(2))
    with pytest.raises(InputError, match=message):
        troubled.step(**GOOD | change)
    assert_array_equal(troubled.step(**GOOD).window, calm.step(**GOOD).window)


@pytest.mark.parametrize("kind", [*KINDS.values(), IPOPT])
def test_to_call_a_state_uncorrelated_changes_no_estimate_and_refuses_a_q_that_ties_it(kind):
    Q = np.array([[2.0, 1.0, 0.0], [1.0, 2.0, 0.0], [0.0, 0.0, 1.0]]) / 100
    parts = lambda x: [x[0] + x[2], ca.sin(x[1]), x[2]], lambda x: x[0] * x[1], np.eye(3), 0.01
    plain, told = (kind(Model(*parts, uncorrelated=i), [1, 1, 0], PRIOR) for i in ((), (2,)))
    for y in (0.9, 0.7, 5.0, 0.8, 0.6, 0.7):
        expected = plain.step(y, Q=Q)
        found = told.step(y, Q=Q)
        assert_allclose(found.window, expected.window, atol=1e-7)
        assert_allclose(found.covariance, expected.covariance, atol=1e-9)
    for tie, message in (1e-3, "Q ties state 2 to another"), (np.nan, "Q must be finite"):
        Q[[0, 2], [2, 0]] = tie
        with pytest.raises(InputError, match=message):
            told.step(0.5, Q=Q)


def test_arguments_that_the_model_has_no_use_for_are_refused():
    model = Model(lambda x: x, lambda x: x, 1, 1, lower=0)
    with pytest.raises(InputError, match=r"mean .* must lie between"):
        EKF(model, -1, 1)
    with pytest.raises(InputError, match="u was given"):
        EKF(model, 0, 1).step(1, 1)
    with pytest.raises(InputError, match="parameters were given"):
        EKF(model, 0, 1).step(1, parameters=1)


@every_kind
def test_every_way_to_say_that_nothing_was_measured_agrees(kind):
    def step(y, cones=None):
        estimator = kind(cart(), [0, 0, 0], PRIOR, max_observations=3)
        return estimator.step(y, CART_INPUT, parameters=cones)

    for y, cones in ([], []), (np.empty((0, 2)), None), ([np.nan, np.inf], CONES[0]):
        estimate = step(y, cones)
        assert estimate.ok
        assert_array_equal(estimate.weights, np.zeros(np.shape(y)), strict=True)
        assert_array_equal(estimate.covariance, step(None).covariance)
        assert_array_equal(estimate.mean, step(None).mean)


@every_kind
def test_spare_room_and_a_reset_change_no_estimate(kind):
    run = cart_run(25, seen=(0, 1, 2, 3))
    roomy = kind(cart(), [1, 1, 1], np.eye(3), max_observations=7)
    cart_run(9, seen=(7,)).through(roomy)
    roomy.reset(run.start, PRIOR)
    snug = kind(cart(), run.start, PRIOR, max_observations=3)
    for ours, theirs in zip(run.through(roomy), run.through(snug), strict=True):
        assert_allclose(ours.window, theirs.window, atol=1e-12)
        assert_array_equal(ours.window[-1], ours.mean)
        assert np.abs(ours.window[:, 2]).max() <= np.pi


@pytest.mark.parametrize("kind", [*KINDS.values(), IPOPT], ids=[*KINDS, "ipopt"])
def test_a_failed_solve_gives_the_prediction_and_says_so(kind):
    model = Model(lambda x: x + 1, lambda x, p: ca.sqrt(x - p), 0.01, 1, parameters=1)
    failing = kind(model, 4, 0.01)
    blind = kind(model, 4, 0.01)
    failed = failing.step(2, parameters=99)
    predicted = blind.step(None)
    assert not failed.ok
    assert failed.message
    assert (failed.mean, failed.weights) == (pytest.approx(5), 0)
    assert_allclose(failed.covariance, predicted.covariance)
    after = failing.step(3, parameters=0)
    assert after.ok
    assert_allclose(after.mean, blind.step(3, parameters=0).mean)


@every_kind
def test_a_failed_prediction_keeps_the_last_estimate(kind):
    estimator = kind(Model(lambda x, u: x / u, lambda x: x, 1, 1, inputs=1), 4, 1)
    last = estimator.step(4, 1)
    failed = estimator.step(4, 0)
    assert (failed.ok, failed.mean, failed.covariance) == (False, last.mean, last.covariance)
    assert "motion model" in failed.message
    assert estimator.step(2, 2).ok


finite = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-5, 5)
steps = st.integers(0, 3).flatmap(
    lambda count: st.tuples(
        arrays(float, (count, 2), elements=st.floats() | st.floats(-5, 5)),
        arrays(float, 2, elements=finite),
        arrays(float, (count, 2), elements=finite),
    )
)


@every_kind
@given(st.lists(steps, min_size=1, max_size=7))
def test_no_numbers_give_a_nan_or_an_indefinite_covariance(kind, steps):
    estimator = kind(cart(), [0, 0, 0], PRIOR, max_observations=3)
    for y, u, cones in steps:
        estimate = estimator.step(y, u, parameters=cones)
        assert np.isfinite(estimate.window).all()
        assert ((estimate.weights >= 0) & (estimate.weights <= 1)).all()
        assert_array_equal(estimate.covariance, estimate.covariance.T)
        assert np.isfinite(np.linalg.cholesky(estimate.covariance)).all()
