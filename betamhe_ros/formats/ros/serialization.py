"""Messages from and to bytes, without ROS.

The types that matter here have had one layout in every distribution, so the built-in
definitions serve, and a bag need not carry its own.
"""

from __future__ import annotations

import struct
from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from betamhe_ros.errors import InputError
from betamhe_ros.formats.storage import Topic
from betamhe_ros.formats.storage.compression import ZSTD_MAGIC, decompress
from betamhe_ros.formats.storage.contents import DamageError

TF_MESSAGE = "tf2_msgs/msg/TFMessage"
OLD_TF_MESSAGE = "tf/msg/tfMessage"  # the same, in ROS 1 bags from before tf2
ENCODINGS = ("cdr", "ros1")

# What the generated decoders raise on bytes that are not the message that they claim to be.
_MALFORMED = (
    SerdeError,
    DamageError,
    struct.error,
    ValueError,
    IndexError,
    AssertionError,
    OverflowError,
)


@cache
def ros2_types() -> Typestore:
    return get_typestore(Stores.ROS2_HUMBLE)


@cache
def ros1_types() -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC)
    for name in (TF_MESSAGE, OLD_TF_MESSAGE):
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return store


def deserialize(topic: Topic, data: bytes) -> Any:
    """The message in `data`. Its arrays are views of it."""
    try:
        if topic.encoding == "ros1":
            return ros1_types().deserialize_ros1(data, topic.type)
        if data.startswith(ZSTD_MAGIC):  # rosbag2's compression by message
            data = decompress(data, "zstd")
        return ros2_types().deserialize_cdr(memoryview(data), topic.type)
    except _MALFORMED:
        raise InputError(f"not a valid {topic.type.rpartition('/')[2]}") from None
