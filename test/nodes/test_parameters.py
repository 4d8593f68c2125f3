"""How parameters reach a node as it starts."""

import os
import sys

import psutil
import pytest
from rcl_interfaces.srv import DescribeParameters, ListParameters
from support.ros import Vehicle, wait_until

from betamhe_ros.settings import DetectorSettings, Settings


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("betta:=0.1", "the nearest is 'beta'"),
        ("beta:=1.5", "beta must be a number in [0, 1)"),
        ("map_file:=nowhere.csv", "cannot read the map"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_one_message(network, assignment, message):
    node = network.run("estimator_node", "-p", assignment, status=2)
    assert node.wait(30) == 2 and message in node.log()


def test_an_argument_wins_over_the_file_only_if_it_is_given(network, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "cones.csv").write_text("id,x,y\na,1,2\n")
    (tmp_path / "site" / "params.yaml").write_text(
        "estimator_node:\n  ros__parameters:\n    beta: 0\n    horizon: 7\n"
        "    map_file: cones.csv\n    use_sim_time: true\n"
        "/**:\n  ros__parameters:\n    min_points: 4\n    autostart: true\n"
    )
    network.launch("localization.launch.xml", params_file="site/params.yaml", horizon=9)
    vehicle = Vehicle(network)
    assert [vehicle.get(name) for name in ("beta", "horizon", "use_sim_time")] == [0.0, 9, True]
    assert vehicle.get("map_file") == str(tmp_path / "site" / "cones.csv")
    assert vehicle.get("min_points", "lidar_node") == 4


def test_bare_nodes_describe_every_parameter_and_start_no_blas_threads(network):
    network.environment |= {"OMP_NUM_THREADS": "8", "OPENBLAS_NUM_THREADS": "8"}
    crowded = network.run("estimator_node", "-p", "beta:=1e-4"), network.run("lidar_node")
    network.environment |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    single = network.run("lidar_node", "-r", "__ns:=/other")
    vehicle = Vehicle(network).wait_for_nodes()
    assert vehicle.get("beta") == 1e-4
    described = {}
    for node in ("estimator_node", "lidar_node"):
        names = vehicle.call(ListParameters, f"{node}/list_parameters").result.names
        response = vehicle.call(DescribeParameters, f"{node}/describe_parameters", names=names)
        described |= {each.name: each for each in response.descriptors}
    for name, value in Settings().values().items():
        ranges = [*described[name].floating_point_range, *described[name].integer_range]
        assert described[name].description and described[name].additional_constraints
        assert len(ranges) == (type(value) in (int, float))
    assert vehicle.get("min_points", "other/lidar_node") == DetectorSettings().min_points
    threads = [psutil.Process(node.pid).num_threads() for node in (crowded[1], single)]
    assert threads[0] == threads[1] or os.cpu_count() == 1


@pytest.mark.parametrize("executable", ["lidar_node", "estimator_node"])
def test_another_packages_parameter_loads_nothing_of_a_replay(network, tmp_path, executable):
    (tmp_path / "all.yaml").write_text("/**: {ros__parameters: {robot_description: cart}}")
    python = [sys.executable, "-X", "importtime", "-m", "betamhe_ros.nodes"]
    node = network.start([*python, executable, "--ros-args", "--params-file", "all.yaml"])
    wait_until(lambda: "ignored: there is no parameter 'robot_description'" in node.log())
    node.terminate()
    node.wait(30)
    imported = {line.split()[-1] for line in node.log().splitlines() if "import time:" in line}
    assert "betamhe_ros.nodes.overrides" in imported
    assert not {"rosbags.typesys", "rosbags.rosbag2", "betamhe_ros.simulation"} & imported
