"""One estimator step: ours against the peers', for speed and accuracy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.speed.measuring import Ratio, clock, in_turns, versus
from benchmarks.speed.peers import DoMpc, FilterPy, Gtsam, Ours
from benchmarks.speed.workload import Workload
from betamhe_ros.experiments.vehicle_pieces import Piece
from betamhe_ros.simulation.faults.settings import OUTLIER_RANGE


def run(estimator: Any, pieces: Sequence[Piece]) -> tuple[float, float]:
    """Return the mean seconds of a step, and the position RMSE."""
    spent = 0.0
    errors = []
    for piece in pieces:
        estimator.start(piece.truth[0])
        began = clock()
        poses = [estimator.step(sample) for sample in piece.samples]
        spent += clock() - began
        errors.append(np.array(poses)[:, :2] - piece.truth[1:, :2])
    squares = np.sum(np.vstack(errors) ** 2, axis=1)
    return spent / len(squares), float(np.sqrt(squares.mean()))


def step_time(estimator: Any, pieces: Sequence[Piece]) -> float:
    return run(estimator, pieces)[0]


def measure(workload: Workload) -> list[Ratio]:
    pieces = workload.pieces[: workload.size(len(workload.pieces))]
    rounds = workload.size(5)
    estimators = {
        "β-MHE": Ours(),
        "Plain MHE": Ours(beta=0.0),
        "β-MHE under IPOPT": Ours(solver="ipopt"),
        "GTSAM, Welsch loss": Gtsam(),
        "FilterPy UKF": FilterPy(),
        "do-mpc MHE": DoMpc(),
    }
    errors = [run(estimator, pieces)[1] for estimator in estimators.values()]
    times = in_turns(
        *(partial(step_time, each, pieces[:2]) for each in estimators.values()), rounds=rounds
    )
    print("| Estimator | Step | Position RMSE |\n|---|---|---|")
    for name, step, error in zip(estimators, times, errors, strict=True):
        print(f"| {name} | {1e3 * step:.3g} ms | {100 * error:.1f} cm |")
    print()
    ours, _, ipopt, gtsam, *_ = times

    # Outliers cost plain MHE iterations, so that comparison is made where it has none.
    clean = [_without_outliers(piece) for piece in pieces]
    robust, plain = in_turns(
        *(partial(step_time, each, clean) for each in (Ours(), Ours(beta=0.0))), rounds=rounds
    )
    # One piece has too few steps to fill the long horizon, so it is driven there and back.
    laps = [_there_and_back(pieces[0])]
    long, short = in_turns(
        *(partial(step_time, Ours(horizon=T), laps) for T in (100, 10)), rounds=rounds
    )
    return [
        Ratio(
            "GTSAM's step against ours, T = 10", gtsam / ours, 2, versus(gtsam, ours), at_least=True
        ),
        Ratio("IPOPT's step against ours", ipopt / ours, 10, versus(ipopt, ours), at_least=True),
        Ratio("β-MHE against plain MHE, no outliers", robust / plain, 1.3, versus(robust, plain)),
        Ratio("T = 100 against T = 10", long / short, 12, versus(long, short)),
    ]


def _without_outliers(piece: Piece) -> Piece:
    samples = [
        s._replace(measured=np.where(s.measured < OUTLIER_RANGE, s.measured, np.nan))
        for s in piece.samples
    ]
    return Piece(samples, piece.truth)


def _there_and_back(piece: Piece, times: int = 3) -> Piece:
    there = piece.samples
    back = [
        before._replace(control=(-after.control[0], -after.control[1]))
        for before, after in zip(there[-2::-1], there[:0:-1], strict=True)
    ]
    order = np.r_[2 : len(there) + 1, len(there) - 1 : 0 : -1]
    return Piece(
        [there[0], *(there[1:] + back) * times], piece.truth[np.r_[0, 1, np.tile(order, times)]]
    )
