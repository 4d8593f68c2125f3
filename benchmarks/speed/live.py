"""The live nodes over DDS, on loopback: latency, memory, and answers during a search."""

from __future__ import annotations

import math
import os
import secrets
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import psutil

from benchmarks.editing import first_scans, mirrored_grid
from benchmarks.recordings import events_of, have_recordings, recording
from benchmarks.speed.large_grid import large_grid
from benchmarks.speed.measuring import Ratio, versus
from benchmarks.speed.pipeline import SETTINGS
from benchmarks.speed.scale import repeated
from benchmarks.speed.workload import Workload
from betamhe_ros.evaluation.replay import detected
from betamhe_ros.formats.bag_writer import timed_messages
from betamhe_ros.formats.events import Event
from betamhe_ros.formats.grids import read_grid
from betamhe_ros.formats.maps import map_text
from betamhe_ros.formats.ros.grid_messages import occupancy_grid
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.returns import returns_message
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import warehouse_map
from betamhe_ros.nodes.replay.isolation import isolate_this_process
from betamhe_ros.preprocessing.cadence import SCAN_PERIOD
from betamhe_ros.preprocessing.inputs import Detections, Mounting, Scan, Velocity

_NODE = ("-m", "betamhe_ros.nodes")
_LATENCY_SCANS = 300
_WARM_UP = 30  # of those scans, which are not counted
_IN_FLIGHT = 4  # scans that may be unanswered at once
_MOST_LOST = 100  # scans, after which the node counts as dead
_PATIENCE = 1.0  # s for the answer to a scan
_START_UP = 120.0  # s for a node to start
_SHIFT = 100_000  # scans in a run that looks for growing memory
_SETTLED = 10_000  # of those scans, after which the memory should grow no more
_AMCL_SCANS = 1200
_SEARCH_SCANS = 300
_SERVICE_TIMEOUT = 2.0  # s, of Nav2's lifecycle manager
_BOND_TIMEOUT = 4.0  # s, of the same
_BARE_NODE = """
import numpy, rclpy, signal
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
signal.signal(signal.SIGINT, lambda *_: exit())
node = rclpy.create_node("bare")
while True:
    rclpy.spin_once(node, timeout_sec=0.2)
"""


class Client:
    """Sends a sweep into one namespace, and waits for its answer."""

    def __init__(self, namespace: str, sweeps: tuple[type, str], answers: tuple[type, str]) -> None:
        import rclpy
        from geometry_msgs.msg import Twist
        from rclpy.executors import SingleThreadedExecutor

        node = rclpy.create_node("client", namespace=namespace)
        self.node = node
        self._sweeps = node.create_publisher(*sweeps, 10)
        self.commands = node.create_publisher(Twist, "cmd_vel", 10)
        self._answers = node.create_subscription(*answers, self._note, 10)
        self._executor = SingleThreadedExecutor()
        self._answered = 0.0
        self._executor.add_node(node)
        self._unanswered = 0
        self.lost = 0

    def wait_for_nodes(self) -> None:
        node = self.node
        deadline = time.monotonic() + _START_UP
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
        self._answered = 0.0
        sent = time.perf_counter()
        self._sweeps.publish(message)
        self.wait_for(lambda: self._answered, timeout)
        return self._answered - sent if self._answered else None

    def wait_for(self, condition: Callable[[], object], timeout: float) -> float:
        """The seconds that it took."""
        began = time.perf_counter()
        while not condition() and (left := began + timeout - time.perf_counter()) > 0:
            self._executor.spin_once(left)
        return time.perf_counter() - began

    def stream(self, message: Any) -> None:
        """Send as fast as the node answers, with too few on their way for it to skip any."""
        self._sweeps.publish(message)
        self._unanswered += 1
        deadline = time.monotonic() + _PATIENCE
        while self._unanswered >= _IN_FLIGHT:
            self._executor.spin_once(0.1)
            if time.monotonic() > deadline:  # the node's subscription is best-effort
                self.lost += self._unanswered
                self._unanswered = 0
        if self.lost > _MOST_LOST:
            raise TimeoutError("estimator_node has stopped answering")

    def _note(self, _: Any) -> None:
        self._unanswered -= 1
        self._answered = time.perf_counter()


def measure_latency(workload: Workload) -> list[Ratio]:
    with ros_on_loopback():
        return [
            _latency(workload, "cones", 2.5),
            _latency(workload, "walls", 4, f"grid_file:={workload.grid_file}"),
        ]


def measure_recorder(workload: Workload) -> list[Ratio]:
    with ros_on_loopback():
        return [
            _recorder_latency(workload, "cones"),
            _recorder_latency(workload, "walls", f"grid_file:={workload.grid_file}"),
        ]


def measure_memory(workload: Workload) -> list[Ratio]:
    """On cones and walls together, which leaves no part of the localizer idle."""
    with ros_on_loopback(), tempfile.TemporaryDirectory() as scratch:
        cones = Path(scratch, "cones.csv")
        cones.write_text(map_text(warehouse_map()), encoding="utf-8")
        maps = f"map_file:={cones}", f"grid_file:={workload.grid_file}"
        return [_memory_as_amcl(workload), _memory(workload, *maps)]


def measure_answers(workload: Workload) -> list[Ratio]:
    """While it searches 200 × 200 m for a mirrored hall, it is asked for its state each scan."""
    from lifecycle_msgs.srv import GetState

    from betamhe_ros.nodes.estimator.bond import Status

    grid = large_grid(mirrored_grid(workload.grid))
    events = first_scans(workload.events, workload.size(_SEARCH_SCANS, 30))
    waits = []
    beats = list[float]()
    with ros_on_loopback(), _amcl(grid, events) as (_, client, scans):
        states = client.node.create_client(GetState, "amcl/get_state")
        if Status is not None:
            client.node.create_subscription(
                Status, "bond", lambda _: beats.append(time.perf_counter()), 100
            )
        states.wait_for_service(_START_UP)
        for scan in scans:
            due = time.perf_counter() + SCAN_PERIOD
            client.exchange(scan, 0.005)  # so that the question finds the node at work
            waits.append(client.wait_for(states.call_async(GetState.Request()).done, _START_UP))
            client.wait_for(lambda: False, due - time.perf_counter())
    longest = {"a service's answer": (max(waits), _SERVICE_TIMEOUT)}
    if Status is not None:
        longest["the bond's beat"] = max(np.diff(beats), default=math.inf), _BOND_TIMEOUT
    return [
        Ratio(
            f"The longest wait for {what} during a search, against Nav2's time-out",
            wait / timeout,
            1,
            versus(wait, timeout),
        )
        for what, (wait, timeout) in longest.items()
    ]


@contextmanager
def ros_on_loopback() -> Iterator[None]:
    isolate_this_process()
    os.environ["ROS_DOMAIN_ID"] = str(1 + secrets.randbelow(100))
    import rclpy

    with tempfile.TemporaryDirectory() as home:  # for the nodes' saved poses
        os.environ["ROS_HOME"] = home
        rclpy.init()
        try:
            yield
        finally:
            rclpy.try_shutdown()


@contextmanager
def running(
    namespace: str, *arguments: str, parameters: Sequence[str] = ()
) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, *arguments, "--ros-args", "-r", f"__ns:={namespace}"]
    command += ["-p", "saved_pose_filepath:=''"]  # under ROS_HOME, and not a real AMCL's file
    command += [word for parameter in parameters for word in ("-p", parameter)]
    with subprocess.Popen([*command, "--log-level", "error"]) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)


@contextmanager
def _amcl(grid: Grid, events: Iterable[Event]) -> Iterator[tuple[int, Client, Iterator[Any]]]:
    """The node as `amcl`, with the grid from a topic: its process id, a client, and the scans.

    The motion before each scan has been sent when that is yielded.
    """
    from nav_msgs.msg import OccupancyGrid, Odometry
    from sensor_msgs.msg import LaserScan
    from std_msgs.msg import String

    from betamhe_ros.nodes.base import LAST_LATCHED

    mounting, *drive = events
    assert isinstance(mounting, Mounting)
    client = Client("/nav2", (LaserScan, "scan"), (String, "scan_results"))
    motion = {"/odom": client.node.create_publisher(Odometry, "odom", 10)}
    motion["/cmd_vel"] = client.commands
    server = client.node.create_publisher(OccupancyGrid, "map", LAST_LATCHED)
    server.publish(occupancy_grid(ROS_MESSAGES, grid, 0.0, "map"))

    def scans() -> Iterator[Any]:
        for topic, _, message in timed_messages(drive, ROS_MESSAGES):
            if topic in motion:
                motion[topic].publish(message)
            elif topic == "/scan":
                yield message

    arguments = (*_NODE, "estimator_node", "--ros-args", "-r", "__node:=amcl")
    with running("/nav2", *arguments, parameters=[f"lidar_mounting:={[*mounting.pose]}"]) as node:
        client.wait_for_nodes()
        yield node.pid, client, scans()


def _megabytes(process: int) -> float:
    return float(psutil.Process(process).memory_info().rss / 2**20)


def _memory_as_amcl(workload: Workload) -> Ratio:
    """With no start pose. The most that it holds after any scan counts."""
    bag = workload.bag
    grid = workload.grid
    if have_recordings():
        bag = recording("intel")
        grid = read_grid(recording("intel_grid.yaml"))
    events = first_scans(events_of(bag), workload.size(_AMCL_SCANS))
    ours = 0.0
    with running("/bare", "-c", _BARE_NODE) as bare, _amcl(grid, events) as (node, client, scans):
        for scan in scans:
            if client.exchange(scan, _START_UP) is None:
                raise TimeoutError("estimator_node has stopped answering")
            ours = max(ours, _megabytes(node))
            time.sleep(0.01)  # for what it does in the background
        least = _megabytes(bare.pid)
    what = f"The memory of the node as amcl on {bag.name} against a bare node with NumPy"
    return Ratio(what, ours / least, 1.9, f"{ours:.0f} against {least:.0f} MB")


def _latency(workload: Workload, on: str, limit: float, *parameters: str) -> Ratio:
    ours_at = f"/ours_on_{on}"
    echo_at = f"/echo_for_{on}"
    with _both_nodes(ours_at, parameters), running(echo_at, "-m", "benchmarks.speed.echo"):
        ours, echo = _median_delays(workload, [ours_at, echo_at])
    what = f"Latency through both nodes on {on} against an echo node"
    return Ratio(what, ours / echo, limit, versus(ours, echo))


def _recorder_latency(workload: Workload, on: str, *parameters: str) -> Ratio:
    recording_at = f"/recording_on_{on}"
    plain_at = f"/plain_on_{on}"
    with (
        tempfile.TemporaryDirectory() as incidents,
        _both_nodes(recording_at, [*parameters, f"incident_dir:={incidents}"]),
        _both_nodes(plain_at, parameters),
    ):
        recorded, plain = _median_delays(workload, [recording_at, plain_at])
    what = f"Latency on {on} with the incident recorder against without"
    return Ratio(what, recorded / plain, 1.1, versus(recorded, plain))


@contextmanager
def _both_nodes(namespace: str, parameters: Sequence[str]) -> Iterator[None]:
    own_tf = ("--ros-args", "-r", "/tf:=tf")
    with (
        running(namespace, *_NODE, "lidar_node", *own_tf),
        running(namespace, *_NODE, "estimator_node", *own_tf, parameters=parameters),
    ):
        yield


def _median_delays(workload: Workload, namespaces: Sequence[str]) -> list[float]:
    """Send each scan into the namespaces in turn, at 15 Hz, and time the poses that come back."""
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from sensor_msgs.msg import LaserScan

    topics = (LaserScan, "scan"), (PoseWithCovarianceStamped, "pose")
    delays: dict[Client, list[float]] = {Client(each, *topics): [] for each in namespaces}
    for client in delays:
        client.wait_for_nodes()
    for event in first_scans(workload.events, workload.size(_LATENCY_SCANS, 50)):
        if isinstance(event, Velocity):
            for client in delays:
                client.commands.publish(ROS_MESSAGES.twist(event))
        elif isinstance(event, Scan):
            message = ROS_MESSAGES.scan(event, "laser")
            for client, own in delays.items():
                time.sleep(SCAN_PERIOD / len(delays))
                own.append(client.exchange(message, _PATIENCE) or math.inf)
    return [median(own[_WARM_UP:]) for own in delays.values()]


def _memory(workload: Workload, *parameters: str) -> Ratio:
    from sensor_msgs.msg import PointCloud2
    from std_msgs.msg import String

    events = repeated(list(detected(workload.events, SETTINGS.detector)), _SHIFT)
    scans = (event for event in events if isinstance(event, Detections | Velocity))
    settled = workload.size(_SETTLED, 100)
    shift = workload.size(_SHIFT, 300)
    with running("/shift", *_NODE, "estimator_node", parameters=parameters) as node:
        client = Client("/shift", (PointCloud2, "detections"), (String, "scan_results"))
        returns = client.node.create_publisher(PointCloud2, "returns", 10)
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
            sizes.append(_megabytes(node.pid))
    return Ratio(
        f"The estimator node's memory on walls after {shift:,} scans against {settled:,}",
        sizes[1] / sizes[0],
        1.02,
        f"{sizes[1]:.1f} against {sizes[0]:.1f} MB, {client.lost} scans lost",
    )
