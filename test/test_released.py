"""All that a release offered still works. Each folder of test/released holds one release."""

import csv
import json
import os
import re
import runpy
import shutil
from xml.etree import ElementTree

import pytest
import yaml
from support import reference
from support.commands import betamhe

from betamhe_ros import estimation
from betamhe_ros.cli.main import main
from betamhe_ros.formats.parameters import read_parameters

ROOT = reference.ROOT
RELEASES = sorted((ROOT / "test" / "released").iterdir())
EXPORTS = {"0.1.0": "EKF UKF BetaMHE Estimate Estimator InputError Model"}
RMSE = {("0.1.0", "replay"): 0.038, ("0.1.0", "calibrate"): 0.024}  # m, on warehouse_141616


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def sections(page):
    """The rows of a reference's tables that start with a name, by heading."""
    parts = re.split(r"^#+ (.*)\n", page.read_text("utf-8"), flags=re.M)
    return {
        heading: [
            [cell.strip(" `") for cell in row.split("|")[1:-1]]
            for row in re.findall(r"^\| `.*", body, re.M)
        ]
        for heading, body in zip(parts[1::2], parts[2::2], strict=True)
    }


def test_every_command_takes_its_flags(release):
    for name, *flags in map(str.split, (release / "flags.txt").read_text().splitlines()):
        taken = {flag for option in main.get_command(None, name).params for flag in option.opts}
        assert set(flags) <= taken, name


def test_every_topic_and_service_is_there_with_its_type(release):
    """test/nodes/test_reference.py holds today's reference to the running nodes."""
    then, now = (
        {tuple(row[:4]) for row in sections(page)["Topics and services"]}
        for page in (release / "reference.md", reference.PAGE)
    )
    assert len(then) > 25 and then <= now


def test_every_parameter_takes_the_values_that_it_took(release):
    declared = {
        name: each
        for groups in reference.GROUPS.values()
        for group in groups
        for name, each in group.declared().items()
    }
    rows = [row for rows in sections(release / "reference.md").values() for row in rows]
    parameters = [row for row in rows if len(row) == 6]
    assert len(parameters) > 50
    for name, default, unit, allowed, live, _ in parameters:
        now, default = declared[name], json.loads(default)
        assert now.unit == unit and (now.live or live == "no"), name
        assert json.loads(json.dumps(now.read(name, default))) == default
        if allowed.startswith("one of "):
            assert set(allowed.removeprefix("one of ").split(", ")) <= set(now.choices), name
        elif bounds := re.search(r"\[(\S+), (\S+)[])]", allowed):
            low, high = (float(f"{bound:g}") for bound in (now.low, now.high))  # as it is printed
            assert low <= float(bounds[1]) and high >= float(bounds[2]), name


def test_every_launch_file_takes_its_arguments(release):
    files = {k: v for k, v in sections(release / "reference.md").items() if k.endswith(".xml")}
    assert files
    for file, rows in files.items():
        taken = {each.get("name") for each in ElementTree.parse(ROOT / "launch" / file).iter("arg")}
        assert {name for name, *_ in rows} <= taken, file


def test_a_program_written_against_the_library_runs(release):
    names = runpy.run_path(str(release / "pendulum.py"))
    assert names["estimate"].mean[0] == pytest.approx(names["truth"][0], abs=0.03)
    assert names["estimate"].weights < 1e-6
    assert all(hasattr(estimation, name) for name in EXPORTS[release.name].split())


@pytest.mark.parametrize("command", ["replay", "calibrate"])
def test_stored_parameters_load_whole_and_localize_as_well(release, command, recordings, tmp_path):
    stored = release / command / "params.yaml"
    values = yaml.safe_load(stored.read_text("utf-8"))["/**"]["ros__parameters"]
    read = json.loads(json.dumps(read_parameters(stored)))
    assert read == values | {
        "map_file": values["map_file"] and str(stored.with_name("landmarks.csv"))
    }

    printed = betamhe(
        "replay", recordings / "warehouse_141616", "--config", stored, "--out", tmp_path
    )
    metrics = json.loads((tmp_path / "metrics.json").read_text("utf-8"))
    assert "warning" not in printed and not metrics["warnings"]
    assert round(metrics["position_rmse"], 3) <= RMSE[release.name, command]
    assert metrics["posed_scans"] > 0.99 * metrics["scans"]


def test_a_replay_into_a_stored_folder_writes_the_fields_and_columns_of_then(release, tmp_path):
    def fields(folder):
        metrics = json.loads((folder / "metrics.json").read_text("utf-8"))
        rows = csv.DictReader((folder / "poses.csv").read_text().splitlines())
        kinds = {(name, type(value)) for name, value in (metrics | metrics["faults"]).items()}
        return kinds, rows.fieldnames, {row["status"] for row in rows}

    out = shutil.copytree(release / "replay", tmp_path / "out")
    os.utime(out / "metrics.json")  # a checkout gives the files their times in any order
    betamhe("replay", "--out", out)
    (kinds, columns, _), (now_kinds, now_columns, statuses) = map(fields, (release / "replay", out))
    assert kinds <= now_kinds and now_columns[: len(columns)] == columns
    assert statuses <= {"tracking", "dead_reckoning", "lost"}
