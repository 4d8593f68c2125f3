"""A node that only answers each scan with a pose: the least that any ROS 2 node in Python takes."""

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("echo")
    poses = node.create_publisher(PoseWithCovarianceStamped, "pose", 10)

    def answer(scan: LaserScan) -> None:
        poses.publish(PoseWithCovarianceStamped(header=scan.header))

    node.create_subscription(LaserScan, "scan", answer, qos_profile_sensor_data)
    rclpy.spin(node)


if __name__ == "__main__":
    main()
