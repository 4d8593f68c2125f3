"""What every estimator takes and gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """The result of one step. Its arrays are finite, and the caller's to keep."""

    mean: Floats
    covariance: Floats  # positive definite
    window: Floats  # the smoothed states, one a row, ending in `mean`; a filter has that row only
    weights: Floats  # shaped like y: 1 for a value that counted in full, 0 if missing or ignored
    iterations: int = 1
    ok: bool = True  # False: the solve failed, y was left out, and `mean` is the prediction
    message: str = ""  # what went wrong, if anything did


class Estimator(Protocol):
    """The interface that `BetaMHE`, `EKF` and `UKF` share."""

    def step(
        self,
        y: ArrayLike | None,
        u: ArrayLike | None = None,
        *,
        parameters: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        guess: ArrayLike | None = None,
    ) -> Estimate:
        """Move one step under the input `u`, then take in the measurement `y`.

        `y` is one observation of shape (m,), or k of them of shape (k, m), each with its row
        of `parameters`. None is no measurement, and a NaN or infinite value is a missing one.
        `Q` replaces the model's for this step. `guess` is a state near the solution, from which
        a solver starts instead of the prediction. A refused argument changes nothing.
        """

    def reset(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        """Forget the past and start from this prior. Nothing is built again."""
