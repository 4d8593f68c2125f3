"""The paper's experiments, with few trials."""

import csv
from collections import defaultdict

import numpy as np
import pytest
from support.commands import betamhe


def reproduce(folder, name, trials, *more, column="rmse"):
    """The mean of `column` by estimator, β and outlier probability, and the rows."""
    betamhe("reproduce", name, *more, "--trials", trials, "--out", folder, "--jobs", 1)
    assert (folder / "report.html").read_text().count("<figure>") >= 1
    rows, groups = (
        list(csv.DictReader((folder / "results.csv").read_text().splitlines())),
        defaultdict(list),
    )
    for row in rows:
        groups[row["estimator"], float(row["beta"]), float(row["outlier_probability"])].append(
            float(row[column])
        )
    return {key: np.mean(values) for key, values in groups.items()}, rows


def test_the_kl_fit_follows_the_outliers_and_the_beta_fit_does_not(tmp_path):
    means, _ = reproduce(tmp_path, "gaussian", 5, column="mean")
    assert means["kl-divergence", 0, 0.1] == pytest.approx(0.1 * 5, abs=0.08)
    assert means["beta-divergence", 0.5, 0.1] == pytest.approx(0, abs=0.05)


def test_on_the_wiener_model_mhe_is_the_kalman_filter_and_beta_nears_the_oracle(tmp_path):
    rmse, _ = reproduce(tmp_path, "wiener", 8)
    assert rmse["mhe", 0, 0.2] == pytest.approx(rmse["kf", 0, 0.2]) == pytest.approx(19, rel=0.2)
    swept = {beta: error for (name, beta, _), error in rmse.items() if name == "beta-mhe"}
    assert min(swept.values()) <= 1.1 * rmse["told-kf", 0, 0.2] < swept[1e-4]


def test_in_the_reactor_beta_wins_under_outliers_and_no_estimate_is_negative(tmp_path):
    rmse, rows = reproduce(tmp_path, "reactor", 4, "--outlier-probability", 0.2, "--beta", 0.03)
    assert rmse["beta-mhe", 0.03, 0.2] < min(rmse["mhe", 0, 0.2], rmse["ukf", 0, 0.2])
    assert min(float(row["lowest_estimate"]) for row in rows) >= 0


def test_on_the_real_vehicle_beta_is_ten_times_better(recordings, tmp_path):
    bag = recordings / "warehouse_141616"
    rmse, _ = reproduce(tmp_path, "vehicle", 8, bag, "--beta", 0.1, column="position_rmse")
    for p in (0.01, 0.05):
        assert 10 * rmse["beta-mhe", 0.1, p] <= min(rmse["mhe", 0, p], rmse["ukf", 0, p])
