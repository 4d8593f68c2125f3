"""Which of a bag's topics carry the lidar, the motion and the ground truth."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

from betamhe_ros.errors import InputError
from betamhe_ros.formats.serialization import ENCODINGS, TF_MESSAGE
from betamhe_ros.formats.storage import Topic

SCAN, CLOUD = "sensor_msgs/msg/LaserScan", "sensor_msgs/msg/PointCloud2"
TWIST, TWIST_STAMPED = "geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"
POSE, POSE_WITH_COVARIANCE = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
)
ODOMETRY = "nav_msgs/msg/Odometry"
NO_TOPIC = "none"  # as a topic's flag: use no topic for this

_TYPES = {
    "lidar": (SCAN, CLOUD),
    "motion": (TWIST, TWIST_STAMPED, ODOMETRY),
    "truth": (POSE, POSE_WITH_COVARIANCE, ODOMETRY),
}
_TRUTH_NAME = re.compile(r"truth|mocap|vicon|optitrack|qualisys|(^|[/_])(gt|true)($|[/_])", re.I)
_WISH_NAME = re.compile(r"initial_?pose|goal", re.I)  # poses that a person clicked
_WORLD_FRAMES = ("map", "world")


@dataclass(frozen=True)
class Topics:
    """The topics that the user names. One that is not named is found by its type."""

    lidar: str | None = None
    motion: str | None = None
    truth: str | None = None


@dataclass(frozen=True)
class Selection:
    """The topics to read. `motion` may hold both commands and odometry."""

    lidar: tuple[Topic, ...]
    motion: tuple[Topic, ...]
    truth: tuple[Topic, ...]
    static: tuple[Topic, ...]


def select_topics(
    counts: Mapping[Topic, int], named: Topics, frame_of: Callable[[Topic], str]
) -> Selection:
    """`frame_of` gives the frame of a topic's first message."""
    present = sorted(t for t, count in counts.items() if count and t.encoding in ENCODINGS)
    lidar, motion, truth = (_named(role, getattr(named, role), present, counts) for role in _TYPES)
    taken = {*(motion or ()), *(truth or ()), *_own_outputs(present)}
    free = [topic for topic in present if topic not in taken]
    poses = [topic for topic in _fitting("truth", free) if _may_be_truth(topic, frame_of)]
    if lidar is None:
        sweeps = _fitting("lidar", free)
        # A bag recorded beside lidar_node holds its detections too. The raw data can be retuned.
        lidar = _only("lidar", [t for t in sweeps if _last(t) != "detections"] or sweeps)
    if not lidar:
        raise InputError(
            f"no lidar topic (LaserScan or PointCloud2) in the bag; {_inventory(counts)}"
        )
    if motion is None:
        motion = _motion([topic for topic in _fitting("motion", free) if topic not in poses])
    if truth is None:
        truth = _only("truth", [t for t in poses if _TRUTH_NAME.search(t.name)] or poses)
    static = tuple(t for t in present if t.type == TF_MESSAGE and _last(t) == "tf_static")
    return Selection(lidar, motion, truth, _nearest_static(static, lidar[0]))


def _named(
    role: str, name: str | None, present: Collection[Topic], counts: Mapping[Topic, int]
) -> tuple[Topic, ...] | None:
    """None if the user left the choice open."""
    if not name:
        return None
    if name == NO_TOPIC and role != "lidar":
        return ()
    found = tuple(t for t in _fitting(role, present) if t.name == "/" + name.lstrip("/"))
    if not found:
        types = " or ".join(_short(type_name) for type_name in _TYPES[role])
        raise InputError(f"--{role}-topic: no {types} on {name} in the bag; {_inventory(counts)}")
    return found


def _motion(topics: Collection[Topic]) -> tuple[Topic, ...]:
    """Odometry wins in the localizer, so beside it a choice among commands is not worth asking."""
    topics = [topic for topic in topics if not _TRUTH_NAME.search(topic.name)]
    odometry = _only("motion", [topic for topic in topics if topic.type == ODOMETRY])
    commands = [topic for topic in topics if topic.type != ODOMETRY]
    if odometry and len({topic.name for topic in commands}) > 1:
        return odometry
    return odometry + _only("motion", commands)


def _may_be_truth(topic: Topic, frame_of: Callable[[Topic], str]) -> bool:
    if _TRUTH_NAME.search(topic.name):
        return True
    if topic.type == ODOMETRY:  # the wheels' is in a frame of its own (REP 105)
        return _last(topic) != "odom" and frame_of(topic).rpartition("/")[2] in _WORLD_FRAMES
    return not _WISH_NAME.search(topic.name)


def _own_outputs(present: Collection[Topic]) -> list[Topic]:
    """The pair that estimator_node publishes. It is neither motion nor truth."""
    poses = [t for t in present if _last(t) == "pose" and t.type == POSE_WITH_COVARIANCE]
    pairs = [(t, t._replace(name=t.name[:-4] + "odometry", type=ODOMETRY)) for t in poses]
    return [topic for pair in pairs if pair[1] in present for topic in pair]


def _nearest_static(static: tuple[Topic, ...], lidar: Topic) -> tuple[Topic, ...]:
    """Where each vehicle has a /tf_static of its own, only those above the lidar's topic."""
    above = tuple(t for t in static if lidar.name.startswith(t.name.removesuffix("tf_static")))
    return above or static


def _only(role: str, topics: Collection[Topic]) -> tuple[Topic, ...]:
    if len({topic.name for topic in topics}) > 1:
        names = ", ".join(f"{topic.name} ({_short(topic.type)})" for topic in topics)
        raise InputError(f"several {role} topics fit: {names}; choose one with --{role}-topic")
    return tuple(topics)


def _fitting(role: str, topics: Iterable[Topic]) -> list[Topic]:
    return [topic for topic in topics if topic.type in _TYPES[role]]


def _inventory(counts: Mapping[Topic, int]) -> str:
    def describe(topic: Topic) -> str:
        encoding = "" if topic.encoding in ENCODINGS else f" as {topic.encoding}"
        return f"{topic.name} ({counts[topic]:,} {_short(topic.type)}{encoding})"

    return "it holds " + (", ".join(map(describe, sorted(counts))) or "no messages")


def _last(topic: Topic) -> str:
    return topic.name.rpartition("/")[2]


def _short(type_name: str) -> str:
    return type_name.rpartition("/")[2]
