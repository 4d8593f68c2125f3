"""The names of message types, and of topics as a user types them. A live node needs no more."""

from __future__ import annotations

SCAN = "sensor_msgs/msg/LaserScan"
CLOUD = "sensor_msgs/msg/PointCloud2"
TWIST = "geometry_msgs/msg/Twist"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
ODOMETRY = "nav_msgs/msg/Odometry"


def topic_names(text: str) -> list[str]:
    """The names in a list that a user has typed."""
    return text.replace(",", " ").split()
