"""Sparse, iteratively reweighted least squares, with the noise estimated from the residuals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from betamhe_ros.registration.geometry import Floats, Indices

_FULL_WEIGHT = 2.5  # standard deviations; past this a residual's weight falls as 1 / r²
_OUTLIER = 4.5  # standard deviations; a residual past this says nothing of the noise
_MEDIAN_TO_DEVIATION = 1.4826  # for the absolute values of a Gaussian
_TETHER = 20.0  # prior sigmas; the prior is this weak, so it only holds what the data leave loose
_UNTETHERED = 1e4  # prior sigmas; an unknown with no prior is damped only enough to be solved for
_SETTLED = 2e-3  # prior sigmas; the fit ends when no unknown moves further
_NOISE_SETTLED = 0.02  # and no noise level changes by a larger share
MOST_ITERATIONS = 25
_RELAXATIONS = 4
_PROBES = 12  # random vectors that measure how much of the noise the fit absorbs
_LEAST_REDUNDANCY = 0.01  # where the fit absorbs more than the rest, the noise cannot be told
_CONSTRAINT_SLACK = 1e-8  # a variance, so that the system factorizes in any order
# The system is quasi-definite, so it needs no pivoting, which would only add fill.
_NO_PIVOTING = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_DENSE = 10.0  # times the root of the system's size; a row with more entries is dense, as in AMD


@dataclass(frozen=True)
class Unknowns:
    """Everything that the terms depend on. Each array has one entry for each unknown."""

    values: Floats
    priors: Floats  # NaN where there is none
    prior_sigmas: Floats  # the standard deviation of each prior
    steps: Floats  # for the central differences
    free: NDArray[np.bool_]
    constraints: sparse.csr_matrix  # rows c for which c · (values − priors) stays zero


@dataclass(frozen=True)
class Term:
    """Observations of one kind.

    `errors(*arguments)` gives a row for each observation and a column for each component, or NaN
    where it cannot say. Each argument is one unknown for all rows, or one for each row.
    """

    errors: Callable[..., Floats]
    arguments: Sequence[int | Indices]
    times: Floats  # of each row
    series: Indices  # rows of one series may share an error that lasts
    noise: Floats  # each component's standard deviation
    least_noise: Sequence[float]

    def at(self, values: Floats) -> Floats:
        return self.errors(*(values[argument] for argument in self.arguments))


@dataclass(frozen=True)
class Linearization:
    """Rows go by term, then observation, then component, and have unit variance."""

    residuals: Floats
    jacobian: sparse.csr_matrix  # by every unknown, free or not


class NormalEquations:
    """The factorized information of some rows of a Jacobian, over the free unknowns."""

    def __init__(self, jacobian: sparse.csr_matrix, unknowns: Unknowns) -> None:
        self._free = np.flatnonzero(unknowns.free)
        columns = jacobian[:, self._free]
        constraints = unknowns.constraints[:, self._free]
        system = columns.T @ columns + sparse.diags(_tether(unknowns)[self._free])
        if count := constraints.shape[0]:
            slack = -_CONSTRAINT_SLACK * sparse.identity(count)
            system = sparse.bmat([[system, constraints.T], [constraints, slack]])
        system = system.tocsr()
        order = _elimination_order(system)
        self._factors = splu(system[order].tocsc()[:, order], "NATURAL", **_NO_PIVOTING)
        self._rows = order.argsort()[: len(self._free)]

    def solve(self, right: Floats) -> Floats:
        """The inverse of the information times `right`. Rows of held unknowns are zero."""
        padded = np.zeros((self._factors.shape[0], *right.shape[1:]))
        padded[self._rows] = right[self._free]
        solution = np.zeros_like(right)
        solution[self._free] = self._factors.solve(padded)[self._rows]
        return solution


class AdjustmentResult(NamedTuple):
    terms: list[Term]  # with the estimated noise
    unknowns: Unknowns  # with the estimated values


def adjust(
    terms: Sequence[Term], unknowns: Unknowns, iterations: int = MOST_ITERATIONS
) -> AdjustmentResult:
    """Reweighted Gauss-Newton on the unknowns, in turn with new estimates of the noise."""
    for _ in range(iterations):
        linear = linearize(terms, unknowns)
        step, normal = _step(linear, unknowns)
        unknowns = replace(unknowns, values=unknowns.values + step)
        before = np.concatenate([term.noise for term in terms])
        terms = [
            replace(term, noise=_estimated_noise(term, unknowns.values, leverages))
            for term, leverages in zip(
                terms, by_term(terms, _leverages(linear, normal)), strict=True
            )
        ]
        change = np.abs(np.concatenate([term.noise for term in terms]) / before - 1.0).max()
        if np.max(np.abs(step) / unknowns.prior_sigmas) < _SETTLED and change < _NOISE_SETTLED:
            break
    return AdjustmentResult(list(terms), unknowns)


def relax(terms: Sequence[Term], unknowns: Unknowns) -> Unknowns:
    """Plain least squares at the given noise, which spreads a large disagreement evenly.

    A robust fit would leave the drift of a long loop in one place, and take that for an outlier.
    """
    for _ in range(_RELAXATIONS):
        step = _step(linearize(terms, unknowns, full_weight=np.inf), unknowns)[0]
        unknowns = replace(unknowns, values=unknowns.values + step)
    return unknowns


def by_term(terms: Sequence[Term], rows: Floats) -> list[Floats]:
    """One value for each row of a linearization, in the shape of each term's errors."""
    ends = np.cumsum([len(term.times) * len(term.noise) for term in terms])
    parts = np.split(rows, ends[:-1])
    return [part.reshape(-1, len(term.noise)) for term, part in zip(terms, parts, strict=True)]


def _elimination_order(system: sparse.csr_matrix) -> Indices:
    """Minimum degree, with the dense rows last. Left in, they would make it take quadratic time.

    SciPy gives its ordering only with a factorization, so this asks for one that drops everything.
    """
    size = system.shape[0]
    dense = np.diff(system.indptr) > _DENSE * np.sqrt(size)
    rest = np.flatnonzero(~dense)
    pattern = (system[rest][:, rest] != 0) + size * sparse.identity(len(rest))
    sketch = spilu(pattern.tocsc(), 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", **_NO_PIVOTING)
    return np.r_[rest[sketch.perm_c.argsort()], np.flatnonzero(dense)]


def _step(linear: Linearization, unknowns: Unknowns) -> tuple[Floats, NormalEquations]:
    normal = NormalEquations(linear.jacobian, unknowns)
    pull = _tether(unknowns) * np.nan_to_num(unknowns.values - unknowns.priors)
    return -normal.solve(linear.jacobian.T @ linear.residuals + pull), normal


def _tether(unknowns: Unknowns) -> Floats:
    return (
        np.where(np.isnan(unknowns.priors), _UNTETHERED, _TETHER) * unknowns.prior_sigmas
    ) ** -2.0


def linearize(
    terms: Sequence[Term], unknowns: Unknowns, full_weight: float = _FULL_WEIGHT
) -> Linearization:
    residuals = []
    jacobians = []
    for term in terms:
        errors = term.at(unknowns.values)
        derivatives = _derivatives(term, unknowns)
        known = np.isfinite(errors) & np.isfinite(derivatives).all(axis=-1)
        errors = np.where(known, errors, 0.0)
        derivatives = np.where(known[..., None], derivatives, 0.0)
        scales = known / np.maximum(term.noise, np.abs(errors) / full_weight)
        columns = np.empty(derivatives.shape, dtype=np.intp)
        for index, argument in enumerate(term.arguments):
            columns[..., index] = np.reshape(argument, (-1, 1))
        starts = np.arange(errors.size + 1) * len(term.arguments)
        entries = ((derivatives * scales[..., None]).ravel(), columns.ravel(), starts)
        jacobians.append(sparse.csr_matrix(entries, shape=(errors.size, len(unknowns.values))))
        residuals.append((errors * scales).ravel())
    return Linearization(np.concatenate(residuals), sparse.vstack(jacobians, format="csr"))


def _derivatives(term: Term, unknowns: Unknowns) -> Floats:
    """By row, component and argument."""
    values = [unknowns.values[argument] for argument in term.arguments]
    derivatives = []
    for index, argument in enumerate(term.arguments):
        step = unknowns.steps[argument]
        ahead, behind = (
            term.errors(*values[:index], values[index] + shift, *values[index + 1 :])
            for shift in (step, -step)
        )
        derivatives.append((ahead - behind) / np.reshape(2 * step, (-1, 1)))
    return np.stack(derivatives, axis=-1)


def _leverages(linear: Linearization, normal: NormalEquations) -> Floats:
    """The share of each row's noise that the fit absorbs. Only its sum over many rows is good.

    This is Hutchinson's estimate of the hat matrix's diagonal.
    """
    probes = np.random.default_rng(0).choice((-1.0, 1.0), (len(linear.residuals), _PROBES))
    fitted = linear.jacobian @ normal.solve(linear.jacobian.T @ probes)
    return np.mean(probes * fitted, axis=1)


def _estimated_noise(term: Term, values: Floats, leverages: Floats) -> Floats:
    """Restricted maximum likelihood, without the outliers."""
    noise = term.noise.copy()
    for component, sizes in enumerate(np.abs(term.at(values)).T):
        known = np.isfinite(sizes)
        redundancy = 1.0 - np.mean(leverages[known, component]) if known.any() else 0.0
        if redundancy >= _LEAST_REDUNDANCY:
            kept = sizes[sizes <= _OUTLIER * _MEDIAN_TO_DEVIATION * np.median(sizes[known])]
            noise[component] = np.sqrt(np.mean(kept**2) / redundancy)
            noise[component] = max(noise[component], term.least_noise[component])
    return noise
