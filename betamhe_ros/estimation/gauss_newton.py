"""The fast solver: reweighted Gauss-Newton, finished by Newton steps where J is convex."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from betamhe_ros.estimation.compiled import Call
from betamhe_ros.estimation.riccati import riccati_step
from betamhe_ros.estimation.window import Window, WindowSolution

# A usual solve takes 3 to 5. This many bounds the time that a hopeless one can take.
MAX_ITERATIONS = 100
# A step that raised the cost is cut to this share. Overshoots tend to be gross, so cut hard.
BACKTRACK = 0.25
# Steps shorter than this many standard deviations change J by less than its rounding can,
# when coordinates are as large as UTM's. They are taken on trust, for as long as they shrink.
SHORT_STEP = 0.01


class _Trial(NamedTuple):
    """What one evaluation at the window's states has shown."""

    cost: float
    step_length: float  # in standard deviations; not finite if the Hessian is indefinite


class _Steps(NamedTuple):
    """Reweighting goes downhill from anywhere, but converges only linearly. Newton's step
    converges quadratically, but only where the Hessian is positive definite."""

    reweighted: Call
    newton: Call


class GaussNewton:
    """It minimizes J from the window's states, and leaves the solution in them."""

    def __init__(self, window: Window, tolerance: float) -> None:
        self._states = window.states
        self._counts = window.counts
        self._tolerance = tolerance
        # Each call writes these three.
        self._stepped_states = np.zeros_like(window.states)
        self._step = np.zeros_like(window.states)
        self._cost_and_decrement = np.zeros(2)

        layout = window.layout
        inputs = [window.states, window.beliefs[0], window.stages, window.beta]
        outputs = [self._stepped_states, self._step, self._cost_and_decrement]

        def bind(capacity: int, exact: bool) -> Call:
            key = (window.loss, layout.slots, capacity, window.horizon, exact)
            return Call(riccati_step(window.model, *key), inputs, outputs)

        capacities = [layout.capacity(count) for count in range(layout.slots + 1)]
        steps = {
            capacity: _Steps(bind(capacity, exact=False), bind(capacity, exact=True))
            for capacity in set(capacities)
        }
        self._steps_by_count = [steps[capacity] for capacity in capacities]

    def solve(self) -> WindowSolution:
        steps = self._steps_by_count[max(self._counts)]
        trial = self._try(steps.reweighted)
        if not math.isfinite(trial.cost + trial.step_length):
            message = "the cost or its derivatives are not finite at the prediction"
            return WindowSolution(iterations=1, ok=False, message=message)
        iterations = 1
        while trial.step_length > self._tolerance:
            last = trial
            start = self._states.copy()
            direction = self._step.copy()
            self._states[:] = self._stepped_states
            while True:  # This is a backtracking line search.
                if iterations == MAX_ITERATIONS:
                    self._states[:] = start
                    return WindowSolution(iterations, message="stopped at the limit of iterations")
                iterations += 1
                trial = self._try(steps.newton)
                on_trust = last.step_length < SHORT_STEP and trial.cost < math.inf
                if trial.cost <= last.cost or on_trust:
                    if not math.isfinite(trial.step_length):
                        trial = self._try(steps.reweighted)
                    if math.isfinite(trial.step_length):
                        break
                direction *= BACKTRACK
                self._states[:] = start + direction
            if last.step_length <= trial.step_length < SHORT_STEP**2:
                break  # Only rounding is left.
        self._states[:] = self._stepped_states
        return WindowSolution(iterations)

    def _try(self, call: Call) -> _Trial:
        call.run()
        cost, decrement = self._cost_and_decrement.tolist()
        return _Trial(cost, math.sqrt(decrement))
