"""The gas-phase reaction 2A ⇌ B, of which only the total pressure is measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from betamhe_ros.estimation import Model
from betamhe_ros.experiments import plots, summary
from betamhe_ros.experiments.trials import Experiment, MonteCarloRun, PaperContender, Plan, Result
from betamhe_ros.reports.page import Page, Table

PAPER_BETA = 1e-4
PAPER_PROBABILITY = 0.2  # at which the paper draws the errors
PLAN = Plan(
    trials=100,
    betas=(PAPER_BETA, 1e-3, 0.01, 0.03, 0.1),
    outlier_probabilities=(0.0, 0.05, 0.1, PAPER_PROBABILITY, 0.3),
    horizon=3,
)
STEPS = 100  # the paper gives no number
PERIOD = 0.1
FORWARD_RATE = 0.16
BACKWARD_RATE = 0.0064
PROCESS_DEVIATION = 0.01
GAUGE_DEVIATION = 0.1
PRIOR = np.zeros(2), np.eye(2)


def experiment(plan: Plan) -> Experiment:
    trials = [(plan, index) for index in range(plan.trials)]
    return Experiment("Gas-phase reactor", _run, trials, partial(_describe, plan))


def _react(pressures: Any) -> list[Any]:
    """Take one Euler step, on numbers and on symbols alike."""
    a = pressures[0]
    b = pressures[1]
    reacted = (FORWARD_RATE * a**2 - BACKWARD_RATE * b) * PERIOD
    return [a - 2 * reacted, b + reacted]


@cache
def _model() -> Model:
    Q = PROCESS_DEVIATION**2 * np.eye(2)
    return Model(_react, lambda x: x[0] + x[1], Q, GAUGE_DEVIATION**2, lower=0.0)


def _run(plan: Plan, index: int) -> list[Result]:
    random = plan.random(index)
    # The model diverges from a negative pressure, so the truth is kept from ever having one.
    states = [np.abs(random.normal(size=2))]
    for noise in random.normal(0, PROCESS_DEVIATION, (STEPS, 2)):
        states.append(np.maximum(_react(states[-1]) + noise, 0.0))
    truth = np.array(states[1:])
    usual_noise = random.normal(size=STEPS)
    wild_noise = random.standard_t(1, STEPS)
    draws = random.random(STEPS)

    results = []
    for probability in plan.outlier_probabilities:
        noises = np.where(draws < probability, wild_noise, usual_noise)
        measured = truth.sum(axis=1) + GAUGE_DEVIATION * noises
        trial = MonteCarloRun(index, probability, truth, [{"y": y} for y in measured])
        for contender in plan.contenders("ukf", "mhe", "gated-ekf"):
            result = trial.run(contender, contender.build(_model(), *PRIOR, plan.horizon))
            results.append(
                replace(result, extra_columns={"lowest_estimate": result.estimates.min()})
            )
    return results


def _describe(plan: Plan, results: Sequence[Result], page: Page) -> list[Table]:
    groups = summary.by_contender(results)
    columns = {p: summary.by_contender(results, p) for p in plan.outlier_probabilities}
    best = summary.best_beta(groups)
    lowest = min(result.estimates.min() for result in results)
    page.text(
        f"Each trial has {STEPS} steps, from the absolute value of a draw from N(0, I). With "
        "probability p the gauge's noise is Student's t with one degree of freedom. The horizon "
        f"is {plan.horizon}. Over all p, the best of these βs is {best.beta:g}; the paper's is "
        f"{PAPER_BETA:g}. Estimates are bounded at zero, and the lowest was {lowest:.2g}. The "
        "gated EKF is our addition."
    )
    rows = []
    for contender, runs in groups.items():
        label = str(contender)
        if contender == best:
            label += " (best)"
        if contender.beta == PAPER_BETA:
            label += " (paper)"
        errors = [summary.rmse_cell(column[contender]) for column in columns.values()]
        rows.append([label, *errors, summary.time_cell(runs)])
    table = Table(["estimator", *(f"p = {p:g}" for p in columns), "time per step"], rows, "RMSE")
    page.table(table)

    papers = PaperContender("beta-mhe", plan.nearest_beta(PAPER_BETA))
    shown = list(dict.fromkeys([PaperContender("ukf"), PaperContender("mhe"), papers, best]))
    with page.figure("Mean RMSE, with its standard deviation over the trials.") as figure:
        plots.draw_bars(figure.subplots(), columns, shown)
    drawn = min(columns, key=lambda p: abs(p - PAPER_PROBABILITY))
    with page.figure(f"The mean error at p = {drawn:g}, with its 95% interval.") as figure:
        plots.draw_errors(figure, columns[drawn], shown, ["A's pressure", "B's pressure"])
    return [table]
