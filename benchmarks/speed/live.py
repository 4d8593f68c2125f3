"""The live nodes over DDS, on loopback: their latency, and the estimator's memory over a shift."""

from __future__ import annotations

import math
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from benchmarks.editing import first_scans
from benchmarks.speed.measuring import Ratio, versus
from benchmarks.speed.pipeline import SETTINGS
from benchmarks.speed.scale import repeated
from benchmarks.speed.workload import Workload
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.formats.maps import map_text
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.returns import returns_message
from betamhe_ros.localization.landmarks import warehouse_map
from betamhe_ros.nodes.replay.processes import LOOPBACK
from betamhe_ros.preprocessing.cadence import SCAN_PERIOD
from betamhe_ros.preprocessing.inputs import Detections, Scan, Velocity

_NODE = ("-m", "betamhe_ros.nodes")
_LATENCY_SCANS, _WARM_UP = 300, 30
_IN_FLIGHT, _MOST_LOST = 4, 100  # scans
_PATIENCE, _START_UP = 1.0, 120.0  # s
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

    def publisher(self, kind: type, topic: str) -> Any:
        return self._node.create_publisher(kind, topic, 10)

    def wait_for_nodes(self) -> None:
        node, deadline = self._node, time.monotonic() + _START_UP
        while not (
            self._sweeps.get_subscription_count()
            and node.count_publishers(self._answers.topic_name)
        ):
            if time.monotonic() > deadline:
                raise TimeoutError(f"no node has come up in {node.get_namespace()}")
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


def measure_latency(workload: Workload) -> list[Ratio]:
    with _ros():
        return [
            _latency(workload, "cones"),
            _latency(workload, "walls", f"grid_file:={workload.grid_file}"),
        ]


def measure_memory(workload: Workload) -> list[Ratio]:
    """On cones and walls together, which leaves no part of the localizer idle."""
    with _ros(), tempfile.TemporaryDirectory() as scratch:
        cones = Path(scratch, "cones.csv")
        cones.write_text(map_text(warehouse_map()), encoding="utf-8")
        return [_memory(workload, f"map_file:={cones}", f"grid_file:={workload.grid_file}")]


@contextmanager
def _ros() -> Iterator[None]:
    os.environ |= LOOPBACK
    os.environ["ROS_DOMAIN_ID"] = str(1 + secrets.randbelow(100))
    import rclpy

    rclpy.init()
    try:
        yield
    finally:
        rclpy.try_shutdown()


@contextmanager
def _running(
    namespace: str, *arguments: str, parameters: Sequence[str] = ()
) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, *arguments, "--ros-args", "-r", f"__ns:={namespace}"]
    command += [word for parameter in parameters for word in ("-p", parameter)]
    with subprocess.Popen([*command, "--log-level", "error"]) as process:
        try:
            yield process
        finally:
            process.kill()  # rclpy's own handler, which the echo node has, can miss a SIGTERM


def _latency(workload: Workload, on: str, *parameters: str) -> Ratio:
    """Each scan goes to both chains in turn, at 15 Hz."""
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from sensor_msgs.msg import LaserScan

    ours_at, echo_at = f"/ours_on_{on}", f"/echo_for_{on}"
    with ExitStack() as stack:
        stack.enter_context(_running(ours_at, *_NODE, "lidar_node"))
        stack.enter_context(_running(ours_at, *_NODE, "estimator_node", parameters=parameters))
        stack.enter_context(_running(echo_at, "-m", "benchmarks.speed.echo"))
        topics = (LaserScan, "scan"), (PoseWithCovarianceStamped, "pose")
        clients = [Client(namespace, *topics) for namespace in (ours_at, echo_at)]
        for client in clients:
            client.wait_for_nodes()
        delays: list[list[float]] = [[], []]
        for event in workload.events:
            if isinstance(event, Velocity):
                clients[0].commands.publish(ROS_MESSAGES.twist(event))
            elif isinstance(event, Scan) and len(delays[0]) < workload.size(_LATENCY_SCANS, 50):
                message = ROS_MESSAGES.scan(event, "laser")
                for client, own in zip(clients, delays, strict=True):
                    time.sleep(SCAN_PERIOD / 2)
                    own.append(client.exchange(message, _PATIENCE) or math.inf)
    ours, echo = (median(own[_WARM_UP:]) for own in delays)
    return Ratio(
        f"Latency through both nodes on {on} against an echo node",
        ours / echo,
        4,
        versus(ours, echo),
    )


def _memory(workload: Workload, *parameters: str) -> Ratio:
    from sensor_msgs.msg import PointCloud2
    from std_msgs.msg import String

    events = repeated(list(detected(workload.events, SETTINGS.detector)), _SHIFT)
    scans = (event for event in events if isinstance(event, Detections | Velocity))
    settled, shift = workload.size(_SETTLED, 100), workload.size(_SHIFT, 300)
    with _running("/shift", *_NODE, "estimator_node", parameters=parameters) as node:
        client = Client("/shift", (PointCloud2, "detections"), (String, "scan_results"))
        returns = client.publisher(PointCloud2, "returns")
        client.wait_for_nodes()
        sizes = []
        for count in (settled, shift - settled):
            for event in first_scans(scans, count):
                if isinstance(event, Velocity):
                    client.commands.publish(ROS_MESSAGES.twist(event))
                elif isinstance(event, Detections):
                    message = ROS_MESSAGES.detections(event, "laser")
                    returns.publish(returns_message(ROS_MESSAGES, message.header, event))
                    client.stream(message)
            sizes.append(psutil.Process(node.pid).memory_info().rss / 2**20)
    return Ratio(
        f"The estimator node's memory on walls after {shift:,} scans against {settled:,}",
        sizes[1] / sizes[0],
        1.02,
        f"{sizes[1]:.1f} against {sizes[0]:.1f} MB, {client.lost} scans lost",
    )
