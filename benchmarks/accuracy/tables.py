"""A table whose rows are still to be measured, and a run's figures beside their target."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Row = tuple[str, ...]
Job = Callable[[], list[Row]]  # it runs in another process, so it has to be picklable


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    jobs: Sequence[Job]
    columns: Row = ("Input", "Measured", "Target", "Met")


@dataclass(frozen=True)
class Size:
    """How much of each input to take."""

    scans: int | None = None  # None: all

    def of(self, repeats: int) -> int:
        return repeats if self.scans is None else min(repeats, 2)


@dataclass(frozen=True)
class Figures:
    rmse: float  # cm, or NaN if no pose could be scored
    posed: float  # per cent of the scans, those that were dropped included
    misleading: int
    inside: float  # per cent of the poses, in their own 95% ellipse

    def __str__(self) -> str:
        rmse = "no error to score" if math.isnan(self.rmse) else f"{self.rmse:.2f} cm"
        return f"{rmse}, {self.posed:.1f}% posed, {self.misleading} misleading"


@dataclass(frozen=True)
class Goal:
    """The bounds on `Figures`. A bound that is left out holds for any run."""

    rmse: float = math.inf
    posed: float = 0.0
    misleading: float = math.inf
    inside: float = 0.0

    def met_by(self, figures: Figures) -> bool:
        return (
            figures.rmse <= self.rmse
            and figures.posed >= self.posed
            and figures.misleading <= self.misleading
            and figures.inside >= self.inside
        )

    def row(self, what: str, figures: Figures) -> Row:
        inside = f", {figures.inside:.0f}% inside" if self.inside else ""
        return verdict(what, f"{figures}{inside}", str(self), self.met_by(figures))

    def __str__(self) -> str:
        misleading = f"at most {self.misleading:g}" if self.misleading else "none"
        parts = (
            (self.rmse < math.inf, f"{self.rmse:g} cm"),
            (self.posed > 0, f"{self.posed:g}% posed"),
            (self.misleading < math.inf, f"{misleading} misleading"),
            (self.inside > 0, f"{self.inside:g}% inside"),
        )
        return ", ".join(text for bounded, text in parts if bounded)


def verdict(what: str, measured: str, target: str, met: bool) -> Row:
    return what, measured, target, "yes" if met else "**no**"


def markdown(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"
