"""The live nodes over DDS, on loopback: their latency, and the estimator's memory over a shift."""

from __future__ import annotations

import os
import secrets
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from statistics import median
from typing import Any

import psutil

from benchmarks.measuring import Ratio, versus
from benchmarks.pipeline import SETTINGS
from benchmarks.scale import repeated
from benchmarks.workload import Workload
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.formats.message_writer import ROS_MESSAGES
from betamhe_ros.localization.inputs import Detections, Scan, Velocity
from betamhe_ros.localization.motion.vehicle import SCAN_PERIOD

_NODE = ("-m", "betamhe_ros.nodes")
_LATENCY_SCANS, _WARM_UP = 300, 30
_IN_FLIGHT, _MOST_LOST = 4, 100  # scans
_PATIENCE = 1.0  # s
_SHIFT, _SETTLED = 100_000, 10_000  # scans


class Client:
    """Sends a sweep into one namespace, and waits for its answer."""

    def __init__(self, namespace: str, sweeps: tuple[type, str], answers: tuple[type, str]) -> None:
        import rclpy
        from geometry_msgs.msg import Twist
        from rclpy.executors import SingleThreadedExecutor

        self._node = node = rclpy.create_node("client", namespace=namespace)
        self._sweeps = node.create_publisher(*sweeps, 10)
        self.commands = node.create_publisher(Twist, "cmd_vel", 10)
        self._answers = node.create_subscription(*answers, self._note, 10)
        self._executor, self._answered = SingleThreadedExecutor(), 0.0
        self._executor.add_node(node)
        self._unanswered = self.lost = 0

    def wait_for_nodes(self) -> None:
        node = self._node
        while not (
            self._sweeps.get_subscription_count()
            and node.count_publishers(self._answers.topic_name)
        ):
            time.sleep(0.1)
        time.sleep(1.5)

    def exchange(self, message: Any, timeout: float) -> float | None:
        """The seconds until the answer, if one comes."""
        self._executor.spin_once(0)  # a dead-reckoned pose is no answer
        self._answered, sent = 0.0, time.perf_counter()
        self._sweeps.publish(message)
        while not self._answered and (left := sent + timeout - time.perf_counter()) > 0:
            self._executor.spin_once(left)
        return self._answered - sent if self._answered else None

    def stream(self, message: Any) -> None:
        """Send as fast as the node answers, with too few on their way for it to skip any."""
        self._sweeps.publish(message)
        self._unanswered += 1
        deadline = time.monotonic() + _PATIENCE
        while self._unanswered >= _IN_FLIGHT:
            self._executor.spin_once(0.1)
            if time.monotonic() > deadline:  # the node's subscription is best-effort
                self.lost, self._unanswered = self.lost + self._unanswered, 0
        if self.lost > _MOST_LOST:
            raise TimeoutError("estimator_node has stopped answering")

    def _note(self, _: Any) -> None:
        self._unanswered -= 1
        self._answered = time.perf_counter()


def measure(workload: Workload) -> list[Ratio]:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(1 + secrets.randbelow(100))
    import rclpy

    rclpy.init()
    try:
        return [_latency(workload), _memory(workload)]
    finally:
        rclpy.try_shutdown()


@contextmanager
def _running(namespace: str, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, *arguments, "--ros-args", "-r", f"__ns:={namespace}"]
    with subprocess.Popen([*command, "--log-level", "error"]) as process:
        try:
            yield process
        finally:
            process.kill()  # rclpy's own handler, which the echo node has, can miss a SIGTERM


def _latency(workload: Workload) -> Ratio:
    """Each scan goes to both chains in turn, at 15 Hz."""
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from sensor_msgs.msg import LaserScan

    with ExitStack() as stack:
        stack.enter_context(_running("/ours", *_NODE, "lidar_node"))
        stack.enter_context(_running("/ours", *_NODE, "estimator_node"))
        stack.enter_context(_running("/echo", "-m", "benchmarks.echo"))
        topics = (LaserScan, "scan"), (PoseWithCovarianceStamped, "pose")
        clients = [Client(namespace, *topics) for namespace in ("/ours", "/echo")]
        for client in clients:
            client.wait_for_nodes()
        delays: list[list[float | None]] = [[], []]
        for event in workload.events:
            if isinstance(event, Velocity):
                clients[0].commands.publish(ROS_MESSAGES.twist(event))
            elif isinstance(event, Scan) and len(delays[0]) < _LATENCY_SCANS:
                message = ROS_MESSAGES.scan(event, "laser")
                for client, own in zip(clients, delays, strict=True):
                    time.sleep(SCAN_PERIOD / 2)
                    own.append(client.exchange(message, SCAN_PERIOD / 2))
    ours, echo = (median(filter(None, own[_WARM_UP:])) for own in delays)
    return Ratio(
        "Latency through both nodes against an echo node", ours / echo, 4, versus(ours, echo)
    )


def _memory(workload: Workload) -> Ratio:
    from sensor_msgs.msg import PointCloud2
    from std_msgs.msg import String

    events = repeated(list(detected(workload.events, SETTINGS.detector)), _SHIFT)
    scans = (event for event in events if isinstance(event, Detections | Velocity))
    with _running("/shift", *_NODE, "estimator_node") as node:
        client = Client("/shift", (PointCloud2, "detections"), (String, "scan_results"))
        client.wait_for_nodes()
        sizes = []
        for count in (_SETTLED, _SHIFT - _SETTLED):
            for event in islice(scans, 2 * count):
                if isinstance(event, Velocity):
                    client.commands.publish(ROS_MESSAGES.twist(event))
                else:
                    client.stream(ROS_MESSAGES.detections(event, "laser"))
            sizes.append(psutil.Process(node.pid).memory_info().rss / 2**20)
    detail = f"{sizes[1]:.1f} against {sizes[0]:.1f} MB, {client.lost} scans lost"
    return Ratio(
        "The estimator node's memory after 100,000 scans against 10,000",
        sizes[1] / sizes[0],
        1.02,
        detail,
    )
