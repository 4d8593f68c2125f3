import csv
import html
import json
import os
import re
import signal
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
from support.commands import BETAMHE, betamhe
from support.drives import changed, simulated
from support.programs import other_program

from betamhe_ros.formats.bag_writer import write_bag
from betamhe_ros.formats.bundled import bundled_bag
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.trajectories import tum_line
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.preprocessing.inputs import Scan
from betamhe_ros.registration.geometry import Pose

FILES = {"trajectory.tum", "poses.csv", "metrics.json", "params.yaml", "report.html"}
FILES |= {".betamhe.json"}
EVENTS = simulated(lidar="scan")[1]
HOSTILE = "<img src=x onerror=document.title=1>$\\frac$"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    write_bag(folder / "bag", "bag", EVENTS, origin="test")
    (folder / "map.csv").write_text(
        f"id,x,y\n{HOSTILE},1.052,-2.695\n2,4.072,-1.752\n3,6.028,-3.324\n"
    )
    flags = ("--map", folder / "map.csv", "--beta", "1e-1", "--outlier-probability", 0.2)
    printed = betamhe("replay", folder / "bag", "--out", folder / "out", *flags)
    return folder, printed, json.loads((folder / "out" / "metrics.json").read_text())


def test_it_writes_the_five_files_which_agree_with_each_other(run):
    folder, printed, metrics = run
    assert {file.name for file in (folder / "out").iterdir()} == FILES
    rows = list(csv.DictReader((folder / "out" / "poses.csv").read_text().splitlines()))
    assert list(rows[0]) == [
        "time",
        "x",
        "y",
        "yaw",
        "var_x",
        "cov_xy",
        "var_y",
        "var_yaw",
        "status",
        "reliability",
    ]
    assert [float(row["time"]) for row in rows] == [e.time for e in EVENTS if isinstance(e, Scan)]
    assert all((row["x"] == "") == (row["status"] == "lost") for row in rows)
    trajectory = np.loadtxt(folder / "out" / "trajectory.tum")
    assert trajectory[:, 1].tolist() == [float(row["x"]) for row in rows if row["x"]]
    assert (metrics["scans"], metrics["posed_scans"]) == (150, len(trajectory))
    assert f"{100 * metrics['position_rmse']:.2f} cm" in printed


def test_evo_ape_reads_the_trajectory_and_gives_our_rmse(run):
    folder, _, metrics = run
    truth = (
        Localization(e.time, Status.TRACKING, e.pose) for e in EVENTS if isinstance(e, TruePose)
    )
    (folder / "truth.tum").write_text("".join(map(tum_line, truth)))
    command = [other_program("evo_ape"), "tum", "truth.tum", "out/trajectory.tum"]
    printed = subprocess.check_output(
        command, cwd=folder, env=os.environ | {"HOME": str(folder)}, text=True
    )
    assert float(re.search(r"rmse\s+(\S+)", printed)[1]) == pytest.approx(
        metrics["position_rmse"], abs=1e-6
    )


def test_a_healthy_run_names_its_truth_and_its_first_pose_and_gives_no_warning(run):
    folder, printed, metrics = run
    rows = list(csv.DictReader((folder / "out" / "poses.csv").read_text().splitlines()))
    wait = next(float(row["time"]) for row in rows if row["x"]) - float(rows[0]["time"])
    assert metrics["time_to_first_pose"] == pytest.approx(wait) and f"{wait:.2f} s" in printed
    assert metrics["truth_topic"] == "/ground_truth" and "/ground_truth" in printed
    assert "warning" not in printed and "Lost" not in printed


def test_a_truth_with_another_origin_is_named_and_align_undoes_it(tmp_path):
    origin = Pose(2.0, -1.0, 0.4)
    events = changed(simulated()[1], TruePose, lambda e: replace(e, pose=origin.compose(e.pose)))
    write_bag(tmp_path / "bag", "bag", events, origin="test")
    printed = betamhe("replay", tmp_path / "bag", "--out", tmp_path / "plain")
    assert "--align" in printed and re.search(r"x (2.0|1.9)\d m, y -(1.0|0.9)\d m", printed)
    assert "warning" not in betamhe(
        "replay", tmp_path / "bag", "--out", tmp_path / "out", "--align"
    )
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert metrics["alignment"] == pytest.approx(origin, abs=0.03)
    assert metrics["position_rmse"] < 0.02
    plain, aligned = (tmp_path / out / "trajectory.tum" for out in ("plain", "out"))
    assert plain.read_text() == aligned.read_text()


def test_a_mistake_in_the_set_up_is_named_everywhere_and_nothing_else_is_blamed(run, tmp_path):
    printed = betamhe("replay", run[0] / "bag", "--out", tmp_path, "--set", "cone_radius=0.01")
    (finding,) = json.loads((tmp_path / "metrics.json").read_text())["diagnosis"]
    assert finding["cause"] == "cone_radius" and finding["message"] in printed
    assert printed.count("warning") == 1
    assert finding["message"] in html.unescape((tmp_path / "report.html").read_text("utf-8"))


def test_its_parameters_repeat_the_run_and_without_truth_the_errors_are_null(run, tmp_path):
    folder, *_ = run
    flags = ("--config", folder / "out" / "params.yaml", "--outlier-probability", 0.2)
    betamhe("replay", folder / "bag", "--out", tmp_path, "--truth-topic", "none", *flags)
    assert (tmp_path / "poses.csv").read_text() == (folder / "out" / "poses.csv").read_text()
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["position_rmse"] is metrics["heading_rmse"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "does not exist"),
        (["--beta", "1"], "beta must be a number in [0, 1)"),
        (["--beta", "nan"], "beta must be a number in [0, 1)"),
        (["--set", "horizn=3"], "the nearest is 'horizon'"),
        (["--estimator", "pf"], "one of beta-mhe"),
        (["--map", "nowhere.csv"], "cannot read the map"),
        (["--rate", "2"], "--rate needs --ros"),
        (["--ros", "--rate", "0"], "rate must be a number in"),
        (["--push-distance", "1", "--push-landmark", "9"], "no landmark '9'"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2_and_writes_nothing(tmp_path, arguments, message):
    printed = betamhe("replay", "--out", tmp_path / "out", *arguments, status=2)
    assert message in printed and printed.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_an_input_is_never_overwritten(run):
    out = run[0] / "out"
    before = {file: file.read_bytes() for file in out.iterdir()}
    assert "is an input" in betamhe(
        "replay", "--config", out / "params.yaml", "--out", out, status=2
    )
    assert {file: file.read_bytes() for file in out.iterdir()} == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_results_so_far_whole(recordings, tmp_path, number):
    flags = ("--map", recordings / "woods_landmarks.csv", "--out", tmp_path)
    with subprocess.Popen(
        [BETAMHE, "replay", recordings / "woods", *flags], stderr=subprocess.PIPE
    ) as replay:
        while replay.poll() is None and not any(
            f.stat().st_size for f in tmp_path.glob("*/poses.csv")
        ):
            time.sleep(0.01)
        replay.send_signal(number)
        assert b"Traceback" not in replay.stderr.read()
    assert replay.returncode == 128 + number and {file.name for file in tmp_path.iterdir()} == FILES
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["interrupted"]
    assert len((tmp_path / "poses.csv").read_text().splitlines()) == metrics["scans"] + 1


def test_the_bundled_bag_is_small_and_marked_as_simulated():
    assert sum(file.stat().st_size for file in bundled_bag().iterdir()) < 2e6
    assert "Simulated, not recorded" in (bundled_bag() / "metadata.yaml").read_text()
