"""Small symbolic operations that the filters and the solvers share."""

from __future__ import annotations

import math

import casadi as ca


def symmetric(matrix: ca.SX) -> ca.SX:
    """Return the matrix with its lower triangle mirrored into the upper one."""
    return ca.tril2symm(ca.tril(ca.densify(matrix)))


def cholesky(matrix: ca.SX) -> ca.SX:
    """Return the lower Cholesky factor, which holds NaN if the matrix is indefinite."""
    return ca.chol(symmetric(matrix)).T


def solve_triangular(triangle: ca.SX, values: ca.SX) -> ca.SX:
    """Solve by substitution, with only one division for each row, since divisions are slow."""
    size = triangle.size1()
    solved = ca.SX(*values.shape)
    rows = range(size) if triangle.is_tril() else reversed(range(size))
    for row in rows:
        solved[row, :] = (values[row, :] - triangle[row, :] @ solved) * (1 / triangle[row, row])
    return solved


def inverse(matrix: ca.SX) -> ca.SX:
    """Invert a positive definite matrix. The result is not finite for any other."""
    root = solve_triangular(cholesky(matrix), ca.SX.eye(matrix.size1()))
    return root.T @ root


def is_finite(values: ca.SX) -> ca.SX:
    """Return 1 for each value that is finite, and 0 for the others."""
    return ca.fabs(values) < math.inf


def all_finite(*matrices: ca.SX) -> ca.SX:
    values = ca.veccat(*matrices)
    return is_finite(ca.sum1(values * (0.5 / values.numel())))  # a sum that cannot overflow


def only_if(condition: ca.SX, values: ca.SX) -> ca.SX:
    """Return `values` if `condition` holds, and else zeros.

    Unlike a product with 0, this also hides a NaN.
    """
    return ca.if_else(condition, values, 0)


def sealed(values: ca.SX) -> ca.SX:
    """Return the values with any `only_if` in them sealed off. Do not differentiate the result.

    CasADi carries such a condition into every product that it meets, which would make a third
    of a solve's operations tests of the same few flags.
    """
    return ca.copysign(values, values)


def wrapped(values: ca.SX, angles: tuple[int, ...]) -> ca.SX:
    """Return a copy with the rows in `angles` brought into [−π, π)."""
    result = ca.SX(values)
    for row in angles:
        result[row, :] -= math.tau * ca.floor(result[row, :] / math.tau + 0.5)
    return result
