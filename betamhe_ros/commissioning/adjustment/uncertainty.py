"""How well a fit knows its unknowns, when errors last from one observation to the next.

The textbook covariance takes every residual for independent, and on a real drive it is several
times too narrow. Two estimates allow for that, and the larger counts: the scatter of the fit as
each stretch of the drive is left out in turn, and the textbook's widened by how long errors last.
The second covers what the first cannot see, such as a landmark that only one stretch passes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.adjustment.solver import (
    Linearization,
    NormalEquations,
    Term,
    Unknowns,
    by_term,
    linearize,
)
from betamhe_ros.registration.geometry import Floats, Indices

_MEMORY = 8.0  # s; errors are taken to last no longer. The warehouse's last about 3 s.
_FEWEST_STRETCHES = 4  # Fewer give no scatter to speak of.
_MOST_STRETCHES = 16  # Each costs a factorization.
_COLUMNS_AT_ONCE = 128  # of the covariance, which bounds the memory on a large site


def deviations(
    terms: Sequence[Term], unknowns: Unknowns, linear: Linearization, wanted: Indices
) -> Floats:
    """The standard deviation of each `wanted` unknown, given the values of the held ones."""
    scatter = np.sqrt(_jackknife_variances(terms, unknowns, linear, wanted))
    return np.maximum(widened_deviations(terms, unknowns, linear, wanted), scatter)


def widened_deviations(
    terms: Sequence[Term], unknowns: Unknowns, linear: Linearization, wanted: Indices
) -> Floats:
    """The second estimate alone, for a drive of which no stretch can be left out."""
    return np.sqrt(_textbook_variances(linear, unknowns, wanted) * _repetition(terms, linear))


def inherited_deviations(unknowns: Unknowns, linear: Linearization, held: Indices) -> Floats:
    """How far each unknown is off because the `held` ones may be off by their prior sigmas."""
    coupling = (linear.jacobian.T @ linear.jacobian[:, held]).toarray()
    shifts = NormalEquations(linear.jacobian, unknowns).solve(
        coupling * unknowns.prior_sigmas[held]
    )
    return np.linalg.norm(shifts, axis=1)


def shift_without(terms: Sequence[Term], unknowns: Unknowns, start: float, end: float) -> Floats:
    """How the unknowns would change if the observations between two times were left out."""
    times = _row_times(terms)
    return -_pull(linearize(terms, unknowns), unknowns, (times < start) | (times > end))


def _row_times(terms: Sequence[Term]) -> Floats:
    return np.concatenate([np.repeat(term.times, len(term.noise)) for term in terms])


def _pull(linear: Linearization, unknowns: Unknowns, rows: NDArray[np.bool_]) -> Floats:
    jacobian = linear.jacobian[rows]
    return NormalEquations(jacobian, unknowns).solve(jacobian.T @ linear.residuals[rows])


def _textbook_variances(linear: Linearization, unknowns: Unknowns, wanted: Indices) -> Floats:
    normal = NormalEquations(linear.jacobian, unknowns)
    variances = np.empty(len(wanted))
    for start in range(0, len(wanted), _COLUMNS_AT_ONCE):
        rows = wanted[start : start + _COLUMNS_AT_ONCE]
        diagonal = (rows, np.arange(len(rows)))
        units = np.zeros((len(unknowns.values), len(rows)))
        units[diagonal] = 1.0
        variances[start : start + len(rows)] = normal.solve(units)[diagonal]
    return variances


def _repetition(terms: Sequence[Term], linear: Linearization) -> float:
    """How many residuals in a row are worth one independent one, by the method of batch means."""
    worst = 1.0
    for term, residuals in zip(terms, by_term(terms, linear.residuals), strict=True):
        keys = np.column_stack([term.series, term.times // _MEMORY])
        batches = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        for component in residuals.T:
            if component.any():
                sums = np.bincount(batches, component)
                worst = max(worst, float(sums @ sums / (component @ component)))
    return worst


def _jackknife_variances(
    terms: Sequence[Term], unknowns: Unknowns, linear: Linearization, wanted: Indices
) -> Floats:
    times = _row_times(terms)
    count = int(np.clip(len(np.unique(times // _MEMORY)), _FEWEST_STRETCHES, _MOST_STRETCHES))
    stretches = np.searchsorted(np.quantile(times, np.arange(1, count) / count), times)
    shifts = [_pull(linear, unknowns, stretches != each)[wanted] for each in range(count)]
    return (count - 1) * np.var(shifts, axis=0)
