"""The live nodes on an occupancy grid, from a file and from a topic."""

import json
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml
from nav_msgs.msg import OccupancyGrid, Odometry
from rosgraph_msgs.msg import Clock
from support.commands import betamhe
from support.drives import between, simulated
from support.launch_files import read_launch
from support.ros import LATCHED, Vehicle, wait_until
from visualization_msgs.msg import MarkerArray

from betamhe_ros.evaluation.replay import detected, tracked
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.grids import write_grid
from betamhe_ros.formats.ros.grid_messages import occupancy_grid, read_occupancy_grid
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.localization.landmarks import no_landmarks
from betamhe_ros.localizer import Localizer
from betamhe_ros.settings import DetectorSettings, LocalizerSettings

SIMULATION, EVENTS = simulated(lidar="scan", motion="odom", duration=6.0, restocked_share=0.3)
TRUTH = {event.time: event.pose for event in EVENTS if isinstance(event, TruePose)}


def message(grid, frame="map"):
    return occupancy_grid(ROS_MESSAGES, grid, 0.0, frame)


def start(network, tmp_path, parameters):
    (tmp_path / "site").mkdir()
    write_grid(tmp_path / "site", SIMULATION.grid)
    parameters |= {"lidar_mounting": [*SIMULATION.true_mounting.pose]}
    text = yaml.safe_dump({"/**": {"ros__parameters": parameters}})
    (tmp_path / "site" / "params.yaml").write_text(text)
    vehicle = Vehicle(network, motion=Odometry)
    nodes = network.launch("localization.launch.xml", params_file="site/params.yaml")
    return vehicle.wait_for_nodes(), nodes["estimator_node"]


def serve(vehicle):
    server = vehicle.node.create_publisher(OccupancyGrid, "floor", LATCHED)
    server.publish(message(SIMULATION.grid))
    return server


def play_in_step(vehicle):
    """On simulated time, so that the receive times are those of a replay."""
    stamps = []
    clock = vehicle.node.create_publisher(Clock, "/clock", 10)
    wait_until(lambda: clock.get_subscription_count() == 2)
    vehicle.wait_for_nodes()
    for scan in range(len(TRUTH)):
        events = between(EVENTS, scan / 15, (scan + 1) / 15)
        clock.publish(Clock(clock=ROS_MESSAGES.stamp(events[0].received)))
        time.sleep(0.005)
        stamps.extend(vehicle.play(events))
    return stamps


@cache
def replayed():
    localizer = Localizer(no_landmarks(), LocalizerSettings(), SIMULATION.grid)
    return tracked(detected(EVENTS, DetectorSettings()), localizer).poses, localizer.wall_changes


@pytest.mark.parametrize("source", [{"grid_file": "grid.yaml"}, {"grid_topic": "floor"}], ids=str)
def test_the_live_nodes_give_the_replays_poses_and_wall_changes(network, tmp_path, source):
    vehicle, _ = start(network, tmp_path, source | {"use_sim_time": True})
    serve(vehicle)
    shown = vehicle.listen(OccupancyGrid, "grid_in_use", LATCHED)
    changes = vehicle.listen(MarkerArray, "wall_changes")
    assert (read_occupancy_grid(wait_until(lambda: shown)[0]).cells == SIMULATION.grid.cells).all()
    stamps = play_in_step(vehicle)
    vehicle.wait_for_pose(stamps[-1])

    offline, wall_changes = replayed()
    live = [vehicle.posed().get(stamp, (np.nan,) * 3) for stamp in stamps]
    np.testing.assert_allclose(live, offline, atol=1e-3, rtol=0)
    assert abs(vehicle.posed()[stamps[-1]].position - TRUTH[stamps[-1]].position) < 0.05

    changes.clear()
    drawn = {marker.ns: marker.points for marker in wait_until(lambda: changes)[0].markers}
    assert len(drawn["appeared"]) == pytest.approx(len(wall_changes.appeared), rel=0.1)
    assert drawn["appeared"] and drawn.keys() == {"appeared", "gone"}
    wait_until(lambda: "things that the grid lacks for" in vehicle.values()["map faults"])


def test_a_new_grid_replaces_the_old_one_and_a_bad_one_does_not(network, tmp_path):
    vehicle, node = start(network, tmp_path, {"grid_topic": "floor"})
    server, grid = serve(vehicle), SIMULATION.grid
    wait_until(lambda: vehicle.values()["grid"] != "none")
    short = message(grid)
    short.data = short.data[:-1]
    blank = message(replace(grid, cells=np.zeros_like(grid.cells)))
    for bad, cause in ((short, "cells"), (blank, "no walls"), (message(grid, "odom"), "'odom'")):
        server.publish(bad)
        wait_until(lambda cause=cause: cause in node.log().partition("refused")[2])
    stamp = vehicle.play(between(EVENTS, 0, 2))[-1]
    assert abs(vehicle.wait_for_pose(stamp).position - TRUTH[stamp].position) < 0.05
    assert "was refused: its frame is 'odom'" in vehicle.status("estimator_node").message

    server.publish(message(replace(grid, origin=grid.origin._replace(x=grid.origin.x + 30))))
    stamp = vehicle.play(between(EVENTS, 2, 6))[-1]
    assert abs(vehicle.wait_for_pose(stamp).position - 30 - TRUTH[stamp].position) < 0.05
    assert "refused" not in vehicle.status("estimator_node").message


def test_a_replay_on_a_grid_gives_the_same_poses_through_the_nodes(tmp_path):
    SIMULATION.write(tmp_path / "bag")
    common = ("replay", tmp_path / "bag", "--grid", tmp_path / "bag" / "grid.yaml")
    betamhe(*common, "--out", tmp_path, "--ros", "--rate", "20")
    ours = np.loadtxt(tmp_path / "trajectory.tum")[:, 1:3]
    offline = replayed()[0][:, :2]
    assert len(ours) > 0.8 * len(TRUTH)
    np.testing.assert_allclose(ours, offline[np.isfinite(offline[:, 0])], atol=1e-3, rtol=0)
    tf = json.loads((tmp_path / "metrics.json").read_text())["tf"]
    for looked_up in (tf["at_scans"], tf["at_present"]):
        assert looked_up["answered"] > 0.75 * len(TRUTH) and looked_up["p95_position_error"] < 0.05


def test_the_launch_files_pass_the_grid_to_every_node_that_takes_the_map(tmp_path):
    for name in ("localization.launch.xml", "replay.launch.xml"):
        nodes = read_launch(name, tmp_path, map="a.csv", grid="a.yaml")
        given = [node.parameters for node in nodes if "launch.map_file" in node.parameters]
        assert {each.get("launch.grid_file") for each in given} == {"a.yaml"}
    (tune,) = read_launch("tune.launch.xml", tmp_path, grid="a.yaml")
    assert "--grid=a.yaml" in tune.command
