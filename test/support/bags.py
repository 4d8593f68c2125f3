"""Bags of any messages, written by the rosbags library."""

import numpy as np
from rosbags import rosbag2

from betamhe_ros.formats.bag_writer import BAG_MESSAGES, timed_messages
from betamhe_ros.formats.events import TruePose
from betamhe_ros.formats.ros.external_poses import external_pose_message
from betamhe_ros.formats.ros.message_writer import to_nanoseconds
from betamhe_ros.formats.ros.serialization import ros2_types
from betamhe_ros.preprocessing.inputs import ExternalPose


def write(folder, messages, plugin=rosbag2.StoragePlugin.MCAP, compression=None):
    writer, types = rosbag2.Writer(folder, version=8, storage_plugin=plugin), ros2_types()
    if compression:
        writer.set_compression(compression, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, time, message in messages:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=types)
            writer.write(
                connections[topic], to_nanoseconds(time), types.serialize_cdr(message, kind)
            )
    return folder


def write_beside_localizer(folder, events, spoil=lambda time, pose: pose, every=15):
    """A bag with no ground truth. Instead, each so many true poses are spoilt and on /amcl_pose."""
    true_poses = [event for event in events if isinstance(event, TruePose)]
    messages = list(timed_messages(e for e in events if not isinstance(e, TruePose)))
    for truth in true_poses[::every]:
        pose = ExternalPose(
            truth.time, spoil(truth.time - true_poses[0].time, truth.pose), np.eye(3)
        )
        late = truth.received + 0.04  # a particle filter takes its time
        messages.append(("/amcl_pose", late, external_pose_message(BAG_MESSAGES, pose, "map")))
    return write(folder, sorted(messages, key=lambda message: message[1]))
