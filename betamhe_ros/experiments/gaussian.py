"""One Gaussian fitted to contaminated data, by the KL divergence and by the β-divergence."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.optimize import minimize

from betamhe_ros.experiments import plots, summary
from betamhe_ros.experiments.trials import Experiment, PaperContender, Plan, Result
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.reports.page import GREY, Page, Table

PLAN = Plan(trials=100, betas=(0.1, 0.25, 0.5, 0.9), outlier_probabilities=(0.1,))
SAMPLES = 1000  # the paper gives no number
TRUTH = np.array([0.0, 1.0])  # mean and standard deviation
OUTLIER_MEAN = 5.0


def experiment(plan: Plan) -> Experiment:
    trials = [(plan, index) for index in range(plan.trials)]
    return Experiment("Gaussian fit", _run, trials, partial(_describe, plan))


def fit(samples: Floats, beta: float) -> Floats:
    """Return the mean and standard deviation that minimize the β-divergence. β = 0 is KL."""
    if beta == 0:
        return np.array([samples.mean(), samples.std()])

    def divergence(guess: Floats) -> float:
        mean, log_deviation = guess
        log_peak = -log_deviation - math.log(math.tau) / 2
        log_density = log_peak - ((samples - mean) / math.exp(log_deviation)) ** 2 / 2
        fit_term = -(beta + 1) / beta * np.expm1(beta * log_density).mean()
        return fit_term + math.exp(beta * log_peak) / math.sqrt(beta + 1)

    mean, log_deviation = minimize(divergence, [np.median(samples), math.log(samples.std())]).x
    return np.array([mean, math.exp(log_deviation)])


def _draw_samples(plan: Plan, index: int, outlier_probability: float) -> Floats:
    random = plan.random(index)
    samples = random.normal(size=SAMPLES)
    is_outlier = random.random(SAMPLES) < outlier_probability
    return samples + OUTLIER_MEAN * is_outlier


def _run(plan: Plan, index: int) -> list[Result]:
    (probability,) = plan.outlier_probabilities
    samples = _draw_samples(plan, index, probability)
    results = []
    robust_fits = [PaperContender("beta-divergence", beta) for beta in plan.betas]
    for contender in [PaperContender("kl-divergence"), *robust_fits]:
        started = time.process_time()
        fitted = fit(samples, contender.beta)[None]
        spent = time.process_time() - started
        extra = {"mean": fitted[0, 0], "deviation": fitted[0, 1]}
        results.append(
            Result(
                contender,
                outlier_probability=probability,
                trial=index,
                estimates=fitted,
                errors=fitted - TRUTH,
                step_time=spent,
                extra_columns=extra,
            )
        )
    return results


def _describe(plan: Plan, results: Sequence[Result], page: Page) -> list[Table]:
    (probability,) = plan.outlier_probabilities
    groups = summary.by_contender(results)
    page.text(
        f"Each trial draws {SAMPLES} samples from N(0, 1), and takes each from "
        f"N({OUTLIER_MEAN:g}, 1) instead with probability {probability:g}. The RMSE is that of "
        "the fitted mean and standard deviation against 0 and 1."
    )
    rows = []
    for contender, runs in groups.items():
        fitted = (f"{value:.3f}" for value in np.mean([run.estimates[0] for run in runs], axis=0))
        rows.append([str(contender), *fitted, summary.rmse_cell(runs), summary.time_cell(runs)])
    table = Table(["fit", "mean", "standard deviation", "RMSE", "time per fit"], rows)
    page.table(table)

    with page.figure("The first trial's samples, under the KL fit and the best β fit.") as figure:
        axes = figure.subplots()
        x = np.linspace(-4, OUTLIER_MEAN + 4, 400)
        samples = _draw_samples(plan, 0, probability)
        axes.hist(samples, bins=60, density=True, color=GREY, alpha=0.5, label="samples")
        shown = [PaperContender("kl-divergence"), summary.best_beta(groups)]
        for contender, colour in zip(shown, plots.colours(shown), strict=True):
            mean, deviation = groups[contender][0].estimates[0]
            density = np.exp(-(((x - mean) / deviation) ** 2) / 2) / (deviation * math.tau**0.5)
            axes.plot(x, density, color=colour, linewidth=2, label=str(contender))
        axes.set(xlabel="value", ylabel="density")
        axes.legend()
    return [table]
