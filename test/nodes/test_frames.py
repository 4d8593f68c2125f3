"""Vehicles that are built in other ways, live and in a replay through the nodes."""

import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, PointCloud2
from support import bags, rigs
from support.commands import betamhe
from support.ros import LATCHED, Vehicle, wait_until

from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.grids import grid_contents, write_grid
from betamhe_ros.formats.maps import map_text
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import planar_pose, read_cloud
from betamhe_ros.localization.landmarks import LandmarkMap, warehouse_map
from betamhe_ros.registration.geometry import Pose

TFMessage = pytest.importorskip("tf2_msgs.msg", reason="`make test` generates tf2_msgs").TFMessage


def test_several_lidars_a_turret_and_odometry_on_tf_then_a_rival_then_a_renamed_frame(
    network, tmp_path
):
    (tmp_path / "own.csv").write_text(map_text(LandmarkMap("abc", warehouse_map().positions)))
    (tmp_path / "params.yaml").write_text(
        "/**: {ros__parameters: {extra_topics: turret/scan, map_file: own.csv}}"
    )
    vehicle = Vehicle(network)
    create = vehicle.node.create_publisher
    outputs = {
        "/tf_static": create(TFMessage, "/tf_static", LATCHED),
        "/tf": create(TFMessage, "/tf", 100),
        "/points": create(PointCloud2, "points", 10),
        "/turret/scan": create(LaserScan, "turret/scan", 10),
    }
    detections, heard = vehicle.listen(PointCloud2, "detections"), vehicle.listen(TFMessage, "/tf")
    messages = list(rigs.Everything(ROS_MESSAGES).messages())
    outputs["/tf_static"].publish(messages[0][2])
    network.launch("localization.launch.xml", params_file=tmp_path / "params.yaml")
    vehicle.wait_for_nodes()
    wait_until(outputs["/turret/scan"].get_subscription_count)
    vehicle.publishers = outputs
    vehicle.send(messages[1:])

    last = rigs.TRUTH[-1]
    vehicle.wait_for_pose(last.time)
    posed = vehicle.posed()
    assert max(abs(posed[t.time].position - t.pose.position) for t in rigs.TRUTH[25:]) < 0.03
    assert vehicle.values()["motion source"] == "odometry"
    sent = [t for each in heard for t in each.transforms if t.header.frame_id == "map"]
    origin = planar_pose(sent[-1].transform.translation, sent[-1].transform.rotation)
    assert {each.child_frame_id for each in sent} == {"odom"}
    assert origin.compose(rigs.ODOMETRY[-1].pose) == pytest.approx(last.pose, abs=0.05)

    # The tilted lidar's detections are in its own frame, so TF puts them on the cones.
    found = read_cloud([each for each in detections if each.header.frame_id == "top"][-1])
    seat = rigs.spatial(last.pose) @ rigs.TiltedCloud.SEAT
    x, y, z, _ = seat @ [found.x, found.y, found.z, np.ones(len(found.x))]
    assert np.abs(warehouse_map().points[:, None] - (x + 1j * y)).min(axis=1).max() < 0.03
    np.testing.assert_allclose(z, 0.4, atol=1e-5)

    def complains(*words):
        status = vehicle.status("estimator_node")
        return status.level == DiagnosticStatus.ERROR and all(w in status.message for w in words)

    assert not complains("another node")
    outputs["/tf"].publish(rigs.tf(ROS_MESSAGES, last.time, ("map", "odom", Pose())))
    wait_until(lambda: complains("another node", "map → odom"))

    def refuses_a_renamed_frame():
        scan = ROS_MESSAGES.scan(rigs.SCANS[-1], "laser_6")
        scan.header.stamp = ROS_MESSAGES.stamp(last.time + time.monotonic() - start)
        outputs["/turret/scan"].publish(scan)
        time.sleep(1 / 15)
        return complains("'laser_6'", "'base_link'", "'laser'", "lidar_mounting")

    start = time.monotonic() - 1
    wait_until(refuses_a_renamed_frame)


def test_the_launch_defaults_serve_a_vehicle_that_has_only_base_footprint(network, tmp_path):
    class Footprint(rigs.Rig):
        base = "base_footprint"

    write_grid(tmp_path, rigs.SIMULATION.grid)
    static, *messages = Footprint(ROS_MESSAGES).messages()
    vehicle = Vehicle(network, motion=Odometry)
    vehicle.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(static[2])
    network.launch("localization.launch.xml", grid=tmp_path / "grid.yaml")
    assert float(vehicle.wait_for_nodes().values()["reliability"]) < 0.5
    pose = vehicle.wait_for_pose(vehicle.send(messages, rate=2)[-1])
    assert abs(pose.position - rigs.TRUTH[-1].pose.position) < 0.05
    wait_until(lambda: float(vehicle.values()["reliability"]) > 0.99)


def test_the_nodes_give_the_offline_poses_on_walls_even_without_tf2_msgs(tmp_path, monkeypatch):
    bag = bags.write(tmp_path / "bag", rigs.Everything(BAG_MESSAGES).messages())
    for name, contents in grid_contents(rigs.SIMULATION.grid).items():
        (tmp_path / name).write_bytes(contents)
    start = "initial_pose={},{},{}".format(*rigs.TRUTH[0].pose)
    common = ("replay", bag, "--lidar-topic", "/points,/turret/scan")
    common += ("--grid", tmp_path / "grid.yaml", "--set", start)
    betamhe(*common, "--out", tmp_path / "offline")
    (tmp_path / "tf2_msgs.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    printed = betamhe(*common, "--out", tmp_path / "ros", "--ros", "--rate", "10")
    assert "TF look-ups" not in printed  # none was sent
    ros, offline = (np.loadtxt(tmp_path / name / "trajectory.tum") for name in ("ros", "offline"))
    assert len(offline) > 30
    np.testing.assert_allclose(ros, offline, atol=1e-6, rtol=0)
