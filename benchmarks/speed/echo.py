"""A node that only answers each scan with a pose: the least that any ROS 2 node in Python takes."""

from contextlib import suppress

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan


def main() -> None:
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    node = rclpy.create_node("echo")
    poses = node.create_publisher(PoseWithCovarianceStamped, "pose", 10)

    def answer(scan: LaserScan) -> None:
        poses.publish(PoseWithCovarianceStamped(header=scan.header))

    node.create_subscription(LaserScan, "scan", answer, qos_profile_sensor_data)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    with suppress(KeyboardInterrupt):
        while True:
            executor.spin_once(0.25)


if __name__ == "__main__":
    main()
