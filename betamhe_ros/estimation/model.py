"""A state-space model with additive Gaussian noise."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.errors import InputError
from betamhe_ros.estimation.checks import (
    as_array,
    as_count,
    as_covariance,
    as_shape,
    check_uncorrelated,
)
from betamhe_ros.estimation.estimate import Floats


class Model:
    """x[t] = motion(x[t−1], u) + N(0, Q), and y[t] = measurement(x[t], p) + N(0, R).

    Both functions are called once, with CasADi SX columns, and return a column or a list.
    `motion` gets u only if there are `inputs`, and `measurement` gets p only if there are
    `parameters`; each of those is a size. Q and R give the sizes of x and y.

    `state_angles` and `measurement_angles` are the indices of values that wrap at ±π. `lower`
    and `upper` bound the states: one number for all, or one each, infinite where there is none.
    `uncorrelated` lists states whose noise no Q ties to that of any other, which saves work.

    A model does not change once made. Estimators that share it share its compiled functions.
    """

    def __init__(
        self,
        motion: Callable[..., Any],
        measurement: Callable[..., Any],
        Q: ArrayLike,
        R: ArrayLike,
        *,
        inputs: int = 0,
        parameters: int = 0,
        state_angles: Iterable[int] = (),
        measurement_angles: Iterable[int] = (),
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        uncorrelated: Iterable[int] = (),
    ) -> None:
        self.Q = as_covariance("Q", Q)
        self.R = as_covariance("R", R)
        self.states = len(self.Q)
        self.values = len(self.R)  # in one observation
        self.inputs = as_count("inputs", inputs, 0)
        self.parameters = as_count("parameters", parameters, 0)
        self.state_angles = _indices("state_angles", state_angles, self.states)
        self.measurement_angles = _indices("measurement_angles", measurement_angles, self.values)
        self.uncorrelated = _indices("uncorrelated", uncorrelated, self.states)
        check_uncorrelated(self.Q, self.uncorrelated)
        self.lower = _bound("lower", lower, -np.inf, self.states)
        self.upper = _bound("upper", upper, np.inf, self.states)
        if not (self.lower < self.upper).all():
            raise InputError(f"lower ({self.lower}) must be below upper ({self.upper})")
        bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        if bounded[list(self.state_angles)].any():
            raise InputError("a state in state_angles wraps, so it can have no lower or upper")
        self.bounded = bool(bounded.any())
        for array in (self.Q, self.R, self.lower, self.upper):
            array.setflags(write=False)

        x = ca.SX.sym("x", self.states)
        u = ca.SX.sym("u", self.inputs)
        p = ca.SX.sym("p", self.parameters)
        self.motion = _trace("motion", motion, x, u, "Q", self.states)
        self.measurement = _trace("measurement", measurement, x, p, "R", self.values)


def _trace(
    name: str, function: Callable[..., Any], x: ca.SX, extra: ca.SX, noise: str, size: int
) -> ca.Function:
    """Return `function` as a CasADi function of (x, extra), even where `extra` is empty."""
    arguments = [x, extra] if extra.numel() else [x]
    try:
        result = function(*arguments)
        if isinstance(result, list | tuple | np.ndarray):
            result = ca.vertcat(*result)
        result = ca.densify(ca.SX(result))
        traced = ca.Function(name, [x, extra], [ca.vec(result)])
    except Exception as error:
        sizes = " and ".join(str(argument.numel()) for argument in arguments)
        raise InputError(f"{name} failed on CasADi symbols of size {sizes}: {error}") from error
    if not result.is_vector() or result.numel() != size:
        rows, columns = result.shape
        raise InputError(f"{name} gives {rows}×{columns} values, but {noise} is {size}×{size}")
    # float(symbol) is NaN, so math.sin and the like fail without raising anything.
    for k in range(traced.n_instructions()):
        if traced.instruction_id(k) == ca.OP_CONST and np.isnan(traced.instruction_constant(k)):
            raise InputError(f"{name} holds a NaN: use CasADi's functions in it, not math's")
    return traced


def _indices(name: str, indices: Iterable[int], size: int) -> tuple[int, ...]:
    listed = list(indices) if isinstance(indices, Iterable) else None
    if listed is None or not all(as_count(f"each of {name}", index, 0) < size for index in listed):
        raise InputError(f"{name} must list indices from 0 to {size - 1}, not {indices!r}")
    return tuple(index for index in range(size) if index in listed)


def _bound(name: str, bound: ArrayLike | None, default: float, size: int) -> Floats:
    array = as_array(name, default if bound is None else bound)
    if np.isnan(array).any():
        raise InputError(f"{name} must be numbers: use {default} for a state with no bound")
    return np.full(size, array) if array.ndim == 0 else as_shape(name, array, (size,)).copy()
