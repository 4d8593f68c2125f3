"""All that a release offered still works. Each folder of test/released holds one release."""

import csv
import json
import os
import re
import runpy
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from PIL import Image
from support import reference
from support.commands import betamhe

from betamhe_ros import estimation
from betamhe_ros.cli.main import main
from betamhe_ros.formats.bundled import bundled_bag
from betamhe_ros.formats.disk.authorship import Author, author
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.formats.maps import read_map
from betamhe_ros.formats.parameters import MAP_FILES, read_parameters

ROOT = reference.ROOT
RELEASES = sorted((ROOT / "test" / "released").iterdir())
EXPORTS = "EKF UKF BetaMHE Estimate Estimator InputError Model"  # of every release so far
RMSE = {"replay": 0.038, "calibrate": 0.024, "map": 0.038}  # m, on warehouse_141616
STORED = sorted(ROOT.glob("test/released/*/*/params.yaml"))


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
    assert all(hasattr(estimation, name) for name in EXPORTS.split())


@pytest.mark.parametrize("stored", STORED, ids=lambda file: "/".join(file.parts[-3:-1]))
def test_stored_parameters_load_whole_and_localize_as_well(stored, recordings, tmp_path):
    values = yaml.safe_load(stored.read_text("utf-8"))["/**"]["ros__parameters"]
    read = json.loads(json.dumps(read_parameters(stored)))
    maps = {
        name: str((stored.parent / values[name]).resolve())
        for name in MAP_FILES
        if values.get(name)
    }
    read |= {name: str(Path(read[name]).resolve()) for name in maps}
    assert read == values | maps

    printed = betamhe(
        "replay", recordings / "warehouse_141616", "--config", stored, "--out", tmp_path
    )
    metrics = json.loads((tmp_path / "metrics.json").read_text("utf-8"))
    assert printed.count("warning") <= len(metrics["landmark_faults"]) and not metrics["warnings"]
    assert round(metrics["position_rmse"], 3) <= RMSE[stored.parent.name]
    assert metrics["posed_scans"] > 0.99 * metrics["scans"]


def test_a_replay_writes_the_fields_and_columns_of_then(release, tmp_path):
    def fields(folder):
        metrics = json.loads((folder / "metrics.json").read_text("utf-8"))
        rows = csv.DictReader((folder / "poses.csv").read_text().splitlines())
        kinds = {(name, type(value)) for name, value in (metrics | metrics["faults"]).items()}
        return kinds, rows.fieldnames, {row["status"] for row in rows}

    out = tmp_path / "out"
    if release.name == "0.1.0":  # it kept no checksums, so its results are known by their form
        shutil.copytree(release / "replay", out)
        os.utime(out / "metrics.json")  # a checkout gives the files their times in any order
    stored, site = read_parameters(release / "replay" / "params.yaml"), bundled_bag()
    maps = ("--map", site / "landmarks.csv", "--grid", site / "grid.yaml")
    betamhe("replay", "--out", out, *(maps if stored.get("grid_file") else ()))
    (kinds, columns, _), (now_kinds, now_columns, statuses) = map(fields, (release / "replay", out))
    assert kinds <= now_kinds and now_columns[: len(columns)] == columns
    assert statuses <= {"tracking", "dead_reckoning", "lost"}


@pytest.mark.parametrize(
    ("version", "origin"), [("0.2.0", (-6.95, -11.05, 0.0)), ("0.3.0", (-5.3, -10.85, 0.0))]
)
def test_a_stored_site_opens_whole_and_is_known_for_a_result(version, origin):
    site = ROOT / "test" / "released" / version / "map"
    table = np.loadtxt(site / "landmarks.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(read_map(site / "landmarks.csv").positions, table[:, 1:3])
    grid = read_grid(site / "grid.yaml")
    shades = np.asarray(Image.open(site / "grid.pgm"))[::-1]
    assert grid.resolution == 0.05
    assert grid.origin == origin
    np.testing.assert_array_equal(grid.cells, np.select([shades == 0, shades > 250], [1, 0], -1))
    assert {author(file) for file in site.glob("[!.]*")} == {Author.WE}
