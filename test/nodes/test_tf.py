"""TF by REP 105, through a real tf2_msgs subscriber."""

from dataclasses import replace

import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from support.drives import between, changed, simulated
from support.ros import Vehicle, wait_until

from betamhe_ros.formats.bag_writer import timed_messages
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import planar_pose, read_pose, stamp_to_seconds
from betamhe_ros.preprocessing.inputs import Scan
from betamhe_ros.registration.geometry import Pose

TFMessage = pytest.importorskip("tf2_msgs.msg", reason="`make test` generates tf2_msgs").TFMessage
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def pose_of(link):
    return planar_pose(link.transform.translation, link.transform.rotation)


def sent(heard):
    return [link for each in heard for link in each.transforms if link.header.frame_id == "map"]


def link_at(heard, stamp):
    def found():
        links = sent(heard)
        return [each for each in links if abs(stamp_to_seconds(each.header.stamp) - stamp) < 1e-4]

    return wait_until(found)[0]


def test_commands_give_map_to_base_until_it_has_a_parent_and_a_latched_mounting_is_read(network):
    simulation, events = simulated(lidar="scan", duration=5.0, mounting_error=(0.2, -0.3, 0.4))
    mirrored = changed(
        events,
        Scan,
        lambda e: replace(e, angle_min=-e.angle_min, angle_increment=-e.angle_increment),
    )
    mast = Pose(0.1, 0.2, 1.0)
    lidar = mast.inverse().compose(simulation.true_mounting.pose)
    links = [
        ROS_MESSAGES.transform(0, mast, "base_link", "mast"),
        ROS_MESSAGES.transform(0, lidar, "mast", "laser", upside_down=True),
    ]
    vehicle = Vehicle(network, motion=Twist)
    vehicle.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
        TFMessage(transforms=links)
    )
    heard, others = (
        vehicle.listen(TFMessage, "/tf"),
        vehicle.node.create_publisher(TFMessage, "/tf", 10),
    )
    network.launch("localization.launch.xml")
    stamp = vehicle.wait_for_nodes().play(between(mirrored, 0, 3))[-1]
    true = next(e.pose for e in events if isinstance(e, TruePose) and e.time == stamp)
    link = link_at(heard, stamp)
    assert link.child_frame_id == "base_link"
    assert pose_of(link) == pytest.approx(vehicle.wait_for_pose(stamp))
    assert pose_of(link) == pytest.approx(true, abs=0.03)

    wheels = Pose(1.0, 2.0, 0.5)
    still = [ROS_MESSAGES.transform(stamp + s, wheels, "odom", "base_link") for s in (0.0, 1.1)]
    others.publish(TFMessage(transforms=still))
    stamp = vehicle.play(between(mirrored, 3, 4))[-1]
    link = link_at(heard, stamp + 0.2)
    assert {each.child_frame_id for each in sent(heard)[-8:]} == {"odom"}
    assert pose_of(link).compose(wheels) == pytest.approx(vehicle.wait_for_pose(stamp))


def test_odometry_gives_map_to_odom_post_dated(network):
    events = between(simulated(lidar="scan", duration=2.5, motion="odom")[1], 0, 3)
    vehicle = Vehicle(network, "robot", Odometry)
    heard = vehicle.listen(TFMessage, "tf")
    network.launch("localization.launch.xml", namespace="robot")
    stamp = vehicle.wait_for_nodes().play(events)[-1]
    wheels = [
        read_pose(message) for topic, _, message in timed_messages(events) if topic == "/odom"
    ]
    link = link_at(heard, stamp + 0.2)
    assert pose_of(link).compose(wheels[-1]) == pytest.approx(vehicle.wait_for_pose(stamp))
    assert {each.child_frame_id for each in sent(heard)} == {"odom"}
    assert vehicle.values()["motion source"] == "odometry"
