"""Moving horizon estimation with a β-divergence loss."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.estimation import influence, kalman
from betamhe_ros.estimation.checks import (
    as_count,
    as_fraction,
    as_shape,
    check_choice,
    check_finite,
)
from betamhe_ros.estimation.estimate import Estimate, Floats
from betamhe_ros.estimation.gauss_newton import GaussNewton
from betamhe_ros.estimation.ipopt import Ipopt
from betamhe_ros.estimation.losses import LOSSES
from betamhe_ros.estimation.model import Model
from betamhe_ros.estimation.recursion import NO_PREDICTION, NO_UPDATE, Recursion
from betamhe_ros.estimation.window import Window, WindowSolution

SOLVERS = ("gauss-newton", "ipopt")


class BetaMHE:
    """Solves for the last `horizon` steps together, giving outliers no weight.

    beta: in [0, 1). A value's weight halves at sqrt(1.39 / beta) standard deviations, and
        0 is plain MHE.
    loss: "component" weighs each value alone, "joint" all values of a step together.
    arrival_cost: "ekf" or "ukf", the recursion that gives the covariance.
    solver: "gauss-newton", which hands over to IPOPT where a bound is active, or "ipopt".
    tolerance: Gauss-Newton ends with the first step shorter than this many standard
        deviations. The error that remains is about its square.
    max_observations: the most rows that y may have.
    """

    def __init__(
        self,
        model: Model,
        mean: ArrayLike,
        covariance: ArrayLike,
        *,
        beta: float = 0.1,
        horizon: int = 10,
        loss: str = "component",
        arrival_cost: str = "ekf",
        solver: str = "gauss-newton",
        tolerance: float = 1e-4,
        max_observations: int = 1,
    ) -> None:
        beta = as_fraction("beta", beta, zero=True)
        horizon = as_count("horizon", horizon, 1)
        tolerance = as_fraction("tolerance", tolerance, zero=False)
        check_choice("loss", loss, LOSSES)
        check_choice("arrival_cost", arrival_cost, kalman.METHODS)
        check_choice("solver", solver, SOLVERS)
        recursion = Recursion(model, arrival_cost, max_observations)
        window = Window(model, recursion.layout, horizon, loss, beta)
        self._recursion = recursion
        self._window = window
        self.reset(mean, covariance)

        self._solver = Ipopt(window) if solver == "ipopt" else GaussNewton(window, tolerance)
        self._bounded_solver = Ipopt(window) if model.bounded and solver != "ipopt" else None
        self._solved = np.zeros(model.states)
        build = partial(kalman.arrival_update, model, arrival_cost, loss, recursion.layout.slots)
        self._updates = recursion.bind_updates(build, [window.beta, self._solved])

    def reset(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        """See `Estimator.reset`."""
        self._recursion.reset(mean, covariance)
        self._window.restart(self._recursion.belief)

    def step(
        self,
        y: ArrayLike | None,
        u: ArrayLike | None = None,
        *,
        parameters: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        guess: ArrayLike | None = None,
    ) -> Estimate:
        """See `Estimator.step`."""
        recursion = self._recursion
        window = self._window
        if guess is not None:
            guess = as_shape("guess", guess, self._solved.shape)
            check_finite("guess", guess)
        if not recursion.predict(y, u, parameters, Q):
            window.restart(recursion.belief)
            return recursion.estimate(
                window.states[:1].copy(), iterations=0, ok=False, message=NO_PREDICTION
            )
        window.append(recursion.stage, recursion.count, recursion.mean)
        start = window.states.copy()
        if guess is not None:
            window.states[window.length] = guess
        outcome = self._solve(start)
        self._solved[:] = window.states[window.length]
        if outcome.ok and not recursion.update(self._updates):
            outcome = WindowSolution(outcome.iterations, ok=False, message=NO_UPDATE)
        if not outcome.ok:
            # Left in the window, the measurement would fail the next solves too.
            window.drop_newest_measurement()
            window.states[:] = start
        window.publish(recursion.belief)
        smoothed = window.states[: window.length + 1].copy()
        return recursion.estimate(smoothed, outcome.iterations, outcome.ok, outcome.message)

    def influence(self, z: ArrayLike) -> Floats:
        """Return how the last step's window moves as its measurements are contaminated by `z`.

        Each step's loss h(y) becomes (1 − ε) h(y) + ε h(z), with `z` of shape (m,) in place of
        every observation. The result is the derivative at ε = 0, shaped like the window.
        """
        return influence.influence(self._window, z)

    def gross_error_bound(self) -> float:
        """Return what the norm of `influence(z)` cannot exceed for any z, in a linear model.

        It is infinite for β = 0.
        """
        return influence.gross_error_bound(self._window)

    def _solve(self, start: Floats) -> WindowSolution:
        outcome = self._solver.solve()
        if self._bounded_solver is None or (outcome.converged and self._window.within_bounds()):
            return outcome
        self._window.states[:] = start
        return self._bounded_solver.solve()
