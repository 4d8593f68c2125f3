"""Floods one topic for a while: python -m benchmarks.flooder FLOOD NAMESPACE SECONDS

The messages suit a vehicle that is parked at the pose `PARKED_AT`. All stays on loopback.
"""

from __future__ import annotations

import struct
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.ros.grid_messages import occupancy_grid
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import NANOSECONDS
from betamhe_ros.formats.ros.returns import returns_message
from betamhe_ros.localization.grid import Grid
from betamhe_ros.nodes.replay.isolation import isolate_this_process
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import Cloud, Scan
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import DetectorSettings
from betamhe_ros.simulation import Scenario, Simulation

SIMULATION = Simulation(Scenario(duration=0.2, lidar="scan"))
assert SIMULATION.grid is not None
GRID = SIMULATION.grid
SCAN = next(event for event in SIMULATION.events() if isinstance(event, Scan))
PARKED_AT = next(event.pose for event in SIMULATION.events() if isinstance(event, TruePose))

# In a serialized message these two are replaced, by the present time and by a serial number.
_NOW = 1_234_567_890
_SERIAL = "########"
_BATCH_PERIOD = 0.002  # s


@dataclass(frozen=True)
class Flood:
    topic: str
    messages: list[Any]  # they are sent in turn
    rate: float = 5000.0  # messages a second
    latched: bool = False


def floods() -> dict[str, Flood]:
    def link(parent: str, child: str) -> TFMessage:
        return TFMessage(transforms=[ROS_MESSAGES.transform(_NOW, Pose(), parent, child)])

    def pose(shift: float) -> PoseWithCovarianceStamped:
        message = PoseWithCovarianceStamped(header=ROS_MESSAGES.header(_NOW, "map"))
        placed = ROS_MESSAGES.transform(_NOW, PARKED_AT, "map", "base_link").transform
        message.pose.pose.position.x = PARKED_AT.x + shift
        message.pose.pose.position.y = PARKED_AT.y
        message.pose.pose.orientation = placed.rotation
        message.pose.covariance = (0.01 * np.eye(6)).ravel()
        return message

    def grid(corner: int) -> Any:
        cells = GRID.cells.copy()
        cells[0, 0] = corner
        changed = Grid(cells, GRID.resolution, GRID.origin)
        return occupancy_grid(ROS_MESSAGES, changed, 0.0, "map")

    detections = detect(SCAN, DetectorSettings())
    stranger = ROS_MESSAGES.header(_NOW, _SERIAL)
    odometry = Odometry(header=ROS_MESSAGES.header(_NOW, "odom"), child_frame_id="base_link")
    poses = [pose(shift) for shift in np.linspace(0, 0.01, 101)]
    cloud = ROS_MESSAGES.cloud(Cloud(_NOW, *np.ones((3, 100))), _SERIAL)
    return {
        "tf": Flood("tf", [link("base_link", f"joint_{number}") for number in range(50)]),
        "tf-new-frames": Flood("tf", [link("map", _SERIAL)]),
        "tf-own-odometry": Flood("tf", [link("odom", "base_link")]),
        "tf_static": Flood("tf_static", [link("map", _SERIAL)], latched=True),
        "odom": Flood("odom", [odometry]),
        "cmd_vel": Flood("cmd_vel", [Twist()]),
        "initialpose": Flood("initialpose", poses),
        "external_pose": Flood("external_pose", poses),
        "map": Flood("map", [grid(0), grid(100), grid(-1)], rate=100.0, latched=True),
        "detections": Flood("detections", [ROS_MESSAGES.detections_under(stranger, detections)]),
        "returns": Flood("returns", [returns_message(ROS_MESSAGES, stranger, detections)]),
        "points": Flood("points", [cloud]),
        "clock": Flood("clock", [Clock(clock=ROS_MESSAGES.stamp(_NOW))]),
    }


def send(flood: Flood, namespace: str, seconds: float) -> None:
    """Print a line once a node listens, and go on for `seconds` or until a signal comes."""
    isolate_this_process()
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    node = rclpy.create_node("flooder", namespace=namespace)
    durability = DurabilityPolicy.TRANSIENT_LOCAL if flood.latched else DurabilityPolicy.VOLATILE
    qos = QoSProfile(depth=1 if flood.latched else 100, durability=durability)
    publisher = node.create_publisher(type(flood.messages[0]), flood.topic, qos)
    templates = [serialize_message(message) for message in flood.messages]
    began = time.monotonic()
    while not publisher.get_subscription_count() and time.monotonic() < began + seconds:
        time.sleep(0.05)
    print("flooding", flush=True)
    began = time.monotonic()
    sent = 0
    try:
        while (elapsed := time.monotonic() - began) < seconds:
            if sent > flood.rate * elapsed:
                time.sleep(_BATCH_PERIOD)
            with suppress(RuntimeError):  # on a busy computer, a reliable write may time out
                publisher.publish(_filled_in(templates[sent % len(templates)], sent))
                sent += 1
    except KeyboardInterrupt:
        pass
    print(f"{sent / (time.monotonic() - began):.0f} messages a second", flush=True)
    node.destroy_node()
    rclpy.shutdown()


def _filled_in(template: bytes, serial: int) -> bytes:
    now = struct.pack("<iI", *divmod(time.time_ns(), NANOSECONDS))
    stamped = template.replace(struct.pack("<iI", _NOW, 0), now)
    return stamped.replace(_SERIAL.encode(), b"f%07d" % serial)


if __name__ == "__main__":
    send(floods()[sys.argv[1]], namespace=sys.argv[2], seconds=float(sys.argv[3]))
