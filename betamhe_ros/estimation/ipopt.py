"""The same problem under IPOPT: the reference, and the solver where a bound is active."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from betamhe_ros.estimation.compiled import once_per_model
from betamhe_ros.estimation.model import Model
from betamhe_ros.estimation.window import Window, WindowSolution, total_cost

OPTIONS: dict[str, bool | int | float | str] = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt.sb": "yes",
    "ipopt.print_level": 0,
    "ipopt.max_iter": 200,
    "ipopt.tol": 1e-9,
    # With coordinates as large as UTM's, rounding keeps the gradient above that for ever. A
    # solve also ends once it has stayed below this for 15 iterations in a row.
    "ipopt.acceptable_tol": 1e-2,
    # The start is the last solution, so stay near it: J is not convex.
    "ipopt.mu_init": 1e-4,
    "ipopt.bound_push": 1e-6,
    "ipopt.bound_frac": 1e-6,
    # By default IPOPT oversteps a bound a little, where the model may not be defined.
    "ipopt.bound_relax_factor": 0.0,
}
# The last two mean that rounding, not the method, stands between the result and the tolerance.
CONVERGED = ("Solve_Succeeded", "Search_Direction_Becomes_Too_Small", "Solved_To_Acceptable_Level")


class Ipopt:
    """It minimizes J within the bounds, and leaves the solution in the window's states."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._solver = _solver(window.model, window.loss, window.layout.slots, window.horizon)

    def solve(self) -> WindowSolution:
        window = self._window
        model = self._window.model
        lower = np.zeros_like(window.states)  # The padding stays at zero.
        upper = np.zeros_like(window.states)
        lower[: window.length + 1] = model.lower
        upper[: window.length + 1] = model.upper
        result = self._solver(
            x0=window.states.ravel(),
            p=np.concatenate([window.beliefs[0], window.stages.ravel(), window.beta]),
            lbx=lower.ravel(),
            ubx=upper.ravel(),
        )
        statistics = self._solver.stats()
        iterations = statistics.get("iter_count", 0)
        status = statistics["return_status"]
        if status not in CONVERGED:
            return WindowSolution(iterations, ok=False, message=f"IPOPT failed: {status}")
        window.states[:] = np.clip(result["x"].full().reshape(lower.shape), lower, upper)
        for angle in model.state_angles:
            window.states[:, angle] = (window.states[:, angle] + math.pi) % math.tau - math.pi
        return WindowSolution(iterations)


@once_per_model
def _solver(model: Model, loss: str, slots: int, horizon: int) -> ca.Function:
    cost = total_cost(model, loss, slots, horizon)
    states, *data = cost.sx_in()
    problem = {"x": ca.vec(states), "p": ca.veccat(*data), "f": cost(states, *data)}
    return ca.nlpsol("ipopt", "ipopt", problem, OPTIONS)
