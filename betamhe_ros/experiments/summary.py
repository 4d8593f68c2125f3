"""Results gathered by contender, and the figures that every experiment's table shows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from betamhe_ros.experiments.trials import PaperContender, Result

Groups = Mapping[PaperContender, Sequence[Result]]


def by_contender(results: Iterable[Result], outlier_probability: float | None = None) -> Groups:
    """Group the results of one probability, or of all, in the order that the contenders ran."""
    groups: dict[PaperContender, list[Result]] = {}
    for result in results:
        if outlier_probability in (None, result.outlier_probability):
            groups.setdefault(result.contender, []).append(result)
    return groups


def mean_rmse(results: Iterable[Result]) -> float:
    return float(np.mean([result.rmse for result in results]))


def best_beta(groups: Groups) -> PaperContender:
    return min(
        (contender for contender in groups if contender.swept),
        key=lambda contender: mean_rmse(groups[contender]),
    )


def rmse_cell(results: Sequence[Result]) -> str:
    """Format the mean RMSE over the trials, with its standard deviation."""
    return f"{mean_rmse(results):#.3g} ± {np.std([result.rmse for result in results]):.2g}"


def time_cell(results: Sequence[Result]) -> str:
    return f"{np.mean([result.step_time for result in results]) * 1e6:.0f} µs"
