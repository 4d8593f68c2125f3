"""The launch files: what they need, and what they start under ROS's own `launch`."""

import json
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from support.launch_files import ROOT
from support.programs import our_program
from support.ros import Vehicle, wait_until
from support.skips import NEEDS_LAUNCH

NAV2 = ROOT / "launch" / "nav2_localization.launch.xml"
LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService, actions, launch_description_sources
source = launch_description_sources.AnyLaunchDescriptionSource(sys.argv[1])
arguments = [each.split(":=") for each in sys.argv[2:]]
service = LaunchService(noninteractive=True)
include = actions.IncludeLaunchDescription(source, launch_arguments=arguments)
service.include_launch_description(LaunchDescription([include]))
sys.exit(service.run())
"""


def test_rosdep_installs_every_package_that_a_launch_file_starts_or_nav2_needs():
    declared = {each.text for each in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    files = map(ElementTree.parse, ROOT.glob("launch/*.xml"))
    started = {node.get("pkg") for file in files for node in file.iter("node")}
    assert (started - {"betamhe_ros"}) | {"bond", "nav2_msgs", "tf2_msgs"} <= declared


@pytest.fixture
def launch(network, tmp_path):
    """Runs a file, with this checkout and stand-ins for Nav2's programs as installed packages."""
    pytest.importorskip("launch_xml", reason=NEEDS_LAUNCH)
    prefix, programs = tmp_path / "prefix", Path(our_program("betamhe")).parent
    index = prefix / "share/ament_index/resource_index/packages"
    for folder in (index, prefix / "lib/nav2_map_server", prefix / "lib/nav2_lifecycle_manager"):
        folder.mkdir(parents=True)
    (prefix / "share/betamhe_ros").symlink_to(ROOT)
    (prefix / "lib/betamhe_ros").symlink_to(programs)
    for name in ("map_server", "lifecycle_manager"):
        program = prefix / "lib" / f"nav2_{name}" / name
        program.write_text(f"#!{sys.executable}\n{(ROOT / 'test/support/stand_in.py').read_text()}")
        program.chmod(0o755)
    for package in (prefix / "lib").iterdir():
        (index / package.name).touch()
    others = network.environment.get("AMENT_PREFIX_PATH", sys.prefix)
    network.environment["AMENT_PREFIX_PATH"] = f"{prefix}:{others}"
    return lambda *words: network.start([sys.executable, "-Wignore", "-c", LAUNCH, *words])


def test_the_replay_launch_file_scores_and_shuts_down(launch, network, tmp_path):
    network.environment["CYCLONEDDS_URI"] = "<CycloneDDS/>"
    process = launch(ROOT / "launch" / "replay.launch.xml", "rate:=10")
    wait_until(lambda: process.log().count("process started") == 5)
    nodes = psutil.Process(process.pid).children()
    assert nodes and not any("CYCLONEDDS_URI" in node.environ() for node in nodes)
    assert process.wait(120) == 0 and "has died" not in process.log()
    assert json.loads((tmp_path / "out/replay/metrics.json").read_text())["position_rmse"] < 0.02


def test_the_tune_launch_file_writes_parameters_and_shuts_down(launch, tmp_path):
    process = launch(ROOT / "launch" / "tune.launch.xml", "betas:=0.1", "horizons:=3")
    assert process.wait(120) == 0 and "has died" not in process.log()
    assert (tmp_path / "out/tune/params.yaml").exists()


def test_the_vehicles_launch_file_starts_both_nodes_with_its_arguments(launch, network):
    launch(ROOT / "launch" / "localization.launch.xml", "namespace:=one", "beta:=1e-2")
    assert Vehicle(network, "one").wait_for_nodes().get("beta") == 0.01


@pytest.mark.parametrize(
    ("pushed", "given", "namespace"),
    [("", "", ""), ("", "a", "/a"), ("a", "", "/a"), ("a", "a", "/a"), ("a", "b", "/a/b")],
)
def test_nav2s_nodes_get_one_namespace_and_their_sections(
    launch, network, tmp_path, pushed, given, namespace
):
    (tmp_path / "nav2.yaml").write_text(
        "amcl: {ros__parameters: {scan_topic: front}}\n"
        "map_server: {ros__parameters: {yaml_filename: hall.yaml, frame_id: site}}\n"
        "lifecycle_manager_localization: {ros__parameters: {bond_timeout: 9.0, node_names: [x]}}\n"
    )
    (tmp_path / "outer.launch.xml").write_text(
        f'<launch><group><push-ros-namespace namespace="{pushed}"/><include file="{NAV2}"/>'
        "</group></launch>"
    )
    arguments = ["params_file:=nav2.yaml", f"namespace:={given}", "use_sim_time:=true"]
    grid = "other.yaml" if pushed and given else ""
    launch(tmp_path / "outer.launch.xml" if pushed else NAV2, *arguments, f"map:={grid}")
    client, manager = Vehicle(network, namespace), "lifecycle_manager_localization"
    assert client.get("scan_topic", "amcl") == "front" and not client.get("autostart", "amcl")
    assert client.get("yaml_filename", "map_server") == (grid or "hall.yaml")
    assert client.get("frame_id", "map_server") == "site"
    assert client.get("node_names", manager) == ["map_server", "amcl"]
    assert client.get("bond_timeout", manager) == 9.0
    assert all(client.get("use_sim_time", name) for name in ("amcl", "map_server", manager))


@pytest.mark.parametrize("respawn", ["True", "False"])  # as Nav2's bring-up spells them
def test_use_respawn_starts_a_dead_node_again(launch, network, respawn):
    process, client = launch(NAV2, f"use_respawn:={respawn}"), Vehicle(network)

    def amcl():
        children = psutil.Process(process.pid).children()
        return [e for e in children if e.status() != "zombie" and "__node:=amcl" in e.cmdline()]

    wait_until(lambda: client.status("amcl"))
    (first,) = amcl()
    first.terminate()
    first.wait(10)
    time.sleep(4)
    assert len(amcl()) == (respawn == "True")
