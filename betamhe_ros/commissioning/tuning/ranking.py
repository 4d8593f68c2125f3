"""From the trials to one choice."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from betamhe_ros.commissioning.prediction import charged_error
from betamhe_ros.commissioning.tuning.trials import TuningTrial
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.contenders import Contender

FLAT = 0.02  # scores this close to the best differ by less than another seed or drive would make


@dataclass(frozen=True)
class Standing:
    """One contender over all drives."""

    contender: Contender
    score: float  # m, by which it is ranked
    prediction_error: float  # m
    rmse: float | None  # m
    posed_share: float


@dataclass(frozen=True)
class Ranking:
    standings: Sequence[Standing]  # the grid, and then the baselines
    truth: str  # the topic of the ground truth, if the ranking is by that
    flat: Sequence[Standing]  # those of the grid that are as good as the best
    chosen: Standing


def rank(trials: Sequence[TuningTrial], contenders: Sequence[Contender], truth: str) -> Ranking:
    own: dict[Contender, list[TuningTrial]] = defaultdict(list)
    for trial in sorted(trials, key=lambda each: each.bag):
        own[trial.contender].append(trial)
    most_foreseen = max(sum(trial.foreseen for trial in each) for each in own.values())
    most_scored = max(sum(trial.score.scored_scans for trial in each) for each in own.values())
    standings = [
        _standing(own[each], most_foreseen, most_scored, bool(truth)) for each in contenders
    ]
    grid = [standing for standing in standings if standing.contender.beta is not None]
    best = min(standing.score for standing in grid)
    flat = [standing for standing in grid if standing.score <= (1 + FLAT) * best]
    chosen = _middle(flat, grid)
    if not chosen.posed_share:
        raise InputError("no β on the grid gives a pose; inject fewer outliers, or widen --betas")
    return Ranking(standings, truth, flat, chosen)


def _standing(
    trials: list[TuningTrial], most_foreseen: int, most_scored: int, by_truth: bool
) -> Standing:
    scores = [trial.score for trial in trials]
    scored = sum(score.scored_scans for score in scores)
    squares = sum((score.position_rmse or 0.0) ** 2 * score.scored_scans for score in scores)
    prediction_error = charged_error(
        sum(trial.foreseen_squares for trial in trials),
        sum(trial.foreseen for trial in trials),
        most_foreseen,
    )
    return Standing(
        contender=trials[0].contender,
        score=charged_error(squares, scored, most_scored) if by_truth else prediction_error,
        prediction_error=prediction_error,
        rmse=math.sqrt(squares / scored) if scored else None,
        posed_share=sum(score.posed_scans for score in scores)
        / sum(score.scans for score in scores),
    )


def _middle(flat: Sequence[Standing], grid: Sequence[Standing]) -> Standing:
    """The one nearest the centre of `flat`, in steps of the grid. It is furthest from a cliff."""
    betas = sorted({standing.contender.beta or 0.0 for standing in grid})
    horizons = sorted({standing.contender.horizon or 0 for standing in grid})
    places = np.array(
        [
            (betas.index(each.contender.beta or 0.0), horizons.index(each.contender.horizon or 0))
            for each in flat
        ]
    )
    distances = np.linalg.norm(places - places.mean(axis=0), axis=1).round(9)
    return flat[np.lexsort(([standing.score for standing in flat], distances))[0]]
