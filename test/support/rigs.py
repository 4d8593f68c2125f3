"""One simulated drive as the messages of vehicles that are built in different ways.

Each rig's geometry is worked out here with SciPy's rotations, apart from the code under test.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation
from support.drives import simulated

from betamhe_ros.formats.events import TruePose
from betamhe_ros.preprocessing.inputs import Cloud, Scan, Velocity
from betamhe_ros.registration.geometry import Pose

DRIVE = {"lidar": "scan", "motion": "odom", "duration": 3.0, "mounting_error": (0.5, 0.0, 0.0)}
SIMULATION, EVENTS = simulated(**DRIVE)
LIDAR = SIMULATION.true_mounting.pose  # half a metre from where a guess would put it
SCANS, ODOMETRY, TRUTH = (
    [event for event in EVENTS if isinstance(event, kind)] for kind in (Scan, Velocity, TruePose)
)


def spatial(pose, z=0.0, pitch=0.0, roll=0.0):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", [roll, pitch, pose.yaw]).as_matrix()
    matrix[:3, 3] = pose.x, pose.y, z
    return matrix


def fill(position, orientation, matrix):
    position.x, position.y, position.z = matrix[:3, 3].tolist()
    quaternion = Rotation.from_matrix(matrix[:3, :3]).as_quat().tolist()
    orientation.x, orientation.y, orientation.z, orientation.w = quaternion


def tf(write, time, *links):
    """A `TFMessage`. A link is a parent, a child, and a `Pose` or a 4×4 matrix."""
    transforms = []
    for parent, child, place in links:
        link = write.transform(time, Pose(), parent, child)
        matrix = spatial(place) if isinstance(place, Pose) else place
        fill(link.transform.translation, link.transform.rotation, matrix)
        transforms.append(link)
    return write.tf(transforms)


class Rig:
    """The plain vehicle. Each of the others differs in one part."""

    base, laser = "base_link", "laser"

    def __init__(self, write):
        self.write = write

    def static(self):
        return [(self.base, self.laser, LIDAR)]

    def moving(self, index):
        return []

    def odometry(self, index):
        return self.write.odometry(ODOMETRY[index], ODOMETRY[index].pose, "odom", self.base)

    def sweep(self, index):
        return "/scan", self.write.scan(SCANS[index], self.laser)

    def truth(self, index):
        return self.write.pose_stamped(TRUTH[index].time, TRUTH[index].pose, "map")

    def messages(self):
        """Each with its topic and its receive time."""
        if links := self.static():
            yield "/tf_static", SCANS[0].time, tf(self.write, 0.0, *links)
        for index, time in enumerate(scan.time for scan in SCANS):
            if links := self.moving(index):
                yield "/tf", time, tf(self.write, time, *links)
            if odometry := self.odometry(index):
                yield "/odom", time, odometry
            topic, sweep = self.sweep(index)
            yield topic, time, sweep
            yield "/ground_truth", time, self.truth(index)

    def turned(self, index, angle, frame):
        """The scan, as a lidar that is turned by `angle` reports it."""
        return self.write.scan(
            replace(SCANS[index], angle_min=SCANS[index].angle_min - angle), frame
        )


class Slashes(Rig):
    def static(self):
        return [("/base_link", "laser", LIDAR)]

    def sweep(self, index):
        return "/scan", self.write.scan(SCANS[index], "/laser")


class Prefix(Rig):
    base, laser = "robot1/base_link", "robot1/laser"


class Turret(Rig):
    """The lidar rises and turns on a mast."""

    def static(self):
        return [("base_link", "mast", Pose(LIDAR.x, 0.2)), ("head", "laser", Pose())]

    def moving(self, index):
        return [("mast", "head", spatial(Pose(0.0, -0.2, 0.05 * index), z=0.01 * index))]

    def sweep(self, index):
        return "/scan", self.turned(index, 0.05 * index, "laser")


class BackwardOdometry(Rig):
    CHILD = Pose(-0.6, 0.25, math.pi)

    def static(self):
        return [*super().static(), ("base_link", "rear", self.CHILD)]

    def odometry(self, index):
        velocity, child = ODOMETRY[index], self.CHILD
        own = -(velocity.forward + 1j * velocity.turn * child.position)
        moved = replace(velocity, forward=own.real, sideways=own.imag)
        return self.write.odometry(moved, velocity.pose.compose(child), "odom", "rear")


class OdometryOnTf(Rig):
    """Both links above the base are on /tf, and there is no `odom` topic."""

    BASE = Pose(0.3, 0.0, 0.0)

    def moving(self, index):
        footprint = ODOMETRY[index].pose.compose(self.BASE.inverse())
        return [
            ("odom", "base_footprint", footprint),
            ("base_footprint", "base_link", spatial(self.BASE, z=0.1)),
        ]

    def odometry(self, index):
        return None


class TruthOfAMarker(Rig):
    """Motion capture follows a marker on the vehicle, in a frame whose y axis points up."""

    MAP, MARKER = (
        spatial(Pose(2.0, -1.0, 0.3), roll=-math.pi / 2),
        spatial(Pose(0.2, 0.1, 1.0), 0.8),
    )

    def static(self):
        return [*super().static(), ("base_link", "marker", self.MARKER)]

    def moving(self, index):
        return [("mocap", "map", self.MAP)]

    def truth(self, index):
        message = self.write.odometry(ODOMETRY[index], Pose(), "mocap", "marker")
        marker = self.MAP @ spatial(TRUTH[index].pose) @ self.MARKER
        fill(message.pose.pose.position, message.pose.pose.orientation, marker)
        return message


class TwoLidars(Rig):
    """They take turns."""

    second_topic = "/scan"

    def static(self):
        return [*super().static(), ("base_link", "rear", LIDAR._replace(yaw=2.5))]

    def sweep(self, index):
        if index % 2:
            return self.second_topic, self.turned(index, 2.5, "rear")
        return super().sweep(index)


class TwoTopics(TwoLidars):
    second_topic = "/rear/scan"


class TiltedCloud(Rig):
    """Each return at three heights, with a floor that crosses the lidar's own plane."""

    SEAT = spatial(LIDAR, z=0.4, pitch=math.radians(25), roll=0.1)

    def static(self):
        return [("base_link", "laser", self.SEAT)]

    def sweep(self, index):
        x, y, z = (self.SEAT[:3, :3].T @ _level_cloud(index)).astype(np.float32)
        return "/points", self.write.cloud(Cloud(SCANS[index].time, x, y, z), "laser")


class Renamed(Rig):
    """The driver adds a layer's number to the frame."""

    def sweep(self, index):
        return "/scan", self.write.scan(SCANS[index], "laser_6")


@cache
def _level_cloud(index):
    scan = SCANS[index]
    hit = np.isfinite(scan.ranges)
    beams = np.exp(1j * (scan.angle_min + scan.angle_increment * np.arange(len(hit))))
    objects = beams[hit] * scan.ranges[hit]
    layers = [(objects, -0.1), (objects, 0.1), (objects, 0.3), (0.9 * beams, -0.4)]
    return np.hstack([[p.real, p.imag, np.full(len(p), z)] for p, z in layers])


class Everything(OdometryOnTf):
    """A tilted 3D lidar takes turns with a planar one on a turret, and odometry is on /tf."""

    def static(self):
        return [("base_link", "top", TiltedCloud.SEAT), *Turret(self.write).static()]

    def moving(self, index):
        return [*super().moving(index), *Turret(self.write).moving(index)]

    def sweep(self, index):
        if index % 2:
            return "/turret/scan", Turret(self.write).sweep(index)[1]
        topic, cloud = TiltedCloud(self.write).sweep(index)
        cloud.header.frame_id = "top"
        return topic, cloud
