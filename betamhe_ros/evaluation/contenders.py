"""The estimators that a comparison sets against each other."""

from __future__ import annotations

from dataclasses import dataclass

from betamhe_ros.reports.page import LABELS
from betamhe_ros.settings import LocalizerSettings


@dataclass(frozen=True)
class Contender:
    """An estimator, with those of β and the horizon that mean something to it."""

    estimator: str
    beta: float | None = None
    horizon: int | None = None

    def applied_to(self, settings: LocalizerSettings) -> LocalizerSettings:
        changes = {name: value for name, value in vars(self).items() if value is not None}
        return settings.updated(changes)

    def __str__(self) -> str:
        details = [f"β = {self.beta:g}"] if self.beta is not None else []
        details += [f"horizon {self.horizon}"] if self.horizon is not None else []
        return LABELS[self.estimator] + (f" ({', '.join(details)})" if details else "")
