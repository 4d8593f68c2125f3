"""`estimator_node` in AMCL's place, driven over DDS as Nav2 would drive it."""

import random
import signal
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Empty
from support.drives import between, simulated
from support.ros import LATCHED, wait_until

from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.maps import map_text
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import planar_pose, stamp_to_seconds
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import Detections, Velocity
from betamhe_ros.registration.geometry import Pose

for package in ("tf2_msgs", "bond", "nav2_msgs"):
    pytest.importorskip(package, reason="`make test` generates it")

from nav2_msgs.srv import SetInitialPose  # noqa: E402
from support.nav2 import ACTIVATE, CLEANUP, CONFIGURE, DEACTIVATE, GRAPH, Nav2  # noqa: E402
from tf2_msgs.msg import TFMessage  # noqa: E402

SIMULATION, EVENTS = simulated(lidar="scan", motion="odom", duration=12.0)
TRUTH = {event.time: event.pose for event in EVENTS if isinstance(event, TruePose)}
WHEELS = {event.time: event.pose for event in EVENTS if isinstance(event, Velocity)}

USERS_FILE = """
amcl:
  ros__parameters:
    alpha1: 0.2
    base_frame_id: "base_footprint"
    global_frame_id: "map"
    laser_max_range: 100.0
    laser_min_range: -1.0
    laser_model_type: "likelihood_field"
    max_beams: 60
    max_particles: 2000
    max_laser_range: 12.0  # AMCL has no such parameter, and does not say so
    odom_frame_id: "odom"
    service_introspection_mode: "disabled"
    tf_broadcast: true
    scan_topic: front_scan
    map_topic: floor
bt_navigator:
  ros__parameters:
    global_frame: map
"""


def error_at(nav2, stamp):
    return abs(nav2.wait_for_pose(stamp).position - TRUTH[stamp].position)


def test_nav2_takes_it_from_unconfigured_to_a_latched_pose_and_back(network, tmp_path):
    (tmp_path / "nav2.yaml").write_text(USERS_FILE)
    nav2 = Nav2(network, scan_topic="front_scan")
    nav2.serve_map(SIMULATION.grid, "floor")
    (node,) = network.launch("nav2_localization.launch.xml", params_file="nav2.yaml").values()
    assert nav2.state() == "unconfigured" and not nav2.node.count_publishers("amcl_pose")
    nav2.manage(CONFIGURE, ACTIVATE)

    stamp = nav2.command_until_posed(between(EVENTS, s, s + 1) for s in range(3))[-1]
    assert error_at(nav2, stamp) < 0.05
    errors = [abs(p.position - TRUTH[t].position) for t, p in nav2.posed().items() if t in TRUTH]
    assert sum(error > 0.25 for error in errors) <= 3
    (link,) = wait_until(
        lambda: [
            c
            for c in nav2.corrections()
            if stamp_to_seconds(c.header.stamp) == pytest.approx(stamp + 1, abs=1e-4)
        ]
    )
    correction = planar_pose(link.transform.translation, link.transform.rotation)
    assert link.child_frame_id == "odom"
    assert correction.compose(WHEELS[stamp]) == pytest.approx(nav2.posed()[stamp], abs=1e-4)
    beats = np.diff([stamp_to_seconds(beat.header.stamp) for beat in nav2.beats])
    assert np.median(beats) == pytest.approx(0.1, abs=0.03)
    first_bond = {beat.instance_id for beat in nav2.beats}

    nav2.manage(DEACTIVATE)
    latched = nav2.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    wait_until(lambda: nav2.poses[-1:] == latched)
    counts = len(nav2.poses), len(nav2.corrections())
    nav2.play(between(EVENTS, 3, 4), answered=False)
    assert (len(nav2.poses), len(nav2.corrections())) == counts and not nav2.beats[-1].active
    nav2.manage(ACTIVATE)
    assert error_at(nav2, nav2.play(between(EVENTS, 5, 6.5))[-1]) < 0.05
    assert len(first_bond) == 1 and nav2.beats[-1].instance_id not in first_bond

    nav2.manage(DEACTIVATE, CLEANUP)
    wait_until(lambda: not nav2.node.count_publishers("amcl_pose"))
    nav2.manage(CONFIGURE, ACTIVATE)
    assert error_at(nav2, nav2.play(between(EVENTS, 10, 12))[-1]) < 0.05
    assert node.log().count("no meaning here: alpha1, laser_model_type, max_beams, max_p") == 1
    assert "ignored: there is no parameter 'max_laser_range'" in node.log()
    assert "introspection" not in node.log()

    node.send_signal(signal.SIGINT)
    assert node.wait(10) == 0
    wait_until(lambda: not nav2.beats[-1].active)


def test_no_order_of_transitions_crashes_it(network):
    nav2, chance = Nav2(network), random.Random(0)
    nav2.serve_map(SIMULATION.grid)
    node = network.run("estimator_node", "-r", "__node:=amcl", "-p", "autostart:=false")
    state = nav2.state()
    drive = threading.Thread(target=nav2.play, args=[between(EVENTS, 0, 4), 1.0, False])
    drive.start()
    for transition in chance.choices([1, 2, 3, 4, 1, 2, 3, 4, 0, 8, 10, 31, 255], k=80):
        assert nav2.change(transition) == (transition in GRAPH[state])
        state = GRAPH[state].get(transition, state)
        assert nav2.state() == state
        time.sleep(chance.choice([0, 0, 0.1]))
    drive.join()
    assert not nav2.change(label="sleep") and nav2.change(label="shutdown")
    assert not any(map(nav2.change, range(9))) and nav2.state() == "finalized"
    assert node.poll() is None and "leaves the state finalized" in node.log()


def test_a_map_that_cannot_be_read_fails_the_transition_until_it_is_mended(network, tmp_path):
    nav2 = Nav2(network)
    node = network.run(
        "estimator_node", "-r", "__node:=amcl", "-p", "autostart:=false", "-p", "map_file:=a.csv"
    )
    assert not nav2.change(CONFIGURE) and nav2.state() == "unconfigured"
    assert "cannot read the map" in node.log()
    wait_until(lambda: nav2.status("amcl") and "a.csv" in nav2.status("amcl").message)
    (tmp_path / "a.csv").write_text(map_text(SIMULATION.landmarks))
    assert nav2.set("beta", 0.2, "amcl").successful
    nav2.manage(CONFIGURE, ACTIVATE)
    assert error_at(nav2, nav2.play(between(EVENTS, 0, 1.5), rate=2)[-1]) < 0.05
    assert "no grid on /map yet" in nav2.status("amcl").message


def test_renamed_beside_lidar_node_it_starts_itself_and_reports_a_rival(network):
    nav2 = Nav2(network, base="base_link")
    node = network.run("estimator_node", "-r", "__node:=amcl", "-p", "first_map_only:=true")
    network.run("lidar_node")
    nav2.wait_for_nodes(["amcl", "lidar_node"]).play(between(EVENTS, 0, 0.3))
    assert nav2.state() == "active" and not nav2.poses
    assert "no grid on /map" in nav2.status("amcl").message
    nav2.serve_map(SIMULATION.grid)
    wait_until(lambda: nav2.values("amcl")["grid"] != "none")
    nav2.serve_map(replace(SIMULATION.grid, origin=Pose(50.0, 0.0, 0.0)))
    detections = nav2.node.create_publisher(PointCloud2, "detections", 10)
    stamp = nav2.play(between(EVENTS, 1, 2))[-1]
    time.sleep(1.2)  # On a busy computer, lidar_node's copy of a scan may be this late.
    detections.publish(ROS_MESSAGES.detections(Detections(stamp, np.ones(1), np.ones(1)), "laser"))
    time.sleep(0.2)
    assert error_at(nav2, nav2.play(between(EVENTS, 2, 3))[-1]) < 0.05
    assert not [key for key in nav2.values("amcl") if "repeated" in key or "late" in key]

    nav2.call(Empty, "request_nomotion_update")
    nav2.call(Empty, "reinitialize_global_localization")
    assert "lost: asked to relocalize" in node.log()
    for tenth in range(30, 50):
        stamp = nav2.play(between(EVENTS, tenth / 10, (tenth + 1) / 10))[-1]
        nav2.tf.publish(
            TFMessage(transforms=[ROS_MESSAGES.transform(stamp, Pose(), "map", "odom")])
        )
        time.sleep(0.06)
    assert error_at(nav2, stamp) < 0.05
    status = nav2.status("amcl")
    assert status.level == DiagnosticStatus.ERROR and "map → odom" in status.message
    assert len([line for line in node.log().splitlines() if line.startswith("[ERROR]")]) == 1


def test_in_a_namespace_it_takes_the_users_start_pose_frames_and_services(network, tmp_path):
    """Two cones fit two poses, so a start pose alone decides."""
    start = next(iter(TRUTH.values()))
    (tmp_path / "two.csv").write_text(
        map_text(LandmarkMap("ab", SIMULATION.landmarks.positions[1:]))
    )
    (tmp_path / "nav2.yaml").write_text(
        "amcl:\n  ros__parameters:\n    map_file: two.csv\n    global_frame_id: site\n"
        "    tf_broadcast: false\n    always_reset_initial_pose: true\n    set_initial_pose: true\n"
        f"    initial_pose:\n      x: {start.x}\n      y: {start.y}\n      z: 0.0\n"
        f"      yaw: {start.yaw}\n"
    )
    nav2 = Nav2(network, "robot")
    (node,) = network.launch(
        "nav2_localization.launch.xml", params_file=tmp_path / "nav2.yaml", namespace="robot"
    ).values()
    nav2.manage(CONFIGURE, ACTIVATE)
    assert error_at(nav2, nav2.play(between(EVENTS, 0, 1))[-1]) < 0.05
    assert nav2.poses[-1].header.frame_id == nav2.get("global_frame_id", "amcl") == "site"

    nav2.call(Empty, "reinitialize_global_localization")
    assert not set(nav2.play(between(EVENTS, 1, 2))) & nav2.posed().keys()
    here = ROS_MESSAGES.pose_with_covariance(TRUTH[between(EVENTS, 2, 3)[0].received])
    for frame in ("map", "site"):
        hint = PoseWithCovarianceStamped(header=ROS_MESSAGES.header(0, frame), pose=here)
        nav2.call(SetInitialPose, "set_initial_pose", pose=hint)
    assert error_at(nav2, nav2.play(between(EVENTS, 2, 3))[-1]) < 0.05
    assert node.log().count("refused a call of set_initial_pose: its frame is 'map'") == 1
    assert not nav2.corrections("site")
