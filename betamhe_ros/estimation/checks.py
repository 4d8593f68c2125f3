"""Turns arguments into numbers and arrays, or raises an error that names the argument."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.errors import InputError
from betamhe_ros.estimation.estimate import Floats

# Allowed asymmetry, as a share of σ_i σ_j: far above rounding, far below a typing mistake.
ASYMMETRY = 1e-6


def as_array(name: str, value: ArrayLike | None) -> Floats:
    if value is None:
        raise InputError(f"{name} is needed, but was not given")
    try:
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers") from None


def as_shape(name: str, value: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    """Reshape a value. Axes of length 1 do not matter, so a column serves as a vector."""
    array = as_array(name, value)
    if array.shape == shape:
        return array
    same_but_for_ones = array.squeeze().shape == tuple(n for n in shape if n != 1)
    both_empty = array.size == 0 and 0 in shape
    if same_but_for_ones or both_empty:
        return array.reshape(shape)
    raise InputError(f"{name} must have shape {shape}, not {array.shape}")


def check_finite(name: str, array: Floats) -> None:
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise InputError(f"{name} must be finite, but holds NaN or infinity")


def as_covariance(name: str, value: ArrayLike | None, size: int | None = None) -> Floats:
    """Return a new symmetric, positive definite matrix, of `size` rows if that is given."""
    if size is None:
        array = np.atleast_2d(as_array(name, value))
        if array.shape != (len(array), len(array)) or array.size == 0:
            raise InputError(f"{name} must be a square matrix, not of shape {np.shape(array)}")
    else:
        array = as_shape(name, value, (size, size))
    check_finite(name, array)
    scale = np.sqrt(np.abs(array.diagonal()))
    if (np.abs(array - array.T) > ASYMMETRY * np.outer(scale, scale)).any():
        raise InputError(f"{name} must be symmetric")
    array = array / 2 + array.T / 2
    try:
        np.linalg.cholesky(array)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} must be positive definite") from None
    return array


def check_uncorrelated(Q: Floats, states: tuple[int, ...]) -> None:
    for state in states:
        if np.count_nonzero(Q[state]) + np.count_nonzero(Q[:, state]) > 2:
            raise InputError(f"Q ties state {state} to another, but the model has it uncorrelated")


def as_count(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def as_fraction(name: str, value: object, *, zero: bool) -> float:
    """Return a number below 1 and above 0, or also 0 itself if `zero`."""
    if isinstance(value, Real) and (0 < float(value) < 1 or (zero and value == 0)):
        return float(value)
    raise InputError(f"{name} must be a number in {'[' if zero else '('}0, 1), not {value!r}")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
