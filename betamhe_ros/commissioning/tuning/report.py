"""The trials of a tuning as a CSV file, a table and a page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from betamhe_ros.commissioning.prediction import MISS, charged_error
from betamhe_ros.commissioning.tuning.ranking import FLAT, Ranking, Standing
from betamhe_ros.commissioning.tuning.trials import TuningTrial
from betamhe_ros.evaluation.results_summary import centimetres, percent
from betamhe_ros.formats.disk.text import csv_text
from betamhe_ros.reports.page import BLUE, COLOURS, INK, Page, Table, plain_log_scale
from betamhe_ros.simulation.faults import Faults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CLOSE_UP = 1.25  # times the best score, the top of the second plot


def trials_csv(trials: Sequence[TuningTrial], faults: Faults) -> str:
    header = (
        "bag,estimator,beta,horizon,outlier_probability,trial,rmse,heading_rmse,"
        "prediction_error,scans,posed_scans"
    )
    most_foreseen: dict[Path, int] = {}
    for trial in trials:
        most_foreseen[trial.bag] = max(trial.foreseen, most_foreseen.get(trial.bag, 0))
    rows = [
        (
            str(trial.bag),
            trial.contender.estimator,
            trial.contender.beta,
            trial.contender.horizon,
            faults.outlier_probability,
            faults.seed,
            trial.score.position_rmse,
            trial.score.heading_rmse,
            charged_error(trial.foreseen_squares, trial.foreseen, most_foreseen[trial.bag]),
            trial.score.scans,
            trial.score.posed_scans,
        )
        for trial in sorted(trials, key=_order)
    ]
    return csv_text([header.split(","), *rows])


def ranking_table(ranking: Ranking) -> Table:
    rows = [
        (
            str(each.contender),
            centimetres(each.score),
            centimetres(each.rmse),
            percent(each.posed_share),
            "chosen" if each is ranking.chosen else "as good" if each in ranking.flat else "",
        )
        for each in ranking.standings
    ]
    return Table(("Estimator", _score_name(ranking), "Position RMSE", "With a pose", ""), rows)


def verdict(ranking: Ranking) -> list[str]:
    """What was chosen and why, in sentences."""
    chosen = ranking.chosen.contender
    flat = [each.contender for each in ranking.flat]
    basis = f"the error against the ground truth {ranking.truth}"
    if not ranking.truth:
        basis = "the prediction error, for lack of ground truth in a bag"
    sentences = [f"Chose β = {chosen.beta:g} and horizon {chosen.horizon}, ranking by {basis}."]
    betas = sorted({each.beta or 0.0 for each in flat})
    swept = _betas(ranking)
    at_edge = len(swept) > 1 and bool(chosen.beta) and chosen.beta in (swept[0], swept[-1])
    if len(flat) > 1:
        horizons = sorted({each.horizon or 0 for each in flat})
        sentences.append(
            f"The optimum is flat: {len(flat)} settings are within {FLAT:.0%} of the best, with "
            f"β {_span(betas)} and horizon {_span(horizons)}."
            + ("" if at_edge else " The choice is from their middle.")
        )
    if at_edge:
        sentences.append("That β is at the edge of those tried, so a wider --betas may do better.")
    if betas[0] == 0:
        sentences.append(
            "Plain MHE does as well here, so these drives hold few outliers. To prepare for a "
            "worse day, tune with --outlier-probability."
        )
    return sentences


def tuning_page(ranking: Ranking, bags: Sequence[Path], faults: Faults) -> Page:
    injected = ", ".join(faults.described())
    page = Page(
        "Tuning β and the horizon",
        ", ".join(bag.resolve().name for bag in bags)
        + (f", with {injected} (seed {faults.seed})" if injected else ", no faults injected"),
    )
    chosen = ranking.chosen
    page.headline(
        [
            ("β", f"{chosen.contender.beta:g}"),
            ("Horizon", f"{chosen.contender.horizon}"),
            (_score_name(ranking), centimetres(chosen.score)),
            ("With a pose", percent(chosen.posed_share)),
        ]
    )
    page.text(" ".join(verdict(ranking)))
    page.heading("Error against β")
    caption = f"β = 0 is plain MHE. The shaded band is within {FLAT:.0%} of the best."
    with page.figure(caption, height=4.0) as figure:
        _draw(figure, ranking)
    page.heading("Every setting")
    page.text(
        f"The error is the position RMSE, with {MISS:g} m charged for each scan that has no pose "
        "where the best-covered setting has one."
        if ranking.truth
        else "The prediction error is the distance from where a landmark or a wall was expected in "
        f"a scan to where it was seen. It is capped at {MISS:g} m, and being lost costs the cap."
    )
    page.table(ranking_table(ranking))
    return page


def _draw(figure: Figure, ranking: Ranking) -> None:
    whole, close = figure.subplots(1, 2)
    best = 100 * min(each.score for each in ranking.flat)
    for axes in (whole, close):
        _draw_curves(axes, ranking)
        axes.axhspan(best, (1 + FLAT) * best, color=BLUE, alpha=0.1, linewidth=0)
    plain_log_scale(whole, "y")
    whole.set(title="Everything", ylabel=f"{_score_name(ranking).lower()} (cm)")
    lowest = 100 * min(each.score for each in ranking.standings)
    highest = 100 * max(each.score for each in ranking.standings)
    top = min(_CLOSE_UP * best, (1 + 2 * FLAT) * highest)
    close.set(title="Near the best", ylim=(0.98 * lowest, top))
    close.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_curves(axes: Axes, ranking: Ranking) -> None:
    betas = _betas(ranking)
    curves: dict[int | None, list[Standing]] = {}
    for each in ranking.standings:
        if each.contender.beta is None:
            colour = COLOURS[each.contender.estimator]
            axes.axhline(100 * each.score, color=colour, linestyle="--", label=str(each.contender))
        else:
            curves.setdefault(each.contender.horizon, []).append(each)
    for number, (horizon, curve) in enumerate(curves.items()):
        axes.plot(
            [100 * each.score for each in curve],
            marker="osD^v"[number % 5],
            markersize=4,
            color=BLUE,
            alpha=0.3 + 0.7 * (number + 1) / len(curves),
            label=f"horizon {horizon}",
        )
    place = betas.index(ranking.chosen.contender.beta or 0.0), 100 * ranking.chosen.score
    axes.plot(*place, "o", markersize=12, color=INK, mfc="none", label="chosen")
    ticks = range(0, len(betas), math.ceil(len(betas) / 10))
    axes.set_xticks(ticks, [f"{betas[tick]:g}" for tick in ticks])
    axes.set_xlabel("β")


def _betas(ranking: Ranking) -> list[float]:
    betas = {each.contender.beta for each in ranking.standings}
    return sorted(beta for beta in betas if beta is not None)


def _score_name(ranking: Ranking) -> str:
    return "Error" if ranking.truth else "Prediction error"


def _span(values: Sequence[float]) -> str:
    return f"from {values[0]:g} to {values[-1]:g}" if len(values) > 1 else f"{values[0]:g}"


def _order(trial: TuningTrial) -> tuple[Path, str, int, float]:
    contender = trial.contender
    return trial.bag, contender.estimator, contender.horizon or 0, contender.beta or 0.0
