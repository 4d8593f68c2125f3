"""The ground truth as the pose of the base on the map, whichever frames it comes in."""

from __future__ import annotations

from typing import Any

import numpy as np

from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.ros.messages import frame_name, read_pose, stamp_to_seconds
from betamhe_ros.formats.tf.buffer import Chain, Sample, from_above
from betamhe_ros.formats.tf.vehicle import VehicleFrames


def chain_to_map(frame: str, frames: VehicleFrames) -> Chain | None:
    """A way through the vehicle does not count: it would score an estimate against itself."""
    chain = frames.buffer.chain(frames.map, frame)
    return None if chain and frames.base in chain.frames else chain


def read_truth(message: Any, received: float, frames: VehicleFrames | None = None) -> TruePose:
    """A frame that TF does not know is taken for the map, and such a child frame for the base."""
    time = stamp_to_seconds(message.header.stamp)
    pose = read_pose(message)
    if frames is None:
        return TruePose(time, pose, received)
    world = chain_to_map(frame_name(message.header.frame_id), frames)
    marker = frames.in_base(frame_name(getattr(message, "child_frame_id", "")), time)
    if (world and world.frames) or marker is not None:
        while hasattr(message, "pose"):
            message = message.pose
        transform = Sample.read(message.position, message.orientation).matrix
        if world:
            transform = world.at(time) @ transform
        if marker is not None:
            transform = transform @ np.linalg.inv(marker)
        pose = from_above(transform)
    return TruePose(time, pose, received)
