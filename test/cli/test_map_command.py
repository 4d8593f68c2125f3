"""`betamhe map`, and the commands that take its results."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from support.commands import betamhe
from support.drives import simulated

from betamhe_ros.formats.grids import read_grid
from betamhe_ros.formats.parameters import read_parameters
from betamhe_ros.localization.grid import OCCUPIED


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    simulated(duration=20.0, scan_rate=4.0, lidar="scan")[0].write(folder)
    return folder


@pytest.fixture(scope="module")
def made(bag, tmp_path_factory):
    out = tmp_path_factory.mktemp("map")
    return out, betamhe("map", bag, "--out", out)


def test_a_map_and_its_parameters_localize_the_drive(bag, made, tmp_path):
    out, printed = made
    assert "The poses come from the ground truth /ground_truth" in printed
    rows = list(csv.DictReader((out / "landmarks.csv").read_text().splitlines()))
    assert list(rows[0]) == ["id", "x", "y", "uncertainty", "sightings"] and len(rows) >= 3
    assert read_parameters(out / "params.yaml")["grid_file"] == str(out / "grid.yaml")
    betamhe("replay", bag, "--config", out / "params.yaml", "--out", tmp_path)
    assert json.loads((tmp_path / "metrics.json").read_text())["position_rmse"] < 0.02


def test_its_grid_serves_calibrate_and_tune_which_keep_naming_it(bag, made, tmp_path):
    grid = made[0] / "grid.yaml"
    betamhe("calibrate", bag, "--grid", grid, "--out", tmp_path / "a")
    assert not (tmp_path / "a" / "landmarks.csv").exists()
    printed = betamhe(
        "tune", bag, "--config", tmp_path / "a" / "params.yaml", "--out", tmp_path / "b",
        "--betas", "0.1", "--horizons", "2", "--truth-topic", "none", "--jobs", 1,
    )  # fmt: skip
    tuned = read_parameters(tmp_path / "b" / "params.yaml")
    assert grid.samefile(tuned["grid_file"]) and not tuned["map_file"]
    assert "prediction error" in printed
    results = list(csv.DictReader((tmp_path / "b" / "results.csv").read_text().splitlines()))
    assert float(results[0]["prediction_error"]) < 0.1


def test_map_calibrate_and_replay_leave_unset_what_adapts_and_move_together(bag, made, tmp_path):
    work = tmp_path / "work"
    shutil.copytree(made[0], work / "map")
    for command, before in (("calibrate", "map"), ("replay", "calibrate")):
        betamhe(command, bag, "--config", work / before / "params.yaml", "--out", work / command)
    moved = work.rename(tmp_path / "moved")
    for command in ("map", "calibrate", "replay"):
        values = read_parameters(moved / command / "params.yaml")
        adaptive = {"dead_reckoning_timeout", "max_drift", "scan_matching_timeout", "base_frame"}
        assert not adaptive & values.keys()
        assert Path(values["map_file"]).is_file() and Path(values["grid_file"]).is_file()


def test_a_refresh_with_no_landmark_names_the_new_grid_and_spares_the_old(tmp_path):
    simulation = simulated(
        duration=12.0, scan_rate=4.0, lidar="scan", missing_landmarks=1.0, clutter=0.0
    )[0]
    bag, out = tmp_path / "bag", tmp_path / "out"
    simulation.write(bag)
    printed = betamhe("map", bag, "--grid", bag / "grid.yaml", "--out", out)
    values, new = read_parameters(out / "params.yaml"), out / "refreshed_grid.yaml"
    assert (values["map_file"], values["grid_file"]) == ("", str(new))
    assert "planner" in printed and not (out / "landmarks.csv").exists()
    assert (read_grid(new).cells[simulation.grid.cells == OCCUPIED] == OCCUPIED).all()
    assert "is an input" in betamhe("map", bag, "--grid", new, "--out", out, status=2)


def test_an_update_lists_its_changes_and_spares_the_old_map(bag, made, tmp_path):
    old = tmp_path / "landmarks.csv"
    old.write_text((made[0] / "landmarks.csv").read_text() + "<b>gone,3.5,-4.0\n")
    assert "is an input" in betamhe("map", bag, "--map", old, "--out", tmp_path, status=2)
    printed = betamhe("map", bag, "--map", old, "--out", tmp_path / "new")
    assert "0 moved, 1 missing" in printed
    assert "&lt;b&gt;gone" in (tmp_path / "new" / "report.html").read_text()


@pytest.mark.parametrize("command", ["calibrate", "tune"])
def test_a_mirrored_map_gives_no_parameters(bag, tmp_path, command):
    (tmp_path / "map.csv").write_text("id,x,y\n1,1.052,2.695\n2,4.072,1.752\n3,6.028,3.324\n")
    flags = "--map", tmp_path / "map.csv", "--out", tmp_path / "out"
    assert "mirrored" in betamhe(command, bag, *flags, status=2)
    assert not (tmp_path / "out").exists()
