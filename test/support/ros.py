"""Real nodes as processes, and a separate rclpy client to drive them. All on loopback."""

import itertools
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from support.launch_files import read_launch

from betamhe_ros.formats.bag_writer import timed_messages
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import read_pose, stamp_to_seconds
from betamhe_ros.preprocessing.inputs import Mounting

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_DOMAINS = itertools.cycle(range(10 + 20 * (_WORKER % 4), 30 + 20 * (_WORKER % 4)))


def wait_until(condition, timeout=30.0):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


class Network:
    """One ROS domain. Closing it ends the processes that were started in it."""

    def __init__(self, folder):
        self.folder, self.domain, self._processes = folder, next(_DOMAINS), []
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(self.domain),
            "ROS_LOG_DIR": str(folder),
        }
        self.context = rclpy.Context()
        self.context.init(domain_id=self.domain)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._running = True
        self._thread = threading.Thread(target=self._spin)
        self._thread.start()

    def start(self, command):
        log = self.folder / f"{len(self._processes)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                command, env=self.environment, stdout=file, stderr=file, cwd=self.folder
            )
        process.log = log.read_text
        self._processes.append(process)
        return process

    def run(self, executable, *arguments):
        return self.start([Path(sys.executable).with_name(executable), "--ros-args", *arguments])

    def launch(self, name, **arguments):
        nodes = read_launch(name, self.folder, **arguments)
        return {node.executable: self.start(node.command) for node in nodes}

    def node(self, namespace):
        node = rclpy.create_node("client", namespace=namespace, context=self.context)
        self._executor.add_node(node)
        return node

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
        self._running = False
        self._thread.join()
        for node in self._executor.get_nodes():
            node.destroy_node()
        self.context.shutdown()
        assert not [process.log() for process in self._processes if "Traceback" in process.log()]

    def _spin(self):
        while self._running:
            self._executor.spin_once(0.02)


class Vehicle:
    """Plays a vehicle's part: best-effort scans and velocities out, poses and diagnostics in."""

    def __init__(self, network, namespace="", motion=Twist, scan_topic="scan"):
        self.node, self._motion = network.node(namespace), motion
        self._clients = {}
        self.poses = self.listen(PoseWithCovarianceStamped, "pose")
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
        """Each node's first report shows that it spins, and that discovery has had a second."""
        self._reports.clear()
        wait_until(lambda: all(map(self.status, names)))
        wait_until(lambda: all(each.get_subscription_count() for each in self.publishers.values()))
        time.sleep(0.3)
        return self

    def play(self, events, rate=1.0):
        """In real time, unless told otherwise. Returns the scans' stamps."""
        stamps, offset = [], None
        timed = [event for event in events if not isinstance(event, Mounting)]
        for topic, received, message in timed_messages(timed, ROS_MESSAGES):
            offset = offset or time.monotonic() - received / rate
            time.sleep(max(offset + received / rate - time.monotonic(), 0))
            if topic == "/cmd_vel" and self._motion is TwistStamped:
                message = TwistStamped(header=ROS_MESSAGES.header(received, ""), twist=message)
            if topic in self.publishers:
                self.publishers[topic].publish(message)
            stamps += [received] * (topic == "/scan")
        return stamps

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
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        assert client.wait_for_service(30)
        future = client.call_async(kind.Request(**fields))
        wait_until(future.done)
        return future.result()

    def set(self, name, value, node="estimator_node"):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def get(self, name, node="estimator_node"):
        values = self.call(GetParameters, f"{node}/get_parameters", names=[name]).values
        return parameter_value_to_python(values[0])
