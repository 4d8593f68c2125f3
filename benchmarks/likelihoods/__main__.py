"""python -m benchmarks.likelihoods: fits the likelihoods on a grid, and rewrites their module."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.special import softmax

from benchmarks.likelihoods.drives import sample_drive
from benchmarks.likelihoods.fitting import fit_lead_model, fit_view_model
from benchmarks.likelihoods.samples import Samples, SearchSample, measure
from benchmarks.likelihoods.source import module_text
from betamhe_ros.localization.grid import fitted
from betamhe_ros.localization.grid.likelihoods import LeadModel
from betamhe_ros.threads import hold_blas_to_one_thread

FITTING_SEEDS = range(400)
HELD_OUT_SEEDS = range(400, 520)
PROBABILITY_BINS = (0.0, 0.1, 0.5, 0.9, 0.99, 0.999, 1.0)


def main() -> None:
    hold_blas_to_one_thread()
    with ProcessPoolExecutor() as pool:
        drives = list(pool.map(_samples, FITTING_SEEDS))
        held_out = list(pool.map(_samples, HELD_OUT_SEEDS))
    lead_model = fit_lead_model(searches_of(drives))
    Path(fitted.__file__).write_text(module_text(fit_view_model(drives), lead_model))
    print(f"Wrote {fitted.__file__}")
    print_calibration(lead_model, searches_of(held_out))


def searches_of(drives: Sequence[Samples]) -> list[SearchSample]:
    return [search for drive in drives for search in drive.searches if len(search.totals)]


def print_calibration(model: LeadModel, searches: Sequence[SearchSample]) -> None:
    """Set the probability of each search's best place against how often it was the true one."""
    probabilities = []
    were_true = []
    for search in searches:
        shares = softmax(np.append(model.log_odds(search.totals, search.surface), 0.0))[:-1]
        probabilities.append(shares.max())
        were_true.append(search.is_true[shares.argmax()])
    bins = np.digitize(probabilities, PROBABILITY_BINS[1:-1])
    print("On drives that the fit did not see:\n")
    print("| Probability of the best place | Searches | It was the true one |\n|---|---|---|")
    for index, (low, high) in enumerate(pairwise(PROBABILITY_BINS)):
        in_bin = np.array(were_true)[bins == index]
        print(f"| {low:g} to {high:g} | {len(in_bin)} | {in_bin.sum()} |")


def _samples(seed: int) -> Samples:
    return measure(sample_drive(seed), seed)


if __name__ == "__main__":
    main()
