"""The start poses that a live node was given, as an incident's bag holds them.

They have topics of their own, so that a replay of an ordinary bag takes no click on `initialpose`.
"""

from __future__ import annotations

from typing import Any

from betamhe_ros.formats.events import StartPose
from betamhe_ros.formats.ros.message_writer import MessageWriter
from betamhe_ros.formats.ros.messages import read_covariance, read_pose
from betamhe_ros.formats.ros.names import POSE_WITH_COVARIANCE

START_POSE_TOPIC = "/incident/initialpose"
RELOCALIZE_TOPIC = "/incident/relocalize"
_HEADER = "std_msgs/msg/Header"
START_POSE_TYPES = {START_POSE_TOPIC: POSE_WITH_COVARIANCE, RELOCALIZE_TOPIC: _HEADER}


def start_pose_message(write: MessageWriter, start: StartPose, map_frame: str) -> tuple[str, Any]:
    """Give the topic and the message. Its stamp is 0, which says that the pose holds now."""
    header = write.header(0.0, map_frame)
    if start.pose is None:
        return RELOCALIZE_TOPIC, header
    pose = write.pose_with_covariance(start.pose, start.covariance)
    return START_POSE_TOPIC, write.types(POSE_WITH_COVARIANCE)(header=header, pose=pose)


def read_start_pose(topic: str, message: Any, received: float) -> StartPose:
    if topic == RELOCALIZE_TOPIC:
        return StartPose(received, pose=None)
    covariance = read_covariance(message)
    return StartPose(received, read_pose(message), covariance if covariance.any() else None)
