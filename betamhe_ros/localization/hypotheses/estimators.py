"""The estimators that hypotheses borrow. One is built only when none is free."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from betamhe_ros.estimation import Estimator
from betamhe_ros.localization.vehicle_model import WALL_ROW, make_estimator
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import LocalizerSettings


class Estimators:
    def __init__(self, settings: LocalizerSettings, sightings: int, walls: bool) -> None:
        self._settings, self._walls = settings, walls
        self._rows = max(sightings + 2 * walls, 1)
        self._all: list[Estimator] = []
        self._free: list[Estimator] = []
        self._free.append(self.take())  # so that no scan waits for CasADi to build its functions

    def take(self) -> Estimator:
        if self._free:
            return self._free.pop()
        self._all.append(make_estimator(self._settings, self._rows, self._walls))
        return self._all[-1]

    def keep(self, used: Iterable[Estimator | None]) -> None:
        """All others are free again."""
        used = list(used)
        self._free = [estimator for estimator in self._all if estimator not in used]

    def table(self, rows: Sequence[Sequence[float]]) -> Floats:
        """Rows of all kinds, at the one width that the model takes."""
        if self._walls:
            rows = [(*row, *_PADDING[len(row) :]) for row in rows]
        return np.array(rows)


_PADDING = (0.0,) * WALL_ROW
