"""The tables and figures of the vehicle experiment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from betamhe_ros.estimation import Model
from betamhe_ros.experiments import plots, summary
from betamhe_ros.experiments.trials import PaperContender, Plan, Result
from betamhe_ros.experiments.vehicle_pieces import STEPS, Piece
from betamhe_ros.registration.geometry import wrap
from betamhe_ros.reports.page import GREY, INK, Page, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPER_BETA = 0.1


def describe(
    plan: Plan, pieces: Sequence[Piece], model: Model, results: Sequence[Result], page: Page
) -> list[Table]:
    """Put the results on the page. `pieces` holds the piece that each trial ran on."""
    distinct = list(dict.fromkeys(pieces))
    featured = PaperContender("beta-mhe", plan.nearest_beta(PAPER_BETA))
    page.text(
        f"The trials run on {len(distinct)} piece{'s' * (len(distinct) > 1)} of {STEPS} scans "
        "without a pause, each from its true start. Every estimator gets the same identified "
        "ranges and bearings, in which each range reads 20 m with probability p. The horizon is "
        f"{plan.horizon}. The pooled RMSE is the paper's, which mixes metres and radians. The "
        "gated EKF and the component loss are our additions."
    )
    tables = []
    for probability in plan.outlier_probabilities:
        groups = summary.by_contender(results, probability)
        tables.append(_scores(groups, featured, f"p = {probability:g}"))
        page.table(tables[-1])
        caption = f"Pooled RMSE over the trials at p = {probability:g}. A square is the mean."
        with page.figure(caption) as figure:
            plots.draw_boxes(figure.subplots(), groups)

    probability = max(plan.outlier_probabilities)
    groups = summary.by_contender(results, probability)
    trial = int(np.argmax([np.ptp(piece.truth[:, :2], axis=0).min() for piece in pieces]))
    caption = f"The piece that covers the most ground, at p = {probability:g}."
    with page.figure(caption, 4.6) as figure:
        shown = [
            groups[contender][trial]
            for contender in (PaperContender("ukf"), PaperContender("mhe"), featured)
        ]
        _draw_paths(figure, pieces[trial], shown)
    page.table(_noise(distinct, model))
    return tables


def _scores(groups: summary.Groups, featured: PaperContender, title: str) -> Table:
    def over_all_steps(contender: PaperContender, column: str) -> float:
        return float(
            np.sqrt(np.mean([result.extra_columns[column] ** 2 for result in groups[contender]]))
        )

    rows = []
    for contender, runs in groups.items():
        position = over_all_steps(contender, "position_rmse")
        rows.append(
            [
                str(contender),
                f"{position * 100:.1f} cm",
                f"{position / over_all_steps(featured, 'position_rmse'):.2f}×",
                f"{np.degrees(over_all_steps(contender, 'heading_rmse')):.2f}°",
                summary.rmse_cell(runs),
                summary.time_cell(runs),
            ]
        )
    columns = ["position RMSE", f"against β = {featured.beta:g}", "heading RMSE", "pooled RMSE"]
    return Table(["estimator", *columns, "time per step"], rows, title)


def _draw_paths(figure: Figure, piece: Piece, results: Sequence[Result]) -> None:
    panels = figure.subplots(1, len(results), sharex=True, sharey=True)
    landmarks = np.unique(np.vstack([sample.geometry[:, :2] for sample in piece.samples]), axis=0)
    colours = plots.colours([result.contender for result in results])
    for axes, result, colour in zip(panels, results, colours, strict=True):
        axes.plot(*piece.truth[:, :2].T, color=GREY, linewidth=5, label="truth")
        axes.plot(*result.estimates[:, :2].T, color=colour, label="estimate")
        axes.plot(*piece.truth[0, :2], "o", color=INK, markersize=4, label="start")
        axes.plot(*landmarks.T, "^", color=INK, label="landmark")
        title = f"{result.contender}: {result.extra_columns['position_rmse'] * 100:.1f} cm"
        axes.set(title=title, xlabel="x (m)", aspect="equal")
    panels[0].set_ylabel("y (m)")
    panels[-1].legend(fontsize="small")


def _noise(pieces: Sequence[Piece], model: Model) -> Table:
    """Repeat the paper's maximum-likelihood fit of the noise. No estimator uses the result."""
    moves = []
    sightings = []
    for piece in pieces:
        for before, pose, sample in zip(piece.truth, piece.truth[1:], piece.samples, strict=False):
            moves.append(pose - model.motion(before, sample.control).full().ravel())
            if len(sample.landmarks):
                expected = model.measurement(pose, sample.geometry.T).full().T
                sightings.append(sample.measured - expected)
    x, y, heading = np.transpose(moves)
    ranges, bearings = np.vstack(sightings).T
    residuals = {
        "x, per step (m)": x,
        "y, per step (m)": y,
        "heading, per step (rad)": wrap(heading),
        "range to the centre (m)": ranges,
        "bearing (rad)": wrap(bearings),
    }
    rows = [[name, f"{r.mean():+.5f}", f"{r.std():.4f}"] for name, r in residuals.items()]
    return Table(["", "mean", "standard deviation"], rows, "Residuals against the ground truth")
