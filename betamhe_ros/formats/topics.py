"""Which of a bag's topics carry the lidar, the motion, external poses and the ground truth."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.names import (
    CLOUD,
    ODOMETRY,
    POSE,
    POSE_WITH_COVARIANCE,
    SCAN,
    TWIST,
    TWIST_STAMPED,
    topic_names,
)
from betamhe_ros.formats.ros.serialization import ENCODINGS, OLD_TF_MESSAGE, TF_MESSAGE
from betamhe_ros.formats.ros.start_poses import START_POSE_TYPES
from betamhe_ros.formats.storage import Topic

NO_TOPIC = "none"  # as a topic's flag: use no topic for this

_TYPES = {
    "lidar": (SCAN, CLOUD),
    "motion": (TWIST, TWIST_STAMPED, ODOMETRY),
    "truth": (POSE, POSE_WITH_COVARIANCE, ODOMETRY),
    "external": (POSE_WITH_COVARIANCE,),
    "against": (POSE, POSE_WITH_COVARIANCE, ODOMETRY),
}
_TRUTH_NAME = re.compile(r"truth|mocap|vicon|optitrack|qualisys|(^|[/_])(gt|true)($|[/_])", re.I)
_EXTERNAL_NAME = re.compile(r"external_?pose", re.I)  # an input of the localizer
_WISH_NAME = re.compile(r"initial_?pose|goal", re.I)  # poses that a person clicked
WORLD_FRAMES = ("map", "world")
# What this package, AMCL and slam_toolbox call their estimates.
_ESTIMATES = {
    ("pose", POSE_WITH_COVARIANCE),
    ("amcl_pose", POSE_WITH_COVARIANCE),
    ("odometry", ODOMETRY),
}


@dataclass(frozen=True)
class Topics:
    """The topics that the user names. One that is not named is found by its type.

    `lidar` may name several, separated by commas. `external` is never guessed, because a ground
    truth has the same type and must not reach the localizer. Nor is `against`, which holds the
    poses of another localizer.
    """

    lidar: str | None = None
    motion: str | None = None
    truth: str | None = None
    external: str | None = None
    against: str | None = None


@dataclass(frozen=True)
class Selection:
    """The topics to read. `motion` may hold both commands and odometry."""

    lidar: tuple[Topic, ...]
    motion: tuple[Topic, ...]
    truth: tuple[Topic, ...]
    static: tuple[Topic, ...]  # /tf_static
    moving: tuple[Topic, ...]  # /tf
    odometry_on_tf: bool  # whether odometry is to be looked for there
    remarks: tuple[str, ...]
    external: tuple[Topic, ...] = ()
    against: tuple[Topic, ...] = ()
    returns: tuple[Topic, ...] = ()  # the rest of the sweeps whose detections are in `lidar`
    start_poses: tuple[Topic, ...] = ()  # of an incident


def select_topics(
    counts: Mapping[Topic, int], named: Topics, frame_of: Callable[[Topic], str]
) -> Selection:
    """`frame_of` gives the frame of a topic's first message."""
    present = sorted(t for t, count in counts.items() if count and t.encoding in ENCODINGS)
    on_tf = any(t.name == _absolute(named.motion or "") for t in _tf("tf", present))
    lidar = _named("lidar", named.lidar, present, counts)
    motion = () if on_tf else _named("motion", named.motion, present, counts)
    truth = _named("truth", named.truth, present, counts)
    external = _named("external", named.external, present, counts) or ()
    if set(external) & set(truth or ()):
        raise InputError("--external-topic and --truth-topic must differ")
    against = _named("against", named.against, present, counts) or ()
    if set(against) & set(truth or ()):
        raise InputError("--against and --truth-topic must differ")
    unclaimed = [topic for topic in present if topic not in (*external, *against)]
    estimates = [topic for topic in unclaimed if _is_estimate(topic, present, frame_of)]
    taken = {*(motion or ()), *(truth or ()), *external, *against, *estimates}
    free = [topic for topic in present if topic not in taken]
    poses = [topic for topic in _fitting("truth", free) if _may_be_truth(topic, frame_of)]
    if lidar is None:
        sweeps = [topic for topic in _fitting("lidar", free) if _last(topic) != "returns"]
        # A bag recorded beside lidar_node holds its detections too. The raw data can be retuned.
        lidar = _only("lidar", [t for t in sweeps if _last(t) != "detections"] or sweeps)
    if not lidar:
        raise InputError(
            f"no lidar topic (LaserScan or PointCloud2) in the bag; {_inventory(counts)}"
        )
    if motion is None:
        motion = _motion([topic for topic in _fitting("motion", free) if topic not in poses])
        on_tf = all(topic.type != ODOMETRY for topic in motion)
    remarks = []
    if truth is None:
        truth = _only("truth", [t for t in poses if _TRUTH_NAME.search(t.name)] or poses)
        if estimates and not truth and not against:
            names = " and ".join(topic.name for topic in estimates)
            remarks.append(
                f"a localizer's estimate ({names}) is not taken for ground truth, "
                "unless --truth-topic names it; --against sets it beside ours"
            )
    unheard = [topic.name for topic in _fitting("external", free) if _is_external(topic)]
    if unheard and not named.external:
        remarks.append(
            f"the poses on {' and '.join(unheard)} are not used, "
            "unless --external-topic names the topic"
        )
    static, moving = (_nearest(_tf(name, present), lidar[0]) for name in ("tf_static", "tf"))
    return Selection(
        lidar,
        motion,
        truth,
        static,
        moving,
        on_tf,
        tuple(remarks),
        external,
        against,
        returns=_returns_beside(lidar, present),
        start_poses=tuple(t for t in present if START_POSE_TYPES.get(t.name) == t.type),
    )


def _returns_beside(lidar: Iterable[Topic], present: Iterable[Topic]) -> tuple[Topic, ...]:
    detections = [topic.name for topic in lidar if _last(topic) == "detections"]
    names = {name.removesuffix("detections") + "returns" for name in detections}
    return tuple(topic for topic in present if topic.name in names and topic.type == CLOUD)


def _named(
    role: str, name: str | None, present: Collection[Topic], counts: Mapping[Topic, int]
) -> tuple[Topic, ...] | None:
    """None if the user left the choice open."""
    if not name:
        return None
    if name == NO_TOPIC and role != "lidar":
        return ()
    found: list[Topic] = []
    for each in topic_names(name) if role == "lidar" else [name]:
        fitting = [topic for topic in _fitting(role, present) if topic.name == _absolute(each)]
        if not fitting:
            types = " or ".join(_short(type_name) for type_name in _TYPES[role])
            flag = "--against" if role == "against" else f"--{role}-topic"
            raise InputError(f"{flag}: no {types} on {each} in the bag; {_inventory(counts)}")
        found += fitting
    return tuple(dict.fromkeys(found))


def _motion(topics: Collection[Topic]) -> tuple[Topic, ...]:
    """Odometry wins in the localizer, so beside it a choice among commands is not worth asking."""
    topics = [topic for topic in topics if not _TRUTH_NAME.search(topic.name)]
    odometry = _only("motion", [topic for topic in topics if topic.type == ODOMETRY])
    commands = [topic for topic in topics if topic.type != ODOMETRY]
    if odometry and len({topic.name for topic in commands}) > 1:
        return odometry
    return odometry + _only("motion", commands)


def _may_be_truth(topic: Topic, frame_of: Callable[[Topic], str]) -> bool:
    if _is_external(topic):
        return False
    if _TRUTH_NAME.search(topic.name):
        return True
    if topic.type == ODOMETRY:  # the wheels' is in a frame of its own (REP 105)
        return _last(topic) != "odom" and frame_of(topic).rpartition("/")[2] in WORLD_FRAMES
    return not _WISH_NAME.search(topic.name)


def _is_external(topic: Topic) -> bool:
    return bool(_EXTERNAL_NAME.search(topic.name))


def _is_estimate(
    topic: Topic, present: Collection[Topic], frame_of: Callable[[Topic], str]
) -> bool:
    """Whether it is a localizer's output, which is neither motion nor truth."""
    if (_last(topic), topic.type) not in _ESTIMATES or _TRUTH_NAME.search(topic.name):
        return False
    if topic.type != ODOMETRY:
        return True
    # Wheels and simulators use this name too. Ours comes with a `pose`, or in the map's frame.
    twin = topic._replace(
        name=topic.name.removesuffix("odometry") + "pose", type=POSE_WITH_COVARIANCE
    )
    return twin in present or frame_of(topic).rpartition("/")[2] == "map"


def _tf(name: str, present: Iterable[Topic]) -> tuple[Topic, ...]:
    types = {(TF_MESSAGE, "cdr"), (TF_MESSAGE, "ros1"), (OLD_TF_MESSAGE, "ros1")}
    return tuple(t for t in present if (t.type, t.encoding) in types and _last(t) == name)


def _nearest(trees: tuple[Topic, ...], lidar: Topic) -> tuple[Topic, ...]:
    """Where each vehicle has TF topics of its own, only those above the lidar's topic."""
    above = tuple(t for t in trees if lidar.name.startswith(t.name.removesuffix(_last(t))))
    return above or trees


def _only(role: str, topics: Collection[Topic]) -> tuple[Topic, ...]:
    if len({topic.name for topic in topics}) > 1:
        names = ", ".join(f"{topic.name} ({_short(topic.type)})" for topic in topics)
        more = ", or several with commas between" if role == "lidar" else ""
        raise InputError(
            f"several {role} topics fit: {names}; choose one with --{role}-topic{more}"
        )
    return tuple(topics)


def _fitting(role: str, topics: Iterable[Topic]) -> list[Topic]:
    return [topic for topic in topics if topic.type in _TYPES[role]]


def _inventory(counts: Mapping[Topic, int]) -> str:
    def describe(topic: Topic) -> str:
        encoding = "" if topic.encoding in ENCODINGS else f" as {topic.encoding}"
        return f"{topic.name} ({counts[topic]:,} {_short(topic.type)}{encoding})"

    return "it holds " + (", ".join(map(describe, sorted(counts))) or "no messages")


def _absolute(name: str) -> str:
    return "/" + name.lstrip("/")


def _last(topic: Topic) -> str:
    return topic.name.rpartition("/")[2]


def _short(type_name: str) -> str:
    return type_name.rpartition("/")[2]
