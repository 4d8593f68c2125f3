"""Mishaps among like aisles, live: python -m benchmarks.live_recovery [SECTION...]

The node runs as `amcl`, and a simulated vehicle sends its scans in real time without waiting.
"""

from __future__ import annotations

import cmath
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String
from std_srvs.srv import Trigger

from benchmarks.arguments import chosen_sections
from benchmarks.speed.live import Client, ros_on_loopback, running
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.ros.grid_messages import occupancy_grid
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.formats.ros.messages import read_covariance, read_pose, stamp_to_seconds
from betamhe_ros.nodes.base import LAST_LATCHED
from betamhe_ros.preprocessing.cadence import SCAN_PERIOD
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING, Scan, Velocity
from betamhe_ros.registration.geometry import CHI_SQUARE_95, Floats, Pose, wrap
from betamhe_ros.simulation import Scenario, Simulation

_NAMESPACE = "/vehicle"
_SEEDS = range(6)
_PATIENCE = 60.0  # s for a node to answer at all
_RIGHT = 0.1  # m within which a pose is right
_MISLEADING = 0.25  # m beyond which a pose misleads, unless its 95% ellipse holds the truth
_CLICKS_PER_SEED = 10
_CLICK_DISTANCE = 0.11  # m by which a click is off
_CLICK_TURN = math.radians(3)  # by which its heading is off
_CLICK_TIME = 0.5  # s after a click from which every scan must have the right pose
_RVIZ_COVARIANCE = np.diag([0.5**2, 0.5**2, math.radians(15) ** 2])
_SETTLING = 2.0  # s at the start of an incident's replay that are not compared


@dataclass(frozen=True)
class Moment:
    """What the vehicle sends at one scan, and where it really is."""

    odometry: Velocity
    scan: Scan
    truth: Pose


@dataclass(frozen=True, eq=False)
class Answer:
    """A pose that the node published. Times are by the wall clock."""

    stamp: float
    arrived: float
    pose: Pose
    covariance: Floats
    truth: Pose

    @property
    def error(self) -> float:
        return abs(self.pose.position - self.truth.position)

    @property
    def misleads(self) -> bool:
        offset = np.subtract(self.pose[:2], self.truth[:2])
        mahalanobis_squared = offset @ np.linalg.solve(self.covariance[:2, :2], offset)
        return self.error > _MISLEADING and bool(mahalanobis_squared > CHI_SQUARE_95)


class LiveVehicle:
    def __init__(self, seed: int, **scenario: Any) -> None:
        simulation = Simulation(Scenario(site="like_aisles", motion="odom", seed=seed, **scenario))
        events = list(simulation.events())
        self.moments = [
            Moment(odometry, scan, truth.pose)
            for odometry, scan, truth in zip(
                (event for event in events if isinstance(event, Velocity)),
                (event for event in events if isinstance(event, Scan)),
                (event for event in events if isinstance(event, TruePose)),
                strict=True,
            )
        ]
        self.client = Client(_NAMESPACE, (LaserScan, "scan"), (String, "scan_results"))
        node = self.client.node
        self._scans = node.create_publisher(LaserScan, "scan", 10)
        self._odometry = node.create_publisher(Odometry, "odom", 10)
        self._clicks = node.create_publisher(PoseWithCovarianceStamped, "initialpose", 10)
        node.create_subscription(PoseWithCovarianceStamped, "pose", self._note_pose, 100)
        node.create_subscription(String, "scan_results", self._note_result, 100)
        assert simulation.grid is not None
        server = node.create_publisher(OccupancyGrid, "map", LAST_LATCHED)
        server.publish(occupancy_grid(ROS_MESSAGES, simulation.grid, 0.0, "map"))
        self._truths: dict[float, Pose] = {}  # by stamp
        self._due = 0.0
        self.answers: list[Answer] = []
        self.first_result = math.inf  # when the node first answered a scan, with a pose or without

    def drive(self, moments: Iterable[Moment]) -> list[float]:
        """Send the moments at the lidar's rate, stamped by the wall clock. Return the stamps."""
        stamps = []
        if self._due < time.time() - 1.0:  # the vehicle has paused
            self._due = time.time()
        for moment in moments:
            stamp = round(self._due, 4)
            self._truths[stamp] = moment.truth
            stamps.append(stamp)
            odometry = replace(moment.odometry, time=stamp)
            assert odometry.pose is not None
            self._odometry.publish(
                ROS_MESSAGES.odometry(odometry, odometry.pose, "odom", "base_link")
            )
            self._scans.publish(ROS_MESSAGES.scan(replace(moment.scan, time=stamp), "laser"))
            self._due += SCAN_PERIOD
            self.client.wait_for(lambda: False, self._due - time.time())
        return stamps

    def stand_until(self, moment: Moment, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError("estimator_node does not answer")
            self.drive([moment])

    def between(self, start: float, end: float) -> list[Moment]:
        return self.moments[round(start / SCAN_PERIOD) : round(end / SCAN_PERIOD)]

    def click(self, pose: Pose) -> None:
        message = PoseWithCovarianceStamped(
            header=ROS_MESSAGES.header(0.0, "map"),
            pose=ROS_MESSAGES.pose_with_covariance(pose, _RVIZ_COVARIANCE),
        )
        self._clicks.publish(message)

    def _note_result(self, _: String) -> None:
        self.first_result = min(self.first_result, time.time())

    def _note_pose(self, message: PoseWithCovarianceStamped) -> None:
        stamp = round(stamp_to_seconds(message.header.stamp), 4)
        if stamp in self._truths:
            pose = read_pose(message)
            covariance = read_covariance(message)
            self.answers.append(Answer(stamp, time.time(), pose, covariance, self._truths[stamp]))


@contextmanager
def _amcl(*parameters: str) -> Iterator[subprocess.Popen[bytes]]:
    arguments = ("-m", "betamhe_ros.nodes", "estimator_node", "--ros-args", "-r", "__node:=amcl")
    mounting = f"lidar_mounting:={[*WAREHOUSE_MOUNTING.pose]}"
    with running(_NAMESPACE, *arguments, parameters=[mounting, *parameters]) as node:
        yield node


def _restart(vehicle: LiveVehicle, before: list[Moment], after: list[Moment]) -> float:
    """Localize the parked vehicle by a click, kill the node, and start it while scans come.

    Return when the new node was started. The vehicle keeps only the answers of that one. However
    long the node takes to start, it gets all the moments `after`.
    """
    with _amcl() as node:
        vehicle.client.wait_for_nodes()
        vehicle.click(before[0].truth)
        vehicle.stand_until(before[0], lambda: vehicle.answers)
        vehicle.drive(before)
        node.kill()
    vehicle.drive(after[:5])
    vehicle.answers.clear()
    vehicle.first_result = math.inf
    started = time.time()
    with _amcl("initialize_at_saved_pose:=true"):
        vehicle.stand_until(after[0], lambda: vehicle.first_result < math.inf)
        vehicle.drive(after)
    return started


def measure_kill(seeds: range) -> str:
    since_start = []
    since_scan = []
    misleading = 0
    for seed in seeds:
        with ros_on_loopback():
            vehicle = LiveVehicle(seed, speed=0.0, duration=8.0)
            started = _restart(vehicle, vehicle.between(0, 4), vehicle.between(4, 8))
        right = [answer.arrived for answer in vehicle.answers if answer.error < _RIGHT]
        first_right = min(right, default=math.inf)
        since_start.append(first_right - started)
        since_scan.append(max(first_right - vehicle.first_result, 0.0))
        misleading += sum(answer.misleads for answer in vehicle.answers)
    return (
        f"Killed while parked, {len(seeds)} times: the pose is right at worst "
        f"{max(since_scan):.2f} s after the node's first scan. That is {median(since_start):.2f} s "
        f"after its process was started (median), and at worst {max(since_start):.2f} s. "
        f"{misleading} poses mislead"
    )


def measure_towing(seeds: range) -> str:
    """The vehicle is towed from deep in an aisle to the cross aisle, where its route turns."""
    lasting = []
    found = 0
    for seed in seeds:
        with ros_on_loopback():
            parking = _time_in_cross_aisle(seed)
            vehicle = LiveVehicle(
                seed, speed=1.0, duration=parking + 17, park_time=parking, park_duration=17.0
            )
            first = vehicle.moments[0]
            standing = replace(first, odometry=replace(first.odometry, forward=0.0, turn=0.0))
            _restart(vehicle, [standing] * 60, vehicle.between(parking + 2, parking + 15))
        wrong = [answer.stamp for answer in vehicle.answers if answer.misleads]
        lasting.append(max(wrong) - vehicle.answers[0].stamp + SCAN_PERIOD if wrong else 0.0)
        found += bool(vehicle.answers) and vehicle.answers[-1].error < _RIGHT
    return (
        f"Towed to the cross aisle while off, {len(seeds)} times: poses mislead for "
        f"{median(lasting):.2f} s (median), at worst {max(lasting):.2f} s. "
        f"{found} end with the right pose"
    )


def _time_in_cross_aisle(seed: int) -> float:
    scenario = Scenario(site="like_aisles", seed=seed, speed=1.0, duration=60.0, reach=3.0)
    truths = (event for event in Simulation(scenario).events() if isinstance(event, TruePose))
    start = next(truths)
    turned = next(each for each in truths if abs(wrap(each.pose.yaw - start.pose.yaw)) > 1.2)
    return turned.time - start.time


def measure_clicks(seeds: range) -> str:
    """The vehicle creeps along its aisle, and gets a click every second."""
    good = 0
    worst = 0.0
    for seed in seeds:
        random = np.random.default_rng(seed)
        with ros_on_loopback(), _amcl():
            vehicle = LiveVehicle(seed, speed=0.2, duration=_CLICKS_PER_SEED + 1.0)
            vehicle.client.wait_for_nodes()
            trials = []
            for second in range(_CLICKS_PER_SEED):
                moments = vehicle.between(second, second + 1)
                miss = cmath.rect(_CLICK_DISTANCE, random.uniform(0, math.tau))
                turn = _CLICK_TURN * random.choice([-1, 1])
                vehicle.click(moments[0].truth.compose(Pose(miss.real, miss.imag, turn)))
                trials.append(vehicle.drive(moments))
            vehicle.drive(vehicle.moments[-15:])
        for stamps in trials:
            wait = _wait_for_right_pose(vehicle.answers, stamps)
            good += wait <= _CLICK_TIME
            worst = max(worst, wait)
    return (
        f"{good} of {len(seeds) * _CLICKS_PER_SEED} clicks give the pose to {100 * _RIGHT:g} cm "
        f"within {_CLICK_TIME:g} s; the slowest takes {worst:.2f} s"
    )


def _wait_for_right_pose(answers: list[Answer], stamps: list[float]) -> float:
    """Give the time from the first stamp until a right pose arrives that no wrong one follows."""
    own = [answer for answer in answers if answer.stamp in stamps]
    last_wrong = max((answer.stamp for answer in own if answer.error >= _RIGHT), default=0.0)
    right = [answer.arrived for answer in own if answer.stamp > last_wrong]
    return min(right, default=math.inf) - stamps[0]


def measure_incident(seeds: range) -> str:
    """The last 10 s of a drive of 20 s are saved, while the vehicle drives on."""
    differences = []
    before: list[float] = []
    during: list[float] = []
    for seed in seeds:
        with ros_on_loopback(), tempfile.TemporaryDirectory() as scratch:
            vehicle = LiveVehicle(seed, speed=0.5, duration=25.0, map_kind="slam")
            with _amcl(f"incident_dir:={scratch}/incidents", "incident_seconds:=10.0"):
                service = vehicle.client.node.create_client(Trigger, "save_incident")
                vehicle.client.wait_for_nodes()
                vehicle.click(vehicle.moments[0].truth)
                asked = vehicle.drive(vehicle.between(0, 20))[-1]
                saving = service.call_async(Trigger.Request())
                vehicle.drive(vehicle.between(20, 25))
                vehicle.client.wait_for(saving.done, 60.0)
            moved = Path(saving.result().message).rename(Path(scratch, "moved"))
            differences.append(_largest_difference(moved, vehicle.answers))
        for answer in vehicle.answers:
            if abs(answer.stamp - asked) < 2.0:
                (during if answer.stamp > asked else before).append(answer.arrived - answer.stamp)
    listed = ", ".join(f"{100 * each:.1f}" for each in differences)
    return (
        f"Moved incidents replay to within {listed} cm of the live poses after {_SETTLING:g} s. "
        f"The slowest pose takes {1e3 * max(before):.0f} ms in the 2 s before the call, and "
        f"{1e3 * max(during):.0f} ms in the 2 s after it"
    )


def _largest_difference(incident: Path, answers: list[Answer]) -> float:
    out = incident.with_name("out")
    command = [sys.executable, "-m", "betamhe_ros", "replay", str(incident), "--out", str(out)]
    subprocess.run(command, check=True, capture_output=True)
    rows = np.loadtxt(out / "trajectory.tum").tolist()
    replayed = {round(stamp, 4): complex(x, y) for stamp, x, y, *_ in rows}
    return max(
        abs(replayed.get(answer.stamp, math.inf) - answer.pose.position)
        for answer in answers
        if min(replayed) + _SETTLING <= answer.stamp <= max(replayed)
    )


def main() -> None:
    sections = {
        "kill": measure_kill,
        "towing": measure_towing,
        "clicks": measure_clicks,
        "incident": measure_incident,
    }
    chosen, short = chosen_sections("benchmarks.live_recovery", sections)
    for name in chosen:
        print(sections[name](_SEEDS[:1] if short else _SEEDS), flush=True)


if __name__ == "__main__":
    main()
