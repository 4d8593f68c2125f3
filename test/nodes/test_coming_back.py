"""Coming back with no person's help: after a kill, on another floor, and by an external pose."""

import math
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger
from support.drives import between, changed, later, simulated
from support.launch_files import ROOT
from support.ros import Vehicle, wait_until

from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.grids import write_grid
from betamhe_ros.formats.maps import map_text
from betamhe_ros.formats.ros.external_poses import external_pose_message
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.saved_pose import read_saved_pose
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING, ExternalPose, Velocity

for package in ("tf2_msgs", "bond"):
    pytest.importorskip(package, reason="`make test` generates it")

from support.nav2 import ACTIVATE, CLEANUP, CONFIGURE, DEACTIVATE, Nav2  # noqa: E402


def truth_of(events):
    return {event.time: event.pose for event in events if isinstance(event, TruePose)}


def first_pose(events):
    return next(iter(truth_of(events).values()))


def errors(vehicle, events, stamps):
    """Give the error of each pose that was published at these stamps. The last must have one."""
    vehicle.wait_for_pose(stamps[-1])
    posed = vehicle.posed()
    truth = truth_of(events)
    return [
        abs(posed[stamp].position - truth[stamp].position) for stamp in stamps if stamp in posed
    ]


def test_killed_among_like_aisles_it_comes_back_in_the_right_one(network, tmp_path):
    simulation, events = simulated(
        site="like_aisles", lidar="scan", motion="odom", speed=0.0, duration=4.0
    )
    x, y, yaw = first_pose(events)
    file = tmp_path / "betamhe_ros" / "amcl_saved_pose"
    file.parent.mkdir()
    file.write_text(f"timestamp: 5.0\nframe_id: map\nx: {x}\ny: {y}\nz: 0.0\nyaw: {yaw}\n")
    command = ("estimator_node", "-r", "__node:=amcl", "--params-file", ROOT / "config/nav2.yaml")
    nav2 = Nav2(network)
    nav2.serve_map(simulation.grid)
    first = network.run(*command, "-p", "save_pose_rate:=20.0", "-p", "tf_broadcast:=false")
    wait_until(lambda: "starting from the saved pose" in first.log())
    nav2.wait_for_nodes(["amcl"])
    assert max(errors(nav2, events, nav2.play(between(events, 0, 1), rate=4))) < 0.1
    assert not nav2.corrections()
    assert nav2.set("tf_broadcast", True, "amcl").successful
    nav2.play(between(events, 1, 1.5), rate=4)
    wait_until(nav2.corrections)
    wait_until(lambda: read_saved_pose(file).map_fingerprint)
    network.kill(first)

    second = network.run(*command, "-p", "always_reset_initial_pose:=true")
    wait_until(lambda: "starting from the saved pose" in second.log())
    nav2.repeat_until_answered(between(events, 2, 2.05))
    assert max(errors(nav2, events, nav2.play(between(events, 2.05, 3.5), rate=4))) < 0.1

    nav2.manage(DEACTIVATE, CLEANUP)
    file.write_text(file.read_text().replace("map: ", "map: other"))
    nav2.manage(CONFIGURE, ACTIVATE)
    wait_until(lambda: "it belongs to another map" in second.log())
    assert second.log().count("starting from the saved pose") == 1


def two_floors(folder):
    """Write the maps of two floors, and give a drive on each with a lift between them.

    The upper floor is turned and shifted so that its drive begins where the lower one's ends.
    """
    drive = {"site": "office", "lidar": "scan", "motion": "odom", "duration": 3.1}
    lower, downstairs = simulated(floor=0, landmarks=14, **drive)
    upper, upstairs = simulated(floor=1, landmarks=6, **drive)
    in_the_lift = between(downstairs, 3, 3.01)
    wheels = next(event.pose for event in in_the_lift if isinstance(event, Velocity))
    shift = first_pose(in_the_lift).compose(first_pose(upstairs).inverse())
    upstairs = changed(upstairs, TruePose, lambda t: replace(t, pose=shift.compose(t.pose)))
    upstairs = changed(upstairs, Velocity, lambda v: replace(v, pose=wheels.compose(v.pose)))
    points = shift.transform(upper.landmarks.points)
    landmarks = LandmarkMap(upper.landmarks.ids, np.column_stack([points.real, points.imag]))
    (folder / "0.csv").write_text(map_text(lower.landmarks))
    (folder / "1.csv").write_text(map_text(landmarks))
    write_grid(folder, lower.grid, "0.yaml")
    write_grid(folder, replace(upper.grid, origin=shift.compose(upper.grid.origin)), "1.yaml")
    return between(downstairs, 0, 3), later(upstairs, 3.0)


def test_a_lift_takes_it_to_a_floor_with_other_landmarks_and_another_grid(network, tmp_path):
    downstairs, upstairs = two_floors(tmp_path)
    (tmp_path / "params.yaml").write_text(
        "/**:\n  ros__parameters:\n    map_file: 0.csv\n    grid_file: 0.yaml\n"
        "    scan_topic: scan\n"
        f"    lidar_mounting: {[*WAREHOUSE_MOUNTING.pose]}\n"
        f"    initial_pose: {[*first_pose(downstairs)]}\n"
    )
    vehicle = Vehicle(network, motion=Odometry)
    node = network.run("estimator_node", "--params-file", "params.yaml")
    vehicle.wait_for_nodes(["estimator_node"])

    def set_maps(**values):
        parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        service = "estimator_node/set_parameters"
        return vehicle.call(SetParameters, service, parameters=parameters).results

    refusals = set_maps(map_file="1.csv", beta=0.2, grid_file="missing.yaml")
    assert [each.successful for each in refusals] == [False, True, False]
    assert "cannot read the grid missing.yaml" in refusals[0].reason
    assert vehicle.get("map_file") == str(tmp_path / "0.csv")
    stamps = vehicle.play(downstairs, rate=8)
    assert max(errors(vehicle, downstairs, stamps)) < 0.1

    assert all(each.successful for each in set_maps(map_file="1.csv", grid_file="1.yaml"))
    assert node.log().count("changed to a map of 6 landmarks and a grid") == 1
    stamps = vehicle.play(upstairs, rate=8)
    upstairs_errors = errors(vehicle, upstairs, stamps)
    assert max(upstairs_errors) < 0.1
    assert len(upstairs_errors) > 0.8 * len(stamps)


def test_bad_external_poses_and_files_give_warnings_and_stop_nothing(network, tmp_path):
    _, events = simulated(lidar="scan", duration=2.0)
    (tmp_path / "blocked").write_text("a file where a folder should be")
    (tmp_path / "params.yaml").write_text(
        "/**:\n  ros__parameters:\n    initialize_at_saved_pose: true\n    save_pose_rate: 50.0\n"
        "    saved_pose_filepath: blocked/pose\n    incident_dir: blocked/incidents\n"
        "    scan_topic: scan\n"
    )
    vehicle = Vehicle(network)
    fixes = vehicle.node.create_publisher(PoseWithCovarianceStamped, "external_pose", 10)
    vehicle.publishers["/external_pose"] = fixes
    node = network.run("estimator_node", "--params-file", "params.yaml")
    vehicle.wait_for_nodes(["estimator_node"])

    stamp, pose = next(iter(truth_of(events).items()))
    good = ExternalPose(stamp, pose, np.diag([0.01, 0.01, 0.01]))
    for fix, frame in (
        (replace(good, pose=pose._replace(x=math.nan)), "map"),
        (replace(good, covariance=np.zeros((3, 3))), "map"),
        (good, "utm"),
    ):
        fixes.publish(external_pose_message(ROS_MESSAGES, fix, frame))

    def reported(true):
        return replace(good, time=true.time, pose=true.pose, received=true.received)

    stamps = vehicle.play(changed(events, TruePose, reported), rate=4)
    assert max(errors(vehicle, events, stamps)) < 0.1
    answer = vehicle.call(Trigger, "save_incident")
    assert not answer.success and "cannot write to" in answer.message
    causes = ("NaN", "covariance is zero", "frame 'utm'", "without a saved pose", "cannot save")
    wait_until(lambda: all(cause in node.log() for cause in causes))
    wait_until(lambda: "incident was not saved" in vehicle.status("estimator_node").message)
    assert "cannot save the pose" in vehicle.status("estimator_node").message
    assert float(vehicle.values()["external_pose rate (Hz)"]) > 1
    assert float(vehicle.values()["external_pose weight"]) > 0.9
