"""The three kinds of figure that the paper draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from betamhe_ros.experiments.summary import Groups, mean_rmse
from betamhe_ros.experiments.trials import PaperContender
from betamhe_ros.reports.page import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    PINK,
    RED,
    plain_log_scale,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = COLOURS | {
    "kf": PINK,
    "gated-kf": GREEN,
    "told-kf": GREY,
    "component-mhe": PINK,
    "kl-divergence": RED,
    "beta-divergence": BLUE,
}
_SKY = "#56b4e9"  # for the first of two values of β in one plot
_Z_95 = 1.96


def colours(contenders: Sequence[PaperContender]) -> list[str]:
    """Return each estimator's own colour, with a lighter one for any β but the last."""
    swept = [contender for contender in contenders if contender.swept]
    return [
        _SKY if contender in swept[:-1] else _COLOURS[contender.estimator]
        for contender in contenders
    ]


def draw_boxes(axes: Axes, groups: Groups) -> None:
    """Draw a box of each contender's RMSE over the trials, with a square for their mean."""
    boxes = axes.boxplot(
        [[result.rmse for result in results] for results in groups.values()],
        patch_artist=True,
        showmeans=True,
        meanprops={"marker": "s", "markersize": 4, "mfc": INK, "mec": INK},
        medianprops={"color": "white"},
        flierprops={"marker": ".", "markersize": 3, "mec": GREY},
    )
    for box, contender in zip(boxes["boxes"], groups, strict=True):
        box.set(facecolor=_COLOURS[contender.estimator], edgecolor=_COLOURS[contender.estimator])
    labels = [
        f"{contender.name}\n{contender.beta:g}"
        if contender.has_beta
        else contender.name.replace(" the ", "\nthe ")
        for contender in groups
    ]
    axes.set_xticks(range(1, len(groups) + 1), labels)
    axes.set(yscale="log", ylabel="RMSE")


def draw_bars(
    axes: Axes, by_probability: Mapping[float, Groups], shown: list[PaperContender]
) -> None:
    """Draw the mean RMSE against the share of outliers, with one standard deviation above it."""
    width = 0.8 / len(shown)
    places = np.arange(len(by_probability))
    for index, (contender, colour) in enumerate(zip(shown, colours(shown), strict=True)):
        runs = [groups[contender] for groups in by_probability.values()]
        spreads = [np.std([result.rmse for result in results]) for results in runs]
        axes.bar(
            places + (index - (len(shown) - 1) / 2) * width,
            [mean_rmse(results) for results in runs],
            width,
            yerr=[np.zeros(len(runs)), spreads],
            color=colour,
            label=str(contender),
            error_kw={"ecolor": GREY, "linewidth": 1},
        )
    axes.set_xticks(places, [f"{probability:g}" for probability in by_probability])
    axes.set(xlabel="outlier probability", ylabel="RMSE")
    plain_log_scale(axes, "y")  # Student's t now and then ruins a whole trial
    axes.legend(loc="upper left")


def draw_errors(
    figure: Figure, groups: Groups, shown: list[PaperContender], states: Sequence[str]
) -> None:
    """Draw each state's mean error over the trials by step, with that mean's 95% interval."""
    panels = figure.subplots(len(states) // 2, 2, sharex=True, squeeze=False)
    for state, (axes, name) in enumerate(zip(panels.flat, states, strict=True)):
        for contender, colour in zip(shown, colours(shown), strict=True):
            errors = np.array([result.errors[:, state] for result in groups[contender]])
            mean = errors.mean(axis=0)
            margin = _Z_95 * errors.std(axis=0) / np.sqrt(len(errors))
            steps = np.arange(1, len(mean) + 1)
            style = ":" if contender.estimator == "kf" else "-"  # it lies exactly under MHE
            axes.fill_between(steps, mean - margin, mean + margin, color=colour, alpha=0.15, lw=0)
            axes.plot(steps, mean, style, color=colour, label=str(contender))
        axes.set_title(f"Error of {name}")
    for axes in panels[-1]:
        axes.set_xlabel("step")
    panels[0, 0].legend(ncol=2, fontsize="small")
