"""Sends what Nav2's lifecycle manager, map server and simple commander send, on a vehicle."""

import time

from bond.msg import Status
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import OccupancyGrid, Odometry
from support.ros import LATCHED, Vehicle, wait_until
from tf2_msgs.msg import TFMessage

from betamhe_ros.formats.ros.grid_messages import occupancy_grid
from betamhe_ros.formats.ros.message_writer import ROS_MESSAGES
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING
from betamhe_ros.registration.geometry import Pose

CONFIGURE, CLEANUP, ACTIVATE, DEACTIVATE = 1, 2, 3, 4
# The state after each transition that a state allows, as ROS 2's design of managed nodes has it
GRAPH = {
    "unconfigured": {CONFIGURE: "inactive", 5: "finalized"},
    "inactive": {CLEANUP: "unconfigured", ACTIVATE: "active", 6: "finalized"},
    "active": {DEACTIVATE: "inactive", 7: "finalized"},
    "finalized": {},
}


class Nav2(Vehicle):
    estimator = "amcl"

    def __init__(self, network, namespace="", scan_topic="scan", base="base_footprint"):
        super().__init__(network, namespace, Odometry, scan_topic)
        self.poses = self.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
        self.transforms, self.beats = self.listen(TFMessage, "tf"), self.listen(Status, "bond")
        self.tf = self.node.create_publisher(TFMessage, "tf", 100)
        self.hints = self.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 10)
        links = [ROS_MESSAGES.transform(0, WAREHOUSE_MOUNTING.pose, "base_link", "laser")]
        if base != "base_link":
            links.append(ROS_MESSAGES.transform(0, Pose(), base, "base_link"))
        static = self.node.create_publisher(TFMessage, "tf_static", LATCHED)
        static.publish(TFMessage(transforms=links))
        self._base, self._odometry = base, self.publishers["/odom"]
        self.publishers["/odom"] = self

    def publish(self, odometry):
        """A drive gives its odometry as a message and on TF."""
        odometry.child_frame_id = self._base
        link = ROS_MESSAGES.transform(0, Pose(), odometry.header.frame_id, self._base)
        link.header, link.transform.rotation = odometry.header, odometry.pose.pose.orientation
        position = odometry.pose.pose.position
        link.transform.translation.x, link.transform.translation.y = position.x, position.y
        self.tf.publish(TFMessage(transforms=[link]))
        self._odometry.publish(odometry)

    def get_subscription_count(self):
        return self._odometry.get_subscription_count()

    def serve_map(self, grid, topic="map", frame="map"):
        publisher = self.node.create_publisher(OccupancyGrid, topic, LATCHED)
        publisher.publish(occupancy_grid(ROS_MESSAGES, grid, 0.0, frame))
        return publisher

    def state(self):
        return self.call(GetState, "amcl/get_state").current_state.label

    def change(self, transition=0, label=""):
        request = Transition(id=transition, label=label)
        return self.call(ChangeState, "amcl/change_state", transition=request).success

    def manage(self, *transitions):
        """As the manager: check each new state, and give an active node 2 s to bond."""
        for transition in transitions:
            expected = GRAPH[self.state()][transition]
            self.beats.clear()
            assert self.change(transition) and self.state() == expected
            if transition == ACTIVATE:
                wait_until(lambda: any(b.id == "amcl" and b.active for b in self.beats), 2.0)
                self.wait_for_nodes(["amcl"])

    def command_until_posed(self, seconds_of_events):
        """As the simple commander: the origin, once a second, until a pose comes back."""
        origin, stamps = PoseWithCovarianceStamped(header=ROS_MESSAGES.header(0, "map")), []
        for events in seconds_of_events:
            if not self.poses:
                self.hints.publish(origin)
                time.sleep(0.05)
            stamps += self.play(events)
        return stamps

    def corrections(self, frame="map"):
        links = (link for message in list(self.transforms) for link in message.transforms)
        return [link for link in links if link.header.frame_id == frame]
