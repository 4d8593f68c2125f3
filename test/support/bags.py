"""Bags of any messages, written by the rosbags library."""

from rosbags import rosbag2

from betamhe_ros.formats.ros.message_writer import to_nanoseconds
from betamhe_ros.formats.ros.serialization import ros2_types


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
