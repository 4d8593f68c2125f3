"""Both live nodes, started as localization.launch.xml starts them."""

import math
import signal
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger
from support.drives import between, changed, later, simulated
from support.launch_files import read_launch
from support.ros import Vehicle, wait_until
from support.stalling import stalled, start_stallable
from visualization_msgs.msg import MarkerArray

from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.maps import map_text
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import stamp_to_seconds
from betamhe_ros.localization.landmarks import LandmarkMap, warehouse_map
from betamhe_ros.preprocessing.inputs import Detections, Scan
from betamhe_ros.registration.geometry import Pose

EVENTS = simulated(lidar="scan")[1]
TRUTH = {event.time: event.pose for event in EVENTS if isinstance(event, TruePose)}


def start(network, motion=TwistStamped, **arguments):
    vehicle = Vehicle(network, arguments.get("namespace", ""), motion)
    nodes = network.launch("localization.launch.xml", **arguments)
    return vehicle.wait_for_nodes(), nodes


def largest_error(vehicle, stamps, origin=0j):
    vehicle.wait_for_pose(stamps[-1])
    posed = vehicle.posed()
    return max(abs(posed[stamp].position - origin - TRUTH[stamp].position) for stamp in stamps)


def test_one_pose_for_each_scan_then_dead_reckoning_then_lost_then_back_at_once(network):
    vehicle, nodes = start(network)
    odometry, markers = vehicle.listen(Odometry, "odometry"), vehicle.listen(MarkerArray, "markers")
    stamps = vehicle.play(between(EVENTS, 0, 4))
    silent_since = time.monotonic()
    values, status = vehicle.values(), vehicle.status("estimator_node")
    assert largest_error(vehicle, stamps[15:]) < 0.03
    assert values["status"] == "tracking" and values["landmarks matched"] == "3"
    assert float(values["detections rate (Hz)"]) > 0 < float(values["cmd_vel rate (Hz)"])
    assert float(values["landmark 2 weight"]) > 0.9 and float(values["solver iterations"]) >= 1
    assert 0.03 < float(values["95% error ellipse, long radius (m)"]) < 0.1
    assert "/tf_static" in status.message  # nothing gives the mounting here
    assert (odometry[-1].header.frame_id, odometry[-1].child_frame_id) == ("map", "base_link")
    drawn = {marker.ns: marker for each in markers for marker in each.markers}
    assert drawn.keys() == {"landmarks", "labels", "detections", "path"}
    assert sum(colour.g > 0.8 for colour in drawn["detections"].colors) == 3

    wait_until(lambda: vehicle.values()["status"] == "lost")
    reckoned = [each for each in vehicle.poses if stamp_to_seconds(each.header.stamp) > stamps[-1]]
    beats = (np.array([stamp_to_seconds(each.header.stamp) for each in reckoned]) - stamps[-1]) * 15
    np.testing.assert_allclose(beats, beats.round(), atol=1e-3)
    assert np.median(np.diff(beats)).round() == 1 and 40 < beats[-1] < 45.1
    assert (np.diff([each.pose.covariance[0] for each in reckoned]) > 0).all()
    for name in nodes:
        status = vehicle.status(name)
        assert status.level == DiagnosticStatus.ERROR and "/scan" in status.message

    processes = [psutil.Process(node.pid) for node in nodes.values()]
    before = [sum(process.cpu_times()[:2]) for process in processes]
    time.sleep(2)
    assert all(
        sum(p.cpu_times()[:2]) - used < 0.1 for p, used in zip(processes, before, strict=True)
    )

    stamps = vehicle.play(
        later(between(EVENTS, 4, 5), round(time.monotonic() - silent_since - 0.1, 1))
    )
    vehicle.wait_for_pose(stamps[-1])
    assert set(stamps) <= vehicle.posed().keys()
    for node, number in zip(nodes.values(), (signal.SIGINT, signal.SIGTERM), strict=True):
        node.send_signal(number)
        assert node.wait(10) == 0


def test_on_simulated_time_it_follows_a_bag_player_and_its_loop(network):
    """As `ros2 bag play --clock --loop` does it: /clock, and commands with no stamp."""
    vehicle, nodes = start(network, Twist, use_sim_time="true")
    clock = vehicle.node.create_publisher(Clock, "/clock", 10)
    wait_until(lambda: clock.get_subscription_count() == 2)
    for _ in range(2):
        vehicle.poses.clear()
        stamps = []
        for scan in range(30):
            events = between(EVENTS, scan / 15, (scan + 1) / 15)
            clock.publish(Clock(clock=ROS_MESSAGES.stamp(events[0].received)))
            time.sleep(0.02)
            stamps += vehicle.play(events)
            time.sleep(0.03)
        assert largest_error(vehicle, stamps[17:]) < 0.03
    wait_until(lambda: vehicle.values()["motion source"] == "commands")

    # The last stamp that there is, and dead reckoning beyond it
    last = between(EVENTS, 2, 2.05)
    vehicle.play(later(last, 2**31 - 0.01 - last[0].time))
    clock.publish(Clock(clock=ROS_MESSAGES.stamp(stamps[-1] + 1)))
    time.sleep(0.5)
    assert nodes["estimator_node"].poll() is None


def test_live_changes_do_not_move_the_pose_and_bad_ones_are_refused(network):
    vehicle, _ = start(network)
    stamps = vehicle.play(between(EVENTS, 0, 2), rate=2)[15:]
    changes = [("beta", 0), ("beta", "1e-4"), ("horizon", 12), ("range_noise", 0.05), ("beta", 0.2)]
    for index, (name, value) in enumerate(changes):
        assert vehicle.set(name, value).successful
        stamps += vehicle.play(between(EVENTS, 2 + 0.4 * index, 2.4 + 0.4 * index), rate=2)
        vehicle.wait_for_pose(stamps[-1])
    assert largest_error(vehicle, stamps) < 0.03
    refusals = [
        ("beta", 1.0, "[0, 1)"), ("beta", -2.0, "range"), ("beta", "high", "[0, 1)"),
        ("horizon", 2.5, "whole"), ("betta", 0.1, "nearest is 'beta'"),
        ("map_file", "a", "cannot read the map"), ("map_frame", "a", "read-only"),
    ]  # fmt: skip
    for name, value, reason in refusals:
        result = vehicle.set(name, value)
        assert not result.successful and reason in result.reason
    assert (vehicle.get("beta"), vehicle.get("horizon")) == (0.2, 12)
    assert vehicle.set("min_points", 100, "lidar_node").successful
    vehicle.play(between(EVENTS, 4, 4.2))
    wait_until(lambda: vehicle.values("lidar_node")["detections in the last scan"] == "0")


def test_initialpose_sets_the_pose_and_relocalize_forgets_it(network, tmp_path):
    (tmp_path / "two.csv").write_text(map_text(LandmarkMap("ab", warehouse_map().positions[1:])))
    vehicle, nodes = start(network, map="two.csv")
    hints = vehicle.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 10)
    wait_until(hints.get_subscription_count)

    def hint(pose, frame="map"):
        header = ROS_MESSAGES.header(0, frame)
        return PoseWithCovarianceStamped(
            header=header, pose=ROS_MESSAGES.pose_with_covariance(pose)
        )

    first = next(iter(TRUTH.values()))
    zero = hint(first)
    zero.pose.pose.orientation.z = zero.pose.pose.orientation.w = 0.0
    for bad in (hint(first, "odom"), hint(Pose(math.nan, 0, 0)), zero):
        hints.publish(bad)
    vehicle.play(between(EVENTS, 0, 1), rate=2)
    wait_until(
        lambda: sum(key.startswith("dropped: /initialpose") for key in vehicle.values()) == 3
    )
    assert all(
        cause in nodes["estimator_node"].log() for cause in ("'odom'", "NaN", "zero quaternion")
    )
    assert not vehicle.poses and "initialpose" in vehicle.status("estimator_node").message

    hints.publish(hint(first._replace(x=first.x + 0.2)))
    time.sleep(0.3)
    stamps = vehicle.play(between(EVENTS, 1, 2))
    assert largest_error(vehicle, stamps[3:]) < 0.1 and largest_error(vehicle, stamps[8:]) < 0.03
    assert vehicle.call(Trigger, "relocalize").success
    stamps = vehicle.play(between(EVENTS, 2, 3), rate=2)
    wait_until(lambda: vehicle.values()["status"] == "lost")
    assert not set(stamps[3:]) & vehicle.posed().keys()


def test_two_vehicles_in_two_namespaces_do_not_mix(network, tmp_path):
    (tmp_path / "far.csv").write_text(map_text(LandmarkMap("123", warehouse_map().positions + 50)))
    one, two = Vehicle(network, "one", TwistStamped), Vehicle(network, "two", TwistStamped)
    network.launch("localization.launch.xml", namespace="one")
    network.launch(
        "localization.launch.xml", namespace="two", map=tmp_path / "far.csv", beta="1e-2"
    )
    one.wait_for_nodes(), two.wait_for_nodes()
    stamps = {one: [], two: []}
    for step in range(30):
        stamps[one] += one.play(between(EVENTS, step / 15, (step + 1) / 15))
        stamps[two] += two.play(between(EVENTS, 5 + step / 15, 5 + (step + 1) / 15))
        time.sleep(1 / 20)
    assert largest_error(one, stamps[one][15:]) < 0.03
    assert largest_error(two, stamps[two][15:], origin=50 + 50j) < 0.03
    assert not set(stamps[two]) & one.posed().keys()
    assert (one.get("beta"), two.get("beta")) == (0.1, 0.01)
    assert not one.node.count_publishers("/tf")


def test_either_node_can_be_killed_and_the_pose_is_back_within_fifteen_scans(network):
    vehicle, nodes = start(network)
    vehicle.play(between(EVENTS, 0, 1.5), rate=2)
    for name, resumed in (("lidar_node", 3.5), ("estimator_node", 7.0)):
        network.kill(nodes[name])
        network.start(nodes[name].args)
        vehicle.wait_for_nodes().repeat_until_answered(between(EVENTS, resumed, resumed + 0.05))
        stamps = vehicle.play(between(EVENTS, resumed + 0.05, resumed + 1.4))
        assert largest_error(vehicle, stamps[13:]) < 0.05


def test_a_node_that_falls_behind_takes_the_newest_scan_and_counts_the_rest(network):
    vehicle = Vehicle(network, motion=TwistStamped)
    nodes = read_launch("localization.launch.xml", network.folder)
    commands = {node.executable: node.command for node in nodes}
    network.start(commands["lidar_node"])
    estimator = start_stallable(network, commands["estimator_node"])
    detections = vehicle.wait_for_nodes().listen(PointCloud2, "detections")
    vehicle.wait_for_pose(vehicle.play(between(EVENTS, 0, 2), rate=2)[-1])
    stamps = []
    with stalled(estimator):
        for scan in range(30, 48):  # in step with lidar_node, so that it skips none itself
            detections.clear()
            stamps += vehicle.play(between(EVENTS, scan / 15, (scan + 1) / 15), answered=False)
            wait_until(lambda: detections)
    vehicle.wait_for_pose(stamps[-1])
    assert largest_error(vehicle, vehicle.play(between(EVENTS, 3.2, 4.5))[-3:]) < 0.05
    skipped = wait_until(lambda: vehicle.values().get("dropped: /detections: skipped to catch up"))
    assert int(skipped) > 5 and len(set(stamps) - vehicle.posed().keys()) > 5


def test_clouds_are_localized_and_broken_messages_only_counted(network):
    vehicle, _ = start(network)
    points, detections = (
        vehicle.node.create_publisher(PointCloud2, t, 10) for t in ("points", "detections")
    )
    wait_until(lambda: points.get_subscription_count() and detections.get_subscription_count())
    time.sleep(0.3)
    many = Detections(1.0, np.ones(3000), np.ones(3000))
    for broken in (PointCloud2(width=9, height=1), ROS_MESSAGES.detections(many, "laser")):
        detections.publish(broken)
    points.publish(PointCloud2(width=9, height=1))
    vehicle.play(
        changed(between(EVENTS, 0, 0.05), Scan, lambda e: replace(e, angle_increment=math.nan)),
        answered=False,
    )
    wait_until(lambda: vehicle.values()["messages dropped"] == "2")
    wait_until(lambda: vehicle.values("lidar_node")["messages dropped"] == "2")
    assert any("the limit is 2,000" in key for key in vehicle.values())

    wait_until(lambda: float(vehicle.values("lidar_node")["scan age (s)"]) > 1.5)
    clouds = simulated(lidar="cloud", duration=1.4)[1][1::3]
    vehicle.publishers["/points"] = points
    for cloud in clouds:
        band = np.abs(cloud.z) < 0.05
        thin = replace(cloud, x=cloud.x[band], y=cloud.y[band], z=cloud.z[band])
        vehicle.play([thin])
    assert largest_error(vehicle, [clouds[-1].time]) == pytest.approx(0, abs=0.05)
