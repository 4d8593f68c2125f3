"""Floods each input topic of the live nodes in turn: python -m benchmarks.floods [FLOOD...]

A parked vehicle sends scans at 15 Hz, and waits for no answer. It needs tf2_msgs.
"""

from __future__ import annotations

import argparse
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import psutil
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from benchmarks.flooder import GRID, PARKED_AT, SCAN, floods
from benchmarks.speed.live import Client, ros_on_loopback, running
from betamhe_ros.formats.ros.grid_messages import occupancy_grid
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import stamp_to_seconds
from betamhe_ros.preprocessing.cadence import SCAN_PERIOD
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING
from betamhe_ros.registration.geometry import Pose

_ON_CONES = ("tf", "tf_static", "points", "cmd_vel")  # these are also tried behind lidar_node
_ONLY_ON_CONES = ("points",)
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_WARM_UP = 3.0  # s
_MEGABYTE = 1e6


class ParkedVehicle:
    def __init__(self, namespace: str) -> None:
        self.client = Client(namespace, (LaserScan, "scan"), (String, "scan_results"))
        node = self.client.node
        self._posed: set[float] = set()
        node.create_subscription(PoseWithCovarianceStamped, "pose", self._note_pose, 100)
        self._tf = node.create_publisher(TFMessage, "tf", 100)
        self._scans = node.create_publisher(LaserScan, "scan", 10)
        mounting = ROS_MESSAGES.transform(0, WAREHOUSE_MOUNTING.pose, "base_link", "laser")
        latched = {
            "tf_static": TFMessage(transforms=[mounting]),
            "map": occupancy_grid(ROS_MESSAGES, GRID, 0.0, "map"),
        }
        for topic, message in latched.items():
            node.create_publisher(type(message), topic, _LATCHED).publish(message)

    def scan_for(self, seconds: float) -> float:
        """Return the share of the scans that got a pose."""
        scan = ROS_MESSAGES.scan(SCAN, "laser")
        stamps = set()
        began = time.monotonic()
        for number in range(round(seconds / SCAN_PERIOD)):
            self.client.wait_for(lambda: False, began + number * SCAN_PERIOD - time.monotonic())
            now = time.time()
            link = ROS_MESSAGES.transform(now, Pose(), "odom", "base_link")
            self._tf.publish(TFMessage(transforms=[link]))
            scan.header.stamp = link.header.stamp
            self._scans.publish(scan)
            stamps.add(stamp_to_seconds(scan.header.stamp))
        self.client.wait_for(lambda: stamps <= self._posed, 0.5)
        return len(stamps & self._posed) / len(stamps)

    def _note_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._posed.add(stamp_to_seconds(message.header.stamp))


def measure(flood: str, as_amcl: bool, seconds: float) -> str:
    """Return a row of the table. The growth is that of the second half of the flood."""
    namespace = "/parked"
    with ros_on_loopback(), ExitStack() as processes:
        vehicle = ParkedVehicle(namespace)
        nodes = [
            processes.enter_context(running(namespace, *arguments, parameters=parameters))
            for arguments, parameters in _commands(as_amcl, simulated_time=flood == "clock")
        ]
        vehicle.client.wait_for_nodes()
        vehicle.scan_for(_WARM_UP)
        command = [sys.executable, "-m", "benchmarks.flooder", flood, namespace, str(seconds + 30)]
        flooder = processes.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        processes.callback(flooder.send_signal, signal.SIGINT)
        assert flooder.stdout is not None
        flooder.stdout.readline()

        posed = vehicle.scan_for(seconds / 2) / 2
        midway = _memory(nodes)
        posed += vehicle.scan_for(seconds / 2) / 2
        growth = (_memory(nodes) - midway) / _MEGABYTE

        signalled = time.monotonic()
        for node in nodes:
            node.send_signal(signal.SIGINT)
        statuses = {node.wait() for node in nodes}
        ending = time.monotonic() - signalled
        flooder.send_signal(signal.SIGINT)
        rate = flooder.communicate()[0].split()[0].decode()
    set_up = "as amcl" if as_amcl else "on cones"
    ended = f"{ending:.1f} s" if statuses == {0} else f"with status {statuses}"
    return f"| {flood} | {set_up} | {rate} | {posed:.0%} | {growth:.1f} MB | {ended} |"


def _commands(as_amcl: bool, simulated_time: bool) -> list[tuple[list[str], list[str]]]:
    remapping = ["--ros-args"]
    for rule in ("/tf:=tf", "/tf_static:=tf_static", "/clock:=clock", "amcl_pose:=pose"):
        remapping += ["-r", rule]
    estimator = ["-m", "betamhe_ros.nodes", "estimator_node", *remapping]
    parameters = [f"use_sim_time:={simulated_time}"]
    if not as_amcl:
        lidar = ["-m", "betamhe_ros.nodes", "lidar_node", *remapping]
        return [(estimator, parameters), (lidar, [])]
    parameters.append("set_initial_pose:=true")
    parameters += [f"initial_pose.{axis}:={value}" for axis, value in PARKED_AT._asdict().items()]
    return [([*estimator, "-r", "__node:=amcl"], parameters)]


def _memory(nodes: list[subprocess.Popen[bytes]]) -> int:
    return sum(psutil.Process(node.pid).memory_info().rss for node in nodes)


def main() -> None:
    known = list(floods())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("floods", nargs="*", default=known, help=f"any of {', '.join(known)}")
    parser.add_argument("--seconds", type=float, default=20.0, help="the length of each flood")
    arguments = parser.parse_args()
    if unknown := set(arguments.floods) - set(known):
        parser.error(f"there is no flood {unknown.pop()!r}")
    print("| Flood | Nodes | Messages a second | Posed | Growth | Ended after SIGINT |")
    print("|---|---|---|---|---|---|")
    for flood in arguments.floods:
        if flood not in _ONLY_ON_CONES:
            print(measure(flood, as_amcl=True, seconds=arguments.seconds), flush=True)
        if flood in _ON_CONES:
            print(measure(flood, as_amcl=False, seconds=arguments.seconds), flush=True)


if __name__ == "__main__":
    main()
