"""What a diagnosis is given, what it gives, and the test by which it prefers an explanation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.settings import LocalizerSettings

MIN_WINS = 6  # a fair coin wins six throws in a row once in 64 times
_WINS_FOR_A_LOSS = 4


@dataclass(frozen=True)
class Installation:
    """What the user gave."""

    settings: LocalizerSettings
    landmarks: LandmarkMap
    grid: Grid | None = None
    tf_mounting: Mounting | None = None  # which the setting lidar_mounting overrides

    @property
    def has_grid(self) -> bool:
        return self.settings.has_grid or self.grid is not None


@dataclass(frozen=True)
class Finding:
    cause: str  # a fixed word, for programs
    message: str  # what was seen, and the remedy


def beats(scores: ArrayLike, rival: ArrayLike, margin: float, share: float = 0.0) -> bool:
    """A sign test: whether `scores` lead by `margin` in `share` of the cases, and seldom trail."""
    lead = np.subtract(scores, rival)
    wins = np.sum(lead > margin)
    losses = np.sum(lead < -margin)
    return bool(wins >= max(MIN_WINS, _WINS_FOR_A_LOSS * losses, share * len(lead)))
