"""`betamhe calibrate`, `tune` and `compare`."""

import csv
import json
import signal
import subprocess
import time

import pytest
from support.commands import BETAMHE, betamhe
from support.drives import disturbed, follow, recorded, simulated

from betamhe_ros.evaluation.scoring import score
from betamhe_ros.formats.bag_writer import write_bag
from betamhe_ros.formats.parameters import read_parameters

SMALL = ("--betas", "0,0.1", "--horizons", "2", "--outlier-probability", "0.02")


def rows(folder):
    return list(csv.DictReader((folder / "results.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    simulated(duration=20.0, lidar_delay=0.06, map_error=0.02)[0].write(folder)
    return folder


def test_calibrate_tune_and_replay_chain_through_their_parameter_files(bag, tmp_path):
    def rmse(*flags):
        betamhe("replay", bag, "--out", tmp_path / "run", *flags)
        return json.loads((tmp_path / "run" / "metrics.json").read_text())["position_rmse"]

    betamhe("calibrate", bag, "--map", bag / "landmarks.csv", "--out", tmp_path / "a")
    (tmp_path / "a").rename(tmp_path / "moved")
    assert {file.name for file in (tmp_path / "moved").glob("[!.]*")} == {
        "params.yaml",
        "landmarks.csv",
        "report.html",
    }
    betamhe(
        "tune",
        bag,
        "--config",
        tmp_path / "moved" / "params.yaml",
        "--out",
        tmp_path / "b",
        "--jobs",
        1,
        *SMALL,
    )
    tuned = read_parameters(tmp_path / "b" / "params.yaml")
    assert (tuned["beta"], tuned["horizon"]) == (0.1, 2)
    assert tuned["lidar_delay"] == pytest.approx(0.06, abs=0.003)
    assert (
        rmse("--config", tmp_path / "b" / "params.yaml") < rmse("--map", bag / "landmarks.csv") / 3
    )


def test_a_choice_at_the_edge_is_not_also_called_the_middle(bag, tmp_path):
    flags = "--betas", "0.05,0.1", "--horizons", "2", "--map", bag / "landmarks.csv", "--jobs", 1
    printed = betamhe("tune", bag, "--out", tmp_path, *flags)
    assert "flat" in printed and "at the edge" in printed and "middle" not in printed
    assert "against the ground truth /ground_truth" in printed


def test_without_truth_and_from_beta_zero_tune_comes_within_5_percent_of_the_best(
    recordings, tmp_path
):
    write_bag(
        tmp_path / "bag", "bag", recorded(recordings / "warehouse_140924")[:1201], origin="test"
    )
    flags = (
        "--beta",
        0,
        "--outlier-probability",
        0.2,
        "--horizons",
        3,
        "--betas",
        "0,1e-4,0.01,0.1,0.5",
    )
    printed = betamhe(
        "tune",
        tmp_path / "bag",
        "--out",
        tmp_path / "blind",
        "--truth-topic",
        "none",
        "--jobs",
        1,
        *flags,
    )
    assert "prediction error" in printed and "flat" in printed
    errors = {}
    for beta in (0.0, 1e-4, 0.01, 0.1, 0.5):
        events, _ = disturbed(recorded(tmp_path / "bag"), outlier_probability=0.2)
        errors[beta] = score(follow(events, beta=beta)).position_rmse
    assert errors[read_parameters(tmp_path / "blind" / "params.yaml")["beta"]] <= 1.05 * min(
        errors.values()
    )


def test_a_dask_cluster_gives_the_same_rows(bag, tmp_path):
    from distributed import LocalCluster

    betamhe("tune", bag, "--out", tmp_path / "here", "--jobs", 1, *SMALL)
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        betamhe(
            "tune",
            bag,
            "--out",
            tmp_path / "there",
            "--scheduler",
            cluster.scheduler_address,
            *SMALL,
        )
        assert cluster.scheduler.n_tasks >= 5
    assert rows(tmp_path / "there") == rows(tmp_path / "here")


def test_an_interrupted_sweep_keeps_its_finished_rows(bag, tmp_path):
    command = [
        BETAMHE,
        "tune",
        bag,
        "--out",
        tmp_path,
        "--jobs",
        "2",
        "--horizons",
        "1,2,3,4,5,6,7,8",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as sweep:
        while sweep.poll() is None and not (tmp_path / "results.csv").exists():
            time.sleep(0.01)
        sweep.send_signal(signal.SIGINT)
        errors = sweep.stderr.read()
    assert sweep.returncode == 130 and "Traceback" not in errors
    assert 0 < len(rows(tmp_path)) < 67 and all(row["rmse"] for row in rows(tmp_path))
    assert not (tmp_path / "params.yaml").exists()


@pytest.mark.parametrize("command", ["calibrate", "tune"])
def test_a_vehicle_that_never_moves_gets_a_message_and_no_parameters(tmp_path, command):
    simulated(speed=0.0)[0].write(tmp_path / "bag")
    assert "never moves" in betamhe(command, tmp_path / "bag", "--out", tmp_path / "out", status=2)
    assert not (tmp_path / "out").exists()


def test_compare_puts_four_estimators_through_a_fault(bag, tmp_path):
    printed = betamhe("compare", bag, "--only", "pass-through", "--out", tmp_path)
    errors = {row["estimator"]: float(row["rmse"]) for row in rows(tmp_path)}
    assert max(errors["beta-mhe"], errors["gated-ekf"]) < min(errors["mhe"], errors["ukf"]) / 5
    assert "Beams pass through a cone in 50% of scans" in printed
