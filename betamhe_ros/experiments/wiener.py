"""A point in the plane whose velocity is a random walk, seen through wild position fixes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from betamhe_ros.estimation import Model
from betamhe_ros.experiments import influence_curves, plots, summary
from betamhe_ros.experiments.trials import Experiment, MonteCarloRun, PaperContender, Plan, Result
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.reports.page import Page, Table

PAPER_BETA = 1e-4
PLAN = Plan(
    trials=100,
    betas=(1e-5, PAPER_BETA, 1e-3, 0.01, 0.03, 0.1, 0.5),
    outlier_probabilities=(0.2,),
    horizon=1,
)
STEPS = 200
PERIOD = 0.1
OUTLIER_DEVIATION = 100.0

# The state is (px, py, vx, vy).
A = np.kron([[1, PERIOD], [0, 1]], np.eye(2))
Q = np.kron([[PERIOD**3 / 3, PERIOD**2 / 2], [PERIOD**2 / 2, PERIOD]], np.eye(2))
PRIOR = np.zeros(4), np.eye(4)


def experiment(plan: Plan) -> Experiment:
    trials = [(plan, index) for index in range(plan.trials)]
    return Experiment("Wiener velocity model", _run, trials, partial(_describe, plan))


@cache
def _model() -> Model:
    return Model(lambda x: A @ x, lambda x: x[:2], Q, np.eye(2))


def _simulate(random: np.random.Generator, probability: float) -> tuple[Floats, Floats, Floats]:
    """Return the states, the measurements, and the measurements with the outliers taken out."""
    states = [random.normal(size=4)]
    for noise in random.normal(size=(STEPS, 4)) @ np.linalg.cholesky(Q).T:
        states.append(A @ states[-1] + noise)
    truth = np.array(states[1:])
    outlier = random.random((STEPS, 1)) < probability
    y = truth[:, :2] + random.normal(size=(STEPS, 2)) * np.where(outlier, OUTLIER_DEVIATION, 1.0)
    return truth, y, np.where(outlier, np.nan, y)


def _run(plan: Plan, index: int) -> list[Result]:
    (probability,) = plan.outlier_probabilities
    truth, measured, cleaned = _simulate(plan.random(index), probability)
    results = []
    for contender in plan.contenders("kf", "mhe", "gated-kf", "told-kf"):
        steps = [{"y": y} for y in (cleaned if contender.estimator == "told-kf" else measured)]
        estimator = contender.build(_model(), *PRIOR, plan.horizon)
        results.append(MonteCarloRun(index, probability, truth, steps).run(contender, estimator))
    return results


def _describe(plan: Plan, results: Sequence[Result], page: Page) -> list[Table]:
    groups = summary.by_contender(results)
    best = summary.best_beta(groups)
    told = summary.mean_rmse(groups[PaperContender("told-kf")])
    page.text(
        f"Each trial has {STEPS} steps. The position is measured with unit noise, but with "
        f"probability {plan.outlier_probabilities[0]:g} the noise is {OUTLIER_DEVIATION:g} times "
        f"that. The horizon is {plan.horizon}. The best of these βs is {best.beta:g}; the paper's "
        f"is {PAPER_BETA:g}. The gated filter and the one that is told the outliers are our "
        "additions."
    )
    rows = [
        [
            str(contender),
            summary.rmse_cell(runs),
            f"{summary.mean_rmse(runs) / told:.2f}×",
            summary.time_cell(runs),
        ]
        for contender, runs in groups.items()
    ]
    table = Table(["estimator", "RMSE", "against the told KF", "time per step"], rows)
    page.table(table)

    with page.figure("RMSE over the trials, by estimator and β. A square is the mean.") as figure:
        plots.draw_boxes(figure.subplots(), groups)
    papers = PaperContender("beta-mhe", plan.nearest_beta(PAPER_BETA))
    shown = [PaperContender("mhe"), PaperContender("kf"), papers, best]
    with page.figure("The mean error over the trials, with its 95% interval.", 5.2) as figure:
        plots.draw_errors(figure, groups, list(dict.fromkeys(shown)), ["px", "py", "vx", "vy"])

    _, clean, _ = _simulate(plan.random(0), 0.0)
    influence_curves.describe(page, _model(), PRIOR, clean, plan.horizon)
    return [table]
