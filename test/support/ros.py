"""Real nodes as processes, and a separate rclpy client to drive them. All on loopback."""

import fcntl
import os
import random
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String
from support.launch_files import read_launch
from support.programs import our_program

from betamhe_ros.formats.bag_writer import timed_messages
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import read_pose, stamp_to_seconds
from betamhe_ros.nodes.replay.isolation import isolate_this_process
from betamhe_ros.preprocessing.inputs import Mounting

isolate_this_process()
# A shell's background job ignores SIGINT. ROS's launch would inherit that, and never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
_START_UP = 90.0  # s; on a busy computer, several nodes take long to load their libraries
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def wait_until(condition, timeout=30.0):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.004)
    return result


def _free_domain():
    """One that no other test on this machine has, and the open file that reserves it."""
    for domain in random.SystemRandom().sample(range(1, 101), 100):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):  # `colcon test` may run on a vehicle
            continue
        lock = Path(tempfile.gettempdir(), f"betamhe-{os.getuid()}-domain-{domain}").open("w")  # noqa: SIM115
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return domain, lock
        lock.close()
    raise RuntimeError("every ROS domain is taken")


class Network:
    """One ROS domain. Closing it ends the processes that were started in it."""

    def __init__(self, folder):
        self.folder = folder
        self._processes = []
        self.domain, self._lock = _free_domain()
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(self.domain),
            "ROS_LOG_DIR": str(folder),
            "ROS_HOME": str(folder),
        }
        self.context = rclpy.Context()
        self.context.init(domain_id=self.domain)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._running = True
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def start(self, command, status=0):
        """Start a process, which must have ended with `status` once the network is closed."""
        log = self.folder / f"{len(self._processes)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                command, env=self.environment, stdout=file, stderr=file, cwd=self.folder
            )
        process.log = log.read_text
        process.expected_status = status
        self._processes.append(process)
        return process

    def run(self, executable, *arguments, status=0):
        return self.start([our_program(executable), "--ros-args", *arguments], status)

    def launch(self, name, **arguments):
        nodes = read_launch(name, self.folder, **arguments)
        return {node.executable: self.start(node.command) for node in nodes}

    def node(self, namespace):
        return self.spin(rclpy.create_node("client", namespace=namespace, context=self.context))

    def spin(self, node):
        self._executor.add_node(node)
        return node

    def kill(self, process):
        process.expected_status = -signal.SIGKILL
        process.kill()
        process.wait()

    def close(self):
        """End each process as Ctrl-C does. One that crashes or hangs fails the test."""
        for process in self._processes:
            process.send_signal(signal.SIGINT)
        for process in self._processes:
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
                process.send_signal(signal.SIGABRT)  # so that it logs where it hangs
            print(f"{process.args} ended with status {process.wait()}:\n{process.log()}")
        self._running = False
        self._thread.join()
        for node in self._executor.get_nodes():
            node.destroy_node()
        self.context.shutdown()
        self._lock.close()
        for process in self._processes:
            assert process.returncode == process.expected_status, process.log()
            assert "Traceback" not in process.log()

    def _spin(self):
        while self._running:
            self._executor.spin_once(0.02)


class Vehicle:
    """Plays a vehicle's part: best-effort scans and velocities out, poses and diagnostics in."""

    estimator = "estimator_node"

    def __init__(self, network, namespace="", motion=Twist, scan_topic="scan"):
        self.node = network.node(namespace)
        self._motion = motion
        self._clients = {}
        self.poses = self.listen(PoseWithCovarianceStamped, "pose")
        self._results = self.listen(String, "scan_results")
        self._reports = self.listen(DiagnosticArray, "/diagnostics")
        velocities = "odom" if motion is Odometry else "cmd_vel"
        self.publishers = {
            "/scan": self.node.create_publisher(LaserScan, scan_topic, qos_profile_sensor_data),
            "/" + velocities: self.node.create_publisher(motion, velocities, 10),
        }

    def listen(self, kind, topic, qos=1000):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def wait_for_nodes(self, names=("lidar_node", "estimator_node")):
        """Until each has reported, and discovery has joined them to each other and to this one."""
        self._reports.clear()
        wait_until(lambda: all(map(self.status, names)), _START_UP)
        wait_until(lambda: all(each.get_subscription_count() for each in self.publishers.values()))
        if "lidar_node" in names:
            wait_until(lambda: all(map(self._is_joined, names)))
        time.sleep(0.3)
        return self

    def _is_joined(self, name):
        peers = "subscribers" if name == "lidar_node" else "publishers"
        return int(self.values(name)[f"detections {peers}"]) > 0

    def play(self, events, rate=1.0, answered=True):
        """In real time, unless told otherwise. Returns the scans' stamps."""
        timed = [event for event in events if not isinstance(event, Mounting)]
        return self.send(timed_messages(timed, ROS_MESSAGES), rate, answered)

    def send(self, messages, rate=1.0, answered=True):
        """A node that falls behind is right to skip scans. So that a busy machine changes no
        result, each scan that is to be `answered` holds up all that follows until it is."""
        stamps = []
        offset = None
        if answered:
            wait_until(lambda: self.node.count_publishers("scan_results"))
        for topic, received, message in messages:
            offset = offset or time.monotonic() - received / rate
            time.sleep(max(offset + received / rate - time.monotonic(), 0))
            if topic == "/cmd_vel" and self._motion is TwistStamped:
                message = TwistStamped(header=ROS_MESSAGES.header(received, ""), twist=message)
            self._results.clear()
            if topic in self.publishers:
                self.publishers[topic].publish(message)
            if topic.endswith(("/scan", "/points")):
                stamps.append(received)
                wait_until(lambda: self._results or not answered)
        return stamps

    def repeat_until_answered(self, events):
        """DDS counts a killed node as a peer for a while, so only an answer shows the way open."""

        def is_answered():
            self.play(events, answered=False)
            time.sleep(0.2)
            return self._results

        self._results.clear()
        wait_until(is_answered)

    def posed(self):
        """The pose at each stamp so far."""
        return {stamp_to_seconds(each.header.stamp): read_pose(each) for each in list(self.poses)}

    def wait_for_pose(self, stamp):
        return wait_until(lambda: self.posed().get(stamp))

    def status(self, name):
        full = self.node.resolve_topic_name(name).lstrip("/")
        with suppress(IndexError):
            return [s for report in list(self._reports) for s in report.status if s.name == full][
                -1
            ]

    def values(self, name="estimator_node"):
        return {pair.key: pair.value for pair in self.status(name).values}

    def call(self, kind, service, **fields):
        if service not in self._clients:
            self._clients[service] = self._connected(kind, service)
        client = self._clients[service]
        assert client.wait_for_service(30)
        future = client.call_async(kind.Request(**fields))
        wait_until(future.done)
        return future.result()

    def _connected(self, kind, service):
        """A server drops its answer to a client that DDS has yet to introduce to it. Clients are
        introduced in order, so an answer to a later one's harmless question shows the way open."""
        client = self.node.create_client(kind, service)
        assert client.wait_for_service(30)
        server = service.rpartition("/")[0] or self.estimator
        later = self.node.create_client(ListParameters, f"{server}/list_parameters")
        asked = []

        def is_answered():
            asked.append(later.call_async(ListParameters.Request()))
            with suppress(AssertionError):
                return wait_until(lambda: any(each.done() for each in asked), 0.5)

        assert later.wait_for_service(30)
        wait_until(is_answered)
        return client

    def set(self, name, value, node="estimator_node"):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def get(self, name, node="estimator_node"):
        values = self.call(GetParameters, f"{node}/get_parameters", names=[name]).values
        return parameter_value_to_python(values[0])
