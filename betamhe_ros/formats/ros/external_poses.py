"""Another system's pose or position, from and to a `PoseWithCovarianceStamped`."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.message_writer import MessageWriter
from betamhe_ros.formats.ros.messages import PLANAR_AXES, frame_name, planar_pose, stamp_to_seconds
from betamhe_ros.formats.ros.names import POSE_WITH_COVARIANCE
from betamhe_ros.preprocessing.inputs import NO_HEADING_VARIANCE, ExternalPose

_NO_ROTATION = SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0)


def read_external_pose(message: Any, received: float | None, map_frame: str) -> ExternalPose:
    """Raise `InputError` for a pose that is in another frame, or that holds NaN.

    An empty frame is taken for the map's. The orientation of a pose that has no heading is not
    read, since its sender may have left it unset.
    """
    frame = frame_name(message.header.frame_id)
    if frame not in ("", frame_name(map_frame)):
        raise InputError(
            f"the external pose is in the frame {frame!r}; publish it in {frame_name(map_frame)!r}"
        )
    covariance = np.asarray(message.pose.covariance, dtype=float).reshape(6, 6)[PLANAR_AXES]
    orientation = message.pose.pose.orientation
    if covariance[2, 2] >= NO_HEADING_VARIANCE:
        orientation = _NO_ROTATION
        covariance[2, :] = 0.0
        covariance[:, 2] = 0.0
        covariance[2, 2] = NO_HEADING_VARIANCE
    if not np.isfinite(covariance).all():
        raise InputError("the external pose's covariance is NaN or infinite")
    return ExternalPose(
        time=stamp_to_seconds(message.header.stamp),
        pose=planar_pose(message.pose.pose.position, orientation),
        covariance=covariance,
        received=received,
    )


def external_pose_message(write: MessageWriter, fix: ExternalPose, map_frame: str) -> Any:
    return write.types(POSE_WITH_COVARIANCE)(
        header=write.header(fix.time, map_frame),
        pose=write.pose_with_covariance(fix.pose, fix.covariance),
    )
