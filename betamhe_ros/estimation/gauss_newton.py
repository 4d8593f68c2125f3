"""The fast solver: reweighted Gauss-Newton, finished by Newton steps where J is convex."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.estimation.compiled import Call
from betamhe_ros.estimation.riccati import riccati_step
from betamhe_ros.estimation.window import Outcome, Window

# A usual solve takes 3 to 5. This many bounds the time that a hopeless one can take.
MAX_ITERATIONS = 100
# A step that raised the cost is cut to this share. Overshoots tend to be gross, so cut hard.
BACKTRACK = 0.25
# Steps shorter than this many standard deviations change J by less than its rounding can,
# when coordinates are as large as UTM's. They are taken on trust, for as long as they shrink.
SHORT_STEP = 0.01


class GaussNewton:
    """Minimizes J from the window's states, and leaves the solution in them."""

    def __init__(self, window: Window, tolerance: float) -> None:
        self._states, self._counts, self._tolerance = window.states, window.counts, tolerance
        self._moved, self._step, self._start, self._direction = np.zeros((4, *window.states.shape))
        self._progress = np.zeros(2)
        layout = window.layout
        inputs = [window.states, window.beliefs[0], window.stages, window.beta]
        outputs = [self._moved, self._step, self._progress]

        def bind(capacity: int, exact: bool) -> Call:
            key = (window.loss, layout.slots, capacity, window.horizon, exact)
            return Call(riccati_step(window.model, *key), inputs, outputs)

        capacities = [layout.capacity(count) for count in range(layout.slots + 1)]
        calls = {size: (bind(size, False), bind(size, True)) for size in set(capacities)}
        self._calls = [calls[capacity] for capacity in capacities]

    def solve(self) -> Outcome:
        # Reweighting goes downhill from anywhere, but converges only linearly. Newton converges
        # quadratically, but only where the Hessian is positive definite.
        reweighted, newton = self._calls[max(self._counts)]
        cost, length = self._try(reweighted)
        if not math.isfinite(cost + length):
            return Outcome(1, False, "the cost or its derivatives are not finite at the prediction")
        iterations = 1
        while length > self._tolerance:
            last_cost, last_length = cost, length
            self._start[:] = self._states
            self._direction[:] = self._step
            self._states[:] = self._moved
            while True:
                if iterations == MAX_ITERATIONS:
                    self._states[:] = self._start
                    return Outcome(iterations, True, "stopped at the limit of iterations")
                iterations += 1
                cost, length = self._try(newton)
                downhill = cost <= last_cost or (last_length < SHORT_STEP and cost < math.inf)
                if downhill and not length < math.inf:
                    cost, length = self._try(reweighted)
                if downhill and length < math.inf:
                    break
                self._direction *= BACKTRACK
                np.add(self._start, self._direction, out=self._states)
            if last_length <= length < SHORT_STEP**2:
                break
        self._states[:] = self._moved
        return Outcome(iterations)

    def _try(self, call: Call) -> tuple[float, float]:
        """J at the states, and the length of the step from them in standard deviations."""
        call.run()
        cost, decrement = self._progress.tolist()
        return cost, math.sqrt(decrement)
