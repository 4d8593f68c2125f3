"""What an experiment is made of: a plan, contenders, and one result for each of their runs."""

from __future__ import annotations

import csv
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from betamhe_ros.estimation import EKF, UKF, BetaMHE, Estimator, Model
from betamhe_ros.localization.solver import GATE
from betamhe_ros.registration.geometry import Floats, wrap
from betamhe_ros.reports.page import LABELS, Page, Table

_LABELS = LABELS | {
    "kf": "KF",
    "gated-kf": "gated KF",
    "component-mhe": "component loss",
    "told-kf": "KF told the outliers",
    "kl-divergence": "KL divergence",
    "beta-divergence": "β-divergence",
}


@dataclass(frozen=True)
class Plan:
    """An experiment's sizes. Each experiment's `PLAN` holds the paper's."""

    trials: int
    betas: tuple[float, ...]
    outlier_probabilities: tuple[float, ...]
    horizon: int = 1
    seed: int = 0

    def random(self, trial: int) -> np.random.Generator:
        """Give each trial a stream that depends on no other trial, and on no worker process."""
        return np.random.default_rng([self.seed, trial])

    def nearest_beta(self, beta: float) -> float:
        return min(self.betas, key=lambda planned: abs(planned - beta))

    def contenders(self, *baselines: str) -> list[PaperContender]:
        return [
            *map(PaperContender, baselines),
            *(PaperContender("beta-mhe", beta) for beta in self.betas),
        ]


@dataclass(frozen=True)
class PaperContender:
    estimator: str
    beta: float = 0.0

    def __str__(self) -> str:
        return self.name + (f", β = {self.beta:g}" if self.has_beta else "")

    @property
    def name(self) -> str:
        return _LABELS[self.estimator]

    @property
    def swept(self) -> bool:
        """Whether this is the paper's method, at one of the plan's βs."""
        return self.estimator.startswith("beta")

    @property
    def has_beta(self) -> bool:
        return self.swept or self.beta > 0

    def build(
        self, model: Model, mean: Floats, covariance: Floats, horizon: int, observations: int = 1
    ) -> Estimator:
        if self.estimator.endswith("mhe"):
            loss = "component" if self.estimator == "component-mhe" else "joint"
            return BetaMHE(
                model,
                mean,
                covariance,
                beta=self.beta,
                horizon=horizon,
                loss=loss,
                max_observations=observations,
            )
        if self.estimator == "ukf":
            return UKF(model, mean, covariance, max_observations=observations)
        gate = GATE if self.estimator.startswith("gated") else None
        return EKF(model, mean, covariance, gate=gate, max_observations=observations)


@dataclass(frozen=True, eq=False)
class Result:
    """One contender's run through one trial."""

    contender: PaperContender
    outlier_probability: float
    trial: int
    estimates: Floats  # a row for each step
    errors: Floats  # estimate − truth
    step_time: float  # s of processor time
    failed_steps: int = 0
    extra_columns: Mapping[str, float] = field(
        default_factory=dict
    )  # further columns of results.csv

    @property
    def rmse(self) -> float:
        """The paper's RMSE, which pools all steps and all states, whatever their units."""
        return float(np.sqrt(np.mean(self.errors**2)))


@dataclass(frozen=True)
class Experiment:
    """`run(*arguments)` for each of `trials` gives results, which `describe` puts on a page."""

    title: str
    run: Callable[..., list[Result]]
    trials: Sequence[tuple[Any, ...]]
    describe: Callable[[Sequence[Result], Page], Sequence[Table]]


@dataclass(frozen=True, eq=False)
class MonteCarloRun:
    """One true run and its measurements, which every contender gets alike."""

    index: int
    outlier_probability: float
    truth: Floats
    steps: Sequence[Mapping[str, Any]]  # the arguments of `Estimator.step`

    def run(
        self, contender: PaperContender, estimator: Estimator, angles: Iterable[int] = ()
    ) -> Result:
        started = time.process_time()
        estimates = [estimator.step(**arguments) for arguments in self.steps]
        step_time = (time.process_time() - started) / len(estimates)
        means = np.array([estimate.mean for estimate in estimates])
        errors = means - self.truth
        for angle in angles:
            errors[:, angle] = wrap(errors[:, angle])
        failed = sum(not estimate.ok for estimate in estimates)
        return Result(
            contender,
            outlier_probability=self.outlier_probability,
            trial=self.index,
            estimates=means,
            errors=errors,
            step_time=step_time,
            failed_steps=failed,
        )


def write_results(path: Path, results: Sequence[Result]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        columns = "estimator,beta,outlier_probability,trial,rmse,step_time,failed_steps"
        writer.writerow([*columns.split(","), *results[0].extra_columns])
        for result in results:
            contender = result.contender
            run = [contender.estimator, contender.beta, result.outlier_probability, result.trial]
            figures = [
                result.rmse,
                result.step_time,
                result.failed_steps,
                *result.extra_columns.values(),
            ]
            writer.writerow([*run, *(f"{figure:.9g}" for figure in figures)])
