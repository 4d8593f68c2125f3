"""The package as pip and colcon install it, and the direction of its imports."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from xml.etree import ElementTree

import pytest
from support.launch_files import ROOT
from support.programs import other_program
from support.skips import UNDECLARED

LAYERS = [
    "estimation",
    "registration",
    "preprocessing",
    "localization",
    "diagnosis",
    "formats",
    "localizer",
    "reports",
    "simulation",
    "evaluation",
    "commissioning",
    "experiments",
    "nodes",
    "cli",
]
NODES = {"lidar_node", "estimator_node", "player_node", "outlier_node", "score_node"}
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
# The modules whose rosdep key is neither their name nor python3-NAME
ROSDEP_KEYS = {
    "PIL": "python3-pil",
    "casadi": "casadi-pip",
    "lz4": "mcap-ros2-support",
    "mcap": "mcap-ros2-support",
    "rosbags": "python3-rosbags-pip",
    "zstandard": "mcap-ros2-support",
}


@pytest.fixture
def source(tmp_path):
    """A repository of the files as they are now, so that a build leaves nothing in the checkout."""
    copy, ignored = (
        tmp_path / "src",
        shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "out", "build", "install", "log"),
    )
    shutil.copytree(ROOT, copy, ignore=ignored)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "test"]):
        subprocess.run([other_program("git"), *step], cwd=copy, check=True)
    return copy


def assert_replays(prefix, folder):
    packages = next(prefix.rglob("betamhe_ros/cli")).parents[1]
    environment = os.environ | {"PYTHONPATH": str(packages)}
    located = [
        sys.executable,
        "-c",
        "from betamhe_ros.formats.bundled import *; print(bundled_bag())",
    ]
    assert subprocess.check_output(located, env=environment, cwd=folder, text=True).startswith(
        str(prefix)
    )
    subprocess.run(
        [prefix / "bin" / "betamhe", "replay", "--out", "out"],
        env=environment,
        cwd=folder,
        check=True,
    )
    assert json.loads((folder / "out" / "metrics.json").read_text())["position_rmse"] < 0.02


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_by_pip_it_replays_outside_the_checkout(source, tmp_path, route):
    if sys.prefix == sys.base_prefix:
        pytest.skip("needs a virtual environment, since Debian's own pip has another layout")
    pytest.importorskip("wheel")
    wanted = f"git+{source.as_uri()}"
    if route == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source], check=True)
        (wanted,) = tmp_path.glob("*.whl")
    prefix = tmp_path / "prefix"
    subprocess.run(
        [*PIP, "install", *OFFLINE, "--ignore-installed", "--prefix", prefix, wanted], check=True
    )
    shutil.rmtree(source)
    assert_replays(prefix, tmp_path)


def test_colcon_puts_everything_where_ros2_looks(source, tmp_path):
    colcon = other_program("colcon")
    subprocess.run(
        [colcon, "build"], cwd=tmp_path, check=True, env=os.environ | {"HOME": str(tmp_path)}
    )
    prefix = tmp_path / "install" / "betamhe_ros"
    assert {file.name for file in (prefix / "lib" / "betamhe_ros").iterdir()} == {*NODES, "betamhe"}
    assert (prefix / "share/ament_index/resource_index/packages/betamhe_ros").exists()
    for file in (*source.glob("launch/*"), *source.glob("config/*")):
        assert (prefix / "share" / "betamhe_ros" / file.relative_to(source)).exists()


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way_and_only_the_nodes_know_rclpy(layer):
    package = ROOT / "betamhe_ros"
    for file in (*package.glob(f"{layer}.py"), *(package / layer).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                statement = ast.unparse(node)
                later = LAYERS[LAYERS.index(layer) + 1 :]
                assert not set(re.findall(r"betamhe_ros\.(\w+)", statement)) & set(later), file
                assert layer == "nodes" or "rclpy" not in statement, file


def imported_by(modules):
    script = f"import sys, {modules}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_an_offline_replay_imports_neither_ros_nor_scikit_learn():
    imported = imported_by("betamhe_ros.cli.replay")
    assert "casadi" in imported and not {"rclpy", "sklearn", "matplotlib"} & imported


def test_the_nodes_of_a_vehicle_import_nothing_of_a_replay():
    pytest.importorskip("rclpy")
    nodes = ("executables", "lidar_node", "estimator.lifecycle", "estimator.node")
    imported = imported_by(", ".join(f"betamhe_ros.nodes.{node}" for node in nodes))
    assert "betamhe_ros.diagnosis" in imported
    assert not {"betamhe_ros.evaluation", "betamhe_ros.reports"} & imported


def imported_names(statements):
    for statement in statements:
        if isinstance(statement, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield statement.module.partition(".")[0]


def test_the_package_and_its_tests_need_only_what_package_xml_declares():
    """`colcon test` has nothing else. See support/skips.py and support/programs.py."""
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    keys = {each.text for each in manifest if each.tag.endswith("depend")}
    at_hand = {"betamhe_ros", "benchmarks", "support", *sys.stdlib_module_names}

    def undeclared(statements):
        names = set(imported_names(statements)) - at_hand
        return {n for n in names if not keys & {n, f"python3-{n}", ROSDEP_KEYS.get(n)}}

    for file in (*ROOT.glob("betamhe_ros/**/*.py"), *ROOT.glob("test/**/*.py")):
        text = file.read_text(encoding="utf-8")
        module = ast.parse(text)
        assert not undeclared(module.body), f"{file} must import these inside a function"
        assert undeclared(ast.walk(module)) <= UNDECLARED, file
        beside_python = re.search(r"sys\.executable\)\.(with_name|parent)", text)
        assert not beside_python, f"{file} must find programs with support.programs"


@pytest.mark.parametrize(("processor", "has_ros"), [("x86_64", True), ("aarch64", False)])
def test_the_demo_asks_for_ros_only_where_pip_has_it(tmp_path, processor, has_ros):
    command = [other_program("make"), "--dry-run", f"PROCESSOR={processor}", f"VENV={tmp_path}"]
    planned = subprocess.check_output([*command, "demo"], cwd=ROOT, text=True)
    assert ("[ros]" in planned) == ("--ros" in planned) == has_ros
    assert ("without ROS" in planned) != has_ros
    assert f". {tmp_path}/bin/activate" in planned


def test_one_name_stands_for_one_class():
    names = Counter(
        node.name
        for path in (ROOT / "betamhe_ros").rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
