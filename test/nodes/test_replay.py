"""Bags through the five nodes: by the command, by the launch files' wiring, and by `launch`."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import rclpy
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String
from support.commands import BETAMHE, betamhe
from support.launch_files import read_launch
from support.ros import Vehicle, wait_until

from betamhe_ros.formats.parameters import read_parameters
from betamhe_ros.nodes.base import LATCHED
from betamhe_ros.nodes.roll_call import RollCall
from betamhe_ros.simulation.faults import Faults


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def test_a_real_bag_through_the_nodes_loses_no_scan_and_scores_as_offline(recordings, tmp_path):
    common = ("replay", recordings / "warehouse_141616", "--outlier-probability", "0.05")
    betamhe(*common, "--out", tmp_path / "offline")
    betamhe(*common, "--out", tmp_path / "ros", "--ros", "--rate", "20")
    offline, ros = metrics(tmp_path / "offline"), metrics(tmp_path / "ros")
    assert (ros["scans"], ros["dropped"]) == (2001, {})
    assert ros["position_rmse"] == pytest.approx(offline["position_rmse"], abs=0.003)
    assert ros["posed_scans"] >= 0.99 * 2001
    looked_up = ros["tf"]["at_scans"]
    assert looked_up["answered"] >= ros["posed_scans"]
    assert looked_up["position_rmse"] == pytest.approx(ros["position_rmse"], abs=0.003)


def test_the_replay_launch_file_scores_a_bag_with_faults_and_commands_no_vehicle(network, tmp_path):
    vehicle = Vehicle(network)
    faults = {"outlier_probability": 0.2, "push_distance": 0.4, "push_time": 5, "seed": 3}
    nodes = network.launch("replay.launch.xml", out="ros", rate=10, beta="1e-1", **faults)
    wait_until(lambda: vehicle.node.count_publishers("/replay/replayed_cmd_vel"))
    topics = [name for name, _ in vehicle.node.get_topic_names_and_types()]
    assert [name for name in topics if name.endswith("/cmd_vel")] == ["/cmd_vel"]
    assert [
        vehicle.node.count_publishers(name) for name in ("/cmd_vel", "/scan", "/clock", "/tf")
    ] == [1, 1, 0, 0]
    assert nodes["score_node"].wait(90) == nodes["player_node"].wait(30) == 0
    # The shipped parameter file turns the saved pose on, which is not for a replay.
    assert "saved pose" not in nodes["estimator_node"].log()
    assert not list(tmp_path.rglob("*saved_pose"))

    flags = [f"--{name.replace('_', '-')}={value}" for name, value in faults.items()]
    betamhe("replay", "--out", tmp_path / "offline", *flags)
    ros, offline = (np.loadtxt(tmp_path / name / "trajectory.tum") for name in ("ros", "offline"))
    np.testing.assert_allclose(ros, offline, atol=1e-3, rtol=0)
    results = metrics(tmp_path / "ros")
    assert results["faults"] == metrics(tmp_path / "offline")["faults"]
    assert [fault["id"] for fault in results["landmark_faults"]] == [
        results["faults"]["push_landmark"]
    ]


def test_a_replay_starts_only_once_its_nodes_hear_each_other(network):
    """The player hears a node that is not spun yet, which itself hears nobody."""
    deaf = rclpy.create_node("deaf_node", namespace="replay", context=network.context)
    RollCall(deaf, LATCHED)
    launched = read_launch("replay.launch.xml", network.folder, rate=50)
    commands = {node.executable: node.command for node in launched}
    player = network.start(commands.pop("player_node"))
    answers = Vehicle(network).listen(String, "/replay/_roll_call", LATCHED)
    wait_until(lambda: any("deaf_node" in answer.data.split()[1:] for answer in list(answers)), 60)
    others = {name: network.start(command) for name, command in commands.items()}

    wait_until(lambda: re.search(r"waiting for \w+ to hear|playing", player.log()), 60)
    time.sleep(1)
    assert "playing" not in player.log()
    network.spin(deaf)
    assert others["score_node"].wait(90) == player.wait(30) == 0


def test_the_player_waits_for_its_subscriber(network):
    player, vehicle = network.run("player_node", "-p", "rate:=5"), Vehicle(network, "/other")
    wait_until(lambda: "waiting for a subscriber to /scan" in player.log())
    time.sleep(0.5)
    scans = vehicle.listen(LaserScan, "/scan")
    assert player.wait(60) == 0
    wait_until(lambda: len(scans) == 300)


def test_a_signal_ends_a_replay_with_the_results_so_far_and_no_node_left(tmp_path):
    command = [BETAMHE, "replay", "--ros", "--rate", "1", "--out", tmp_path]
    with subprocess.Popen(
        command,
        env=os.environ | {"ROS_LOCALHOST_ONLY": "0"},
        stderr=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as replay:
        wait_until(lambda: any(f.stat().st_size for f in tmp_path.glob("*/*/poses.csv")), 90)
        nodes = psutil.Process(replay.pid).children()
        environment = nodes[0].environ()
        replay.send_signal(signal.SIGTERM)
        _, errors = replay.communicate(timeout=60)
    assert (replay.returncode, errors.splitlines()[-1]) == (143, "betamhe: interrupted")
    assert errors.startswith("warning: Interrupted") and "Traceback" not in errors
    results = metrics(tmp_path)
    assert results["interrupted"] and 0 < results["scans"] < 300
    assert len((tmp_path / "poses.csv").read_text().splitlines()) == results["scans"] + 1
    assert environment["ROS_LOCALHOST_ONLY"] == "1"  # which is all that Humble heeds
    assert len(nodes) == 5 and not any(node.is_running() for node in nodes)


def test_a_replay_that_is_stopped_before_any_scan_does_not_show_an_earlier_score(tmp_path):
    betamhe("replay", "--out", tmp_path)
    earlier = metrics(tmp_path)
    command = [BETAMHE, "replay", "--ros", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as replay:
        wait_until(lambda: len(psutil.Process(replay.pid).children()) == 5)
        replay.send_signal(signal.SIGTERM)
        printed, _ = replay.communicate(timeout=60)
    assert (replay.returncode, printed, metrics(tmp_path)) == (143, "", earlier)


def test_a_node_ends_and_says_where_even_if_dds_hangs_as_it_shuts_down(network):
    program = (
        "import time, rclpy\nfrom betamhe_ros.nodes import executables\n"
        "rclpy.try_shutdown, executables._LONGEST_TEARDOWN = lambda: time.sleep(600), 0.5\n"
        "executables.lidar_node()"
    )
    node = network.start([sys.executable, "-c", program], status=1)
    wait_until(lambda: "looking for cones" in node.log())
    node.send_signal(signal.SIGINT)
    assert node.wait(30) == 1 and "in _spin" in node.log()


def test_every_fault_is_an_argument_of_the_replay_launch_file(tmp_path):
    nodes = {
        node.executable: node.parameters for node in read_launch("replay.launch.xml", tmp_path)
    }
    faults = {f"launch.{name}" for name in Faults.declared()}
    assert faults <= nodes["player_node"].keys() | nodes["outlier_node"].keys()
    assert faults <= nodes["score_node"].keys()


def test_the_tune_launch_file_writes_parameters(network, tmp_path):
    nodes = network.launch("tune.launch.xml", betas="0,0.1", horizons="3", out="tuned")
    assert nodes["betamhe"].wait(90) == 0
    assert read_parameters(tmp_path / "tuned" / "params.yaml")["beta"] == 0.1
