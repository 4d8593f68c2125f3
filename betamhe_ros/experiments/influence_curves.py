"""The influence of one contaminating point against its distance, beside the paper's bound."""

from __future__ import annotations

import numpy as np

from betamhe_ros.estimation import BetaMHE, Model
from betamhe_ros.experiments import plots
from betamhe_ros.experiments.trials import PaperContender
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.reports.page import Page

_SHOWN = (PaperContender("mhe"), PaperContender("beta-mhe", 0.01), PaperContender("beta-mhe", 0.1))
_DISTANCES = np.linspace(-60, 60, 481)  # far enough for the smaller β's curve to fall back


def describe(
    page: Page, model: Model, prior: tuple[Floats, Floats], measurements: Floats, horizon: int
) -> None:
    """Draw the curves for the last window of a clean run of a linear model."""
    page.heading("Influence")
    caption = (
        "How far a contaminating point z moves the last window of a clean run, as z slides along "
        "the first measured value. Dashed: the gross-error bound, which plain MHE does not have."
    )
    with page.figure(caption, 3.6) as figure:
        axes = figure.subplots()
        direction = np.eye(measurements.shape[1])[0]
        for contender, colour in zip(_SHOWN, plots.colours(_SHOWN), strict=True):
            estimator = BetaMHE(model, *prior, beta=contender.beta, horizon=horizon, loss="joint")
            for y in measurements:
                estimator.step(y)
            points = measurements[-1] + _DISTANCES[:, None] * direction
            norms = [np.linalg.norm(estimator.influence(z)) for z in points]
            axes.plot(_DISTANCES, norms, color=colour, label=str(contender))
            if contender.swept:
                axes.axhline(estimator.gross_error_bound(), color=colour, linestyle="--")
        axes.set(xlabel="z − y", ylabel="‖influence‖")
        axes.set_ylim(bottom=0)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
