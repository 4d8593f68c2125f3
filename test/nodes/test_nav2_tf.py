"""What Nav2 steers by: `map → odom` from the node as `amcl`, as a tf2 listener looks it up."""

import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from std_srvs.srv import Empty
from support.commands import betamhe
from support.drives import between, changed, simulated
from support.ros import wait_until
from support.tf2 import Listener

from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.maps import map_text
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import stamp_to_seconds
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import Scan, Velocity
from betamhe_ros.registration.geometry import Pose

for package in ("tf2_msgs", "bond"):
    pytest.importorskip(package, reason="`make test` generates it")

from support.nav2 import ACTIVATE, CLEANUP, CONFIGURE, DEACTIVATE, Nav2  # noqa: E402
from tf2_msgs.msg import TFMessage  # noqa: E402

SIMULATION, EVENTS = simulated(lidar="scan", motion="odom", duration=6.0, speed=0.6)
SCANS = [event for event in EVENTS if isinstance(event, Scan)]
TRUTH, WHEELS = Listener(), Listener()
for event in EVENTS:
    if isinstance(event, TruePose | Velocity):
        (TRUTH if isinstance(event, TruePose) else WHEELS).add(event.time, event.pose)

TAKEN = np.arange(SCANS[0].time, SCANS[-1].time, 0.02)  # when the odometry is true
PAIRED = TAKEN + 0.019 * (np.arange(len(TAKEN)) % 2 == 0)
# The odometry's stamps, and when its messages arrive
DRIVERS = {
    "even": (TAKEN, TAKEN),
    "paired": (PAIRED, PAIRED),
    "jittered": (TAKEN + np.random.default_rng(0).uniform(-0.01, 0.01, len(TAKEN)), TAKEN + 0.01),
    "late": (TAKEN, TAKEN + 0.3),
}


def start(network, *parameters):
    nav2 = Nav2(network)
    nav2.serve_map(SIMULATION.grid)
    nav2.publishers["/tf"] = nav2.tf
    parameters = [word for each in ("autostart:=false", *parameters) for word in ("-p", each)]
    network.run("estimator_node", "-r", "__node:=amcl", *parameters)
    nav2.manage(CONFIGURE, ACTIVATE)
    return nav2


def on_tf(stamps, arrivals):
    """The scans, and odometry on TF alone."""
    messages = [("/scan", scan.time, ROS_MESSAGES.scan(scan, "laser")) for scan in SCANS]
    for taken, stamp, arrival in zip(TAKEN, stamps, arrivals, strict=True):
        link = ROS_MESSAGES.transform(stamp, WHEELS.at(taken), "odom", "base_footprint")
        messages.append(("/tf", arrival, TFMessage(transforms=[link])))
    return sorted(messages, key=lambda message: message[1])


def heard_until(nav2, stamp):
    wait_until(lambda: Listener(nav2.corrections()).newest > stamp - 1e-4)
    return Listener(nav2.corrections())


def test_odd_stamps_of_the_odometry_do_not_move_what_nav2_sees(network):
    nav2 = start(network, "always_reset_initial_pose:=true")
    moments = [scan.time for scan in SCANS[35:]]
    seen = {}
    for name, driver in DRIVERS.items():
        if seen:
            nav2.manage(DEACTIVATE, CLEANUP, CONFIGURE, ACTIVATE)
        nav2.transforms.clear()
        nav2.send(on_tf(*driver), rate=3)
        listener = heard_until(nav2, SCANS[-2].time + 1)
        seen[name] = np.array([listener.at(t).compose(WHEELS.at(t)).position for t in moments])
    true = np.array([TRUTH.at(t).position for t in moments])
    assert abs(np.diff(true)).max() * 15 > 0.55 and abs(seen["even"] - true).max() < 0.05
    for name, positions in seen.items():
        assert np.percentile(abs(positions - seen["even"]), 95) < 0.015, name


def test_tf_wins_over_the_topic_and_a_dead_lidar_ends_the_transform(network):
    nav2 = start(network)
    odometry = nav2.listen(Odometry, "odometry")
    wrong = Velocity(0.0, -1.0, 0.0)
    messages = on_tf(*DRIVERS["even"])
    for scan in SCANS:
        message = ROS_MESSAGES.odometry(replace(wrong, time=scan.time), Pose(), "odom", "base_link")
        messages.append(("/wheels", scan.time + 1e-3, message))
    nav2.publishers["/wheels"] = nav2.node.create_publisher(Odometry, "odom", 10)
    wait_until(nav2.publishers["/wheels"].get_subscription_count)
    messages.sort(key=lambda message: message[1])
    last = nav2.send([each for each in messages if each[1] <= SCANS[45].time], rate=3)[-1]
    nav2.send([each for each in messages if each[1] > last and each[0] != "/scan"], rate=2)

    assert min(each.twist.twist.linear.x for each in odometry) > -0.1
    wait_until(lambda: stamp_to_seconds(nav2.poses[-1].header.stamp) > last + 1)
    assert heard_until(nav2, last + 1).newest == pytest.approx(last + 1, abs=1e-4)


def test_while_lost_it_holds_the_transform_if_told_to(network):
    nav2 = start(network, "tf_when_lost:=hold")
    last = nav2.play(between(EVENTS, 0, 2), rate=3)[-1]
    held = heard_until(nav2, last + 1).at(last + 1 - 1e-4)
    nav2.call(Empty, "reinitialize_global_localization")
    blind = changed(EVENTS, Scan, lambda scan: replace(scan, ranges=scan.ranges * np.nan))
    stamps = nav2.play(between(blind, 2, 4), rate=3)
    assert not set(stamps) & nav2.posed().keys()
    listener = heard_until(nav2, stamps[-1] + 1)
    assert listener.at(listener.newest) == pytest.approx(held, abs=1e-4)


def test_with_range_limits_it_gives_the_replays_poses(network, tmp_path):
    SIMULATION.write(tmp_path / "bag")
    start_pose = f"initial_pose: {[*TRUTH.at(SCANS[0].time)]}"
    limits = "laser_min_range: 1.5, laser_max_range: 6.0"
    poses = []
    for name, values in (("all", start_pose), ("cut", f"{start_pose}, {limits}")):
        file = tmp_path / "nav2.yaml"
        file.write_text(f"amcl: {{ros__parameters: {{{values}}}}}")
        flags = "--config", file, "--grid", tmp_path / "bag/grid.yaml", "--out", tmp_path / name
        betamhe("replay", tmp_path / "bag", *flags)
        poses.append(np.loadtxt(tmp_path / name / "trajectory.tum")[-1, 1:3] @ [1, 1j])
    nav2 = Nav2(network)
    nav2.serve_map(SIMULATION.grid)
    network.launch("nav2_localization.launch.xml", params_file=file)
    nav2.manage(CONFIGURE, ACTIVATE)
    live = nav2.wait_for_pose(nav2.play(EVENTS, rate=3)[-1]).position
    assert abs(live - poses[1]) < 0.2 * abs(live - poses[0])


def test_a_best_effort_initialpose_is_moved_on_from_its_stamp(network, tmp_path):
    """Two cones fit two poses, so the start pose alone decides. It is a metre behind by now."""
    cones = LandmarkMap("ab", SIMULATION.landmarks.positions[1:])
    (tmp_path / "two.csv").write_text(map_text(cones))
    nav2 = start(network, "map_file:=two.csv", "map_topic:=nowhere")
    hints = nav2.node.create_publisher(
        PoseWithCovarianceStamped, "initialpose", qos_profile_sensor_data
    )
    now = nav2.play(between(EVENTS, 0, 4), rate=3)[-1]
    then = SCANS[0].time + 0.5
    assert not nav2.poses and abs(TRUTH.at(now).position - TRUTH.at(then).position) > 1

    pose = ROS_MESSAGES.pose_with_covariance(TRUTH.at(then), np.eye(3) * 0.05**2)
    wait_until(hints.get_subscription_count)
    hints.publish(PoseWithCovarianceStamped(header=ROS_MESSAGES.header(then, "map"), pose=pose))
    time.sleep(0.3)
    stamps = nav2.play(between(EVENTS, 4, 5), rate=3)
    nav2.wait_for_pose(stamps[-1])
    posed = nav2.posed()
    assert max(abs(posed[t].position - TRUTH.at(t).position) for t in stamps[3:]) < 0.05
