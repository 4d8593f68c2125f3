"""Small symbolic operations that the filters and the solvers share."""

from __future__ import annotations

import math

import casadi as ca


def cholesky(matrix: ca.SX) -> ca.SX:
    """The lower factor, from the lower triangle. It holds NaN if the matrix is indefinite."""
    return ca.chol(ca.tril2symm(ca.tril(ca.densify(matrix)))).T


def solve_lower(lower: ca.SX, right: ca.SX) -> ca.SX:
    """lower⁻¹ · right, by substitution."""
    return ca.solve(lower, right)


def inverse(matrix: ca.SX) -> ca.SX:
    """The inverse of a positive definite matrix. It is not finite for any other."""
    root = solve_lower(cholesky(matrix), ca.SX.eye(matrix.size1()))
    return root.T @ root


def is_finite(values: ca.SX) -> ca.SX:
    """1 or 0 for each value."""
    return ca.fabs(values) < math.inf


def all_finite(*matrices: ca.SX) -> ca.SX:
    return ca.logic_all(is_finite(ca.densify(ca.veccat(*matrices))))


def only_if(condition: ca.SX, values: ca.SX) -> ca.SX:
    """`values` or zeros. Unlike a product with 0, this also hides a NaN."""
    return ca.if_else(condition, values, 0)


def wrapped(values: ca.SX, angles: tuple[int, ...]) -> ca.SX:
    """A copy with the rows in `angles` brought into [−π, π)."""
    result = ca.SX(values)
    for row in angles:
        result[row, :] -= math.tau * ca.floor(result[row, :] / math.tau + 0.5)
    return result
