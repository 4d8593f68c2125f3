"""The incident recorder: what it keeps, when it saves, and a live incident's replay."""

import pickle
import signal

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger
from support.commands import betamhe
from support.drives import between, simulated
from support.ros import Vehicle, wait_until

from betamhe_ros.formats.events import StartPose, TruePose
from betamhe_ros.formats.grids import write_grid
from betamhe_ros.formats.incidents import read_incident
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.localization.outputs import Localization, Status
from betamhe_ros.nodes.diagnostics import Health
from betamhe_ros.nodes.estimator.incidents.history import InputHistory
from betamhe_ros.nodes.estimator.incidents.trigger import IncidentTrigger
from betamhe_ros.nodes.estimator.outputs.jumps import JumpReport
from betamhe_ros.preprocessing.inputs import Velocity
from betamhe_ros.registration.geometry import Pose


def result(time, posed=True, jump=0.0):
    if posed:
        return Localization(time, Status.TRACKING, Pose(1.0, 2.0, 0.5), np.eye(3), jump=jump)
    return Localization(time, Status.LOST, reason="dust")


def troubles(results):
    trigger = IncidentTrigger()
    return [(each.cause, each.stamp) for each in map(trigger.observe, results) if each]


def test_a_pose_that_flickers_for_minutes_is_one_incident_and_later_trouble_another():
    cold_start = [result(time, posed=False) for time in range(5)]
    flicker = [result(time, posed=time % 4 != 2) for time in range(5, 300)]
    long_loss = [
        result(time, posed=time > 400, jump=3.0 * (time == 401)) for time in range(300, 405)
    ]
    calm = [result(time, jump=5.0 * (time == 430)) for time in range(405, 440)]
    assert troubles(cold_start + flicker + long_loss + calm) == [("lost", 6), ("jump", 430)]


def test_a_loss_that_a_person_asked_for_is_no_incident():
    trigger = IncidentTrigger()
    trigger.observe(result(0.0))
    trigger.expect_loss()
    assert trigger.observe(result(1.0, posed=False)) is None


def test_the_history_is_bounded_by_time_and_by_size_and_knows_the_pose_at_its_start():
    by_time = InputHistory()
    by_size = InputHistory(max_bytes=5000)
    for history in (by_time, by_size):
        history.add(StartPose(0.0, Pose(1.0, 2.0, 3.0)), now=0.0, seconds=60.0)
        for second in range(1, 1001):
            history.add(Velocity(second, 1.0, 0.0), now=second, seconds=60.0)
        assert history.pose_before == (1.0, 2.0, 3.0)
    assert [pickle.loads(each).time for each in by_time.pickled()] == list(range(940, 1001))
    assert 0 < sum(map(len, by_size.pickled())) <= 5000
    assert pickle.loads(by_size.pickled()[-1]).time == 1000


def test_a_jump_is_counted_and_is_a_warning():
    report = JumpReport()
    health = Health()
    logged = report.add(result(7.0, jump=5.2))
    report.report(health)
    assert "jumped by 5.2 m, to x 1.00, y 2.00" in logged
    assert health.warnings == [logged]
    assert health.values == {"jumps": "1", "last jump": logged}


def test_an_incident_among_like_aisles_replays_elsewhere_to_the_live_poses(network, tmp_path):
    """It holds the click that told the lost node which aisle it is in."""
    simulation, events = simulated(site="like_aisles", lidar="scan", motion="odom", duration=5.0)
    write_grid(tmp_path, simulation.grid)
    (tmp_path / "params.yaml").write_text(
        "/**:\n  ros__parameters:\n    grid_file: grid.yaml\n    incident_seconds: 600.0\n"
        f"    lidar_mounting: {[*simulation.true_mounting.pose]}\n"
    )
    vehicle = Vehicle(network, motion=Odometry)
    clicks = vehicle.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    node = network.launch("localization.launch.xml", params_file="params.yaml")["estimator_node"]
    vehicle.wait_for_nodes()
    wait_until(clicks.get_subscription_count)
    assert "set incident_dir" in vehicle.call(Trigger, "save_incident").message
    assert vehicle.set("incident_dir", "incidents").successful
    assert "no scan" in vehicle.call(Trigger, "save_incident").message

    last = vehicle.play(between(events, 0, 0.3), rate=8)[-1]
    start = next(e.pose for e in events if isinstance(e, TruePose) and e.time == last)
    clicks.publish(PoseWithCovarianceStamped(pose=ROS_MESSAGES.pose_with_covariance(start)))
    stamps = vehicle.play(between(events, 0.3, 5), rate=8)
    answer = vehicle.call(Trigger, "save_incident")
    assert answer.success, answer.message

    # The lidar has fallen silent. The shutdown must wait for the incident that this makes.
    vehicle.set("dead_reckoning_timeout", 0.1)
    wait_until(lambda: "lost: no scan" in node.log())
    node.send_signal(signal.SIGINT)
    assert node.wait(60) == 0
    incidents = {each.cause: each for each in map(read_incident, tmp_path.glob("incidents/*"))}
    assert incidents.keys() == {"requested", "lost"}
    assert str(incidents["requested"].folder) == answer.message
    assert "no scan for" in incidents["lost"].reason

    (tmp_path / "grid.pgm").unlink()
    moved = incidents["requested"].folder.rename(tmp_path / "moved")
    betamhe("replay", moved, "--out", tmp_path / "out")
    replayed = np.loadtxt(tmp_path / "out" / "trajectory.tum")[:, :3]
    compared = replayed[replayed[:, 0] >= replayed[0, 0] + 2.0]
    live = {round(stamp, 4): pose[:2] for stamp, pose in vehicle.posed().items()}
    offsets = [np.subtract(live[round(stamp, 4)], xy) for stamp, *xy in compared.tolist()]
    assert compared[-1, 0] == pytest.approx(stamps[-1], abs=1e-4)
    assert len(offsets) >= 30
    assert np.linalg.norm(offsets, axis=1).max() < 0.02
