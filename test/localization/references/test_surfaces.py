"""The fit of returns to walls, against SciPy's minimum of the same cost."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize

from betamhe_ros.localization.references import surfaces
from betamhe_ros.registration.geometry import Pose

BETA, NOISE = 0.1, 0.02
TRUTH = np.array([4.0, 3.0, 0.7])
MEAN, PRIOR = np.add(TRUTH, (0.02, -0.01, 0.004)), np.diag([400.0, 900.0, 5000.0])
# Walls by a point on them and their normal, and a post, which has no normal
ROOM = [(1 + 3j, 1), (4 + 7j, 1j), (7 + 2j, np.exp(-0.5j)), (4.5 + 1j, 0)]


def laid_out(things):
    """Each thing owns the cells around its point, where twelve returns lie on it."""
    random, table = np.random.default_rng(0), surfaces.Surfaces((90, 90), 0.1, len(things))
    table.index[:], seen = surfaces.NOTHING, []
    for entry, (point, normal) in enumerate(things, 2):
        row, column = round(point.imag / 0.1), round(point.real / 0.1)
        table.index[row - 9 : row + 9, column - 9 : column + 9] = entry
        table.points[entry], table.axes[entry] = point, np.conj(normal or 1)
        table.roundness[entry] = not normal
        seen.append(point + 1j * normal * np.linspace(-0.5, 0.5, 12))
        seen[-1][:2] += 0.15 * normal  # goods
    noise = random.normal(0, NOISE, (12 * len(things), 2)) @ (1, 1j)
    points = (np.concatenate(seen) + noise - complex(*TRUTH[:2])) * np.exp(-1j * TRUTH[2])
    shares = random.uniform(0.2, 1.0, len(points))
    return table, surfaces.Samples(points, np.full(len(points), NOISE**2), shares)


def residuals(pose, things, samples):
    """In standard deviations: the distance from a wall, or both coordinates from a post."""
    points, normals = np.repeat(things, 12, axis=0).T
    errors = complex(*pose[:2]) + np.exp(1j * pose[2]) * samples.points - points
    return np.where(normals == 0, errors, (errors * normals.conj()).real) / NOISE


def cost(pose, things, samples):
    squared = np.abs(residuals(pose, things, samples)) ** 2
    return samples.shares @ -np.exp(-BETA * squared / 2) / BETA


def fitted(things):
    table, samples = laid_out(things)
    return samples, surfaces.fit(table, samples, MEAN[None], MEAN[None], PRIOR, [0.0] * 40)


def test_the_fit_is_the_minimum_of_the_beta_cost_and_the_prior():
    samples, fits = fitted(ROOM)
    best = minimize(
        lambda pose: cost(pose, ROOM, samples) + (pose - MEAN) @ PRIOR @ (pose - MEAN) / 2,
        MEAN, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12},
    )  # fmt: skip
    assert_allclose(fits.poses[0], best.x, atol=1e-6)
    assert_allclose(fits.poses[0], TRUTH, atol=0.015)


def linearized(things):
    """The information and the gradient at `MEAN`."""
    sums, _ = surfaces.linearized(*laid_out(things), Pose(*MEAN), surfaces.soft)
    return sums[:, :3], sums[:, 3]


def numeric_information(pose, things, samples):
    at = residuals(pose, things, samples)
    slopes = np.array([residuals(pose + d, things, samples) - at for d in 1e-7 * np.eye(3)]) / 1e-7
    weights = samples.shares * np.exp(-BETA * np.abs(at) ** 2 / 2)
    return ((slopes * weights) @ slopes.conj().T).real


def test_its_information_is_that_of_finite_differences():
    samples, fits = fitted(ROOM)
    assert_allclose(fits.information[0], numeric_information(fits.poses[0], ROOM, samples), 1e-4)


def test_so_are_the_information_and_the_gradient_of_a_single_pass():
    walls = ROOM[:3]
    (information, gradient), (_, samples) = linearized(walls), laid_out(walls)
    assert_allclose(information, numeric_information(MEAN, walls, samples), rtol=1e-4)
    assert_allclose(gradient, -approx_fprime(MEAN, cost, 1e-8, walls, samples), rtol=1e-3)


def test_three_rows_ask_for_the_same_step_as_all_returns_and_claim_no_more():
    information, gradient = linearized(ROOM[:3])
    rows, values = np.hsplit(np.array(surfaces.reduced(information, gradient)), [3])
    assert_allclose(np.linalg.solve(rows, values[:, 0]), np.linalg.solve(information, gradient))
    kept = np.linalg.eigvals(np.linalg.solve(information, rows.T @ rows)).real
    assert (kept > 0.5).all() and (kept < 1 + 1e-9).all()


def test_they_leave_the_place_open_along_walls_that_are_nearly_parallel():
    information, gradient = linearized([(1 + 3j, 1), (7 + 4j, np.exp(0.05j))])
    rows = np.array(surfaces.reduced(information, gradient))[:, :3]
    assert (np.linalg.matrix_rank(information), np.linalg.matrix_rank(rows)) == (3, 2)
    assert np.abs(np.linalg.svd(rows)[2][-1]) == pytest.approx([0, 1, 0], abs=0.05)
