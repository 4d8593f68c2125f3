"""Events into an MCAP bag that `ros2 bag play` and `open_bag` both take."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from betamhe_ros.errors import InputError
from betamhe_ros.formats.disk.output import output_folder
from betamhe_ros.formats.events import Event, StartPose, Sweep, TruePose
from betamhe_ros.formats.ros.external_poses import external_pose_message
from betamhe_ros.formats.ros.message_writer import MessageWriter, to_nanoseconds
from betamhe_ros.formats.ros.returns import returns_message
from betamhe_ros.formats.ros.serialization import ros2_types
from betamhe_ros.formats.ros.start_poses import start_pose_message
from betamhe_ros.formats.storage.folder import METADATA, is_bag_file
from betamhe_ros.preprocessing.inputs import (
    Cloud,
    ExternalPose,
    Mounting,
    NoMounting,
    Scan,
    Tilt,
    Velocity,
)
from betamhe_ros.registration.geometry import Pose

BAG_MESSAGES = MessageWriter(lambda name: ros2_types().types[name], lambda values: values)
LIDAR_FRAME = "laser"

_UNSET = QosTime(0, 0)
# A listener to /tf_static hears only a publisher that keeps its message for late joiners.
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNSET,
    lifespan=_UNSET,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNSET,
    avoid_ros_namespace_conventions=False,
)

TimedMessage = tuple[str, float, Any]  # its topic, its receive time, the message


def write_bag(
    out: Path,
    name: str,
    events: Iterable[Event],
    *,
    origin: str,
    beside: Mapping[str, str | bytes] | None = None,
    inputs: Iterable[Path] = (),
) -> None:
    """Make the folder `out` a bag, whole or not at all.

    `origin` goes into its metadata. `beside` holds the contents of further files, by name.
    """
    out = out.expanduser()
    beside = beside or {}
    file = f"{name}.mcap"
    others = [p.name for p in out.glob("*") if is_bag_file(p) and p.name != file]
    if others:
        raise InputError(f"{out} already holds another bag ({others[0]}); choose another --out")
    with output_folder(out, inputs, [METADATA, file, *beside]) as staging:
        folder = staging / ".bag" / name  # the writer names the file after a folder of its own
        messages = timed_messages(events)
        write_mcap(folder, (each for each in messages if each[0] != "/returns"), origin)
        for part in list(folder.iterdir()):
            part.replace(staging / part.name)
        folder.rmdir()
        folder.parent.rmdir()
        for other, data in beside.items():
            (staging / other).write_bytes(data.encode() if isinstance(data, str) else data)


def timed_messages(
    events: Iterable[Event],
    write: MessageWriter = BAG_MESSAGES,
    base_frame: str = "base_link",
    moves: Callable[[str], bool] = lambda lidar: False,
    map_frame: str = "map",
) -> Iterator[TimedMessage]:
    """Each event on its usual topic. The mounting of a lidar that `moves` goes on /tf."""
    mounting: Mounting | NoMounting | None = None
    static = _StaticLinks(write, base_frame)
    for event in _with_poses(events):
        if isinstance(event, (Mounting, NoMounting)):
            mounting = event
            continue
        if isinstance(event, StartPose):
            topic, message = start_pose_message(write, event, map_frame)
            yield topic, event.received, message
            continue
        time = event.time if event.received is None else event.received
        if isinstance(event, TruePose):
            yield "/ground_truth", time, write.pose_stamped(event.time, event.pose, "map")
        elif isinstance(event, ExternalPose):
            yield "/external_pose", time, external_pose_message(write, event, map_frame)
        elif isinstance(event, Velocity) and event.measured:
            yield "/odom", time, write.odometry(event, event.pose or Pose(), "odom", base_frame)
        elif isinstance(event, Velocity):
            command = write.twist_stamped(event, base_frame) if event.time else write.twist(event)
            yield "/cmd_vel", time, command
        else:
            frame = event.frame or LIDAR_FRAME
            if not moves(frame):
                yield from static.changes(time, frame, mounting, event.tilt)
            elif isinstance(mounting, Mounting):
                link = write.mounting(event.time, mounting, event.tilt, base_frame, frame)
                yield "/tf", time, write.tf([link])
            yield from _sweep_messages(event, time, frame, write)


def _sweep_messages(
    sweep: Sweep, time: float, frame: str, write: MessageWriter
) -> Iterator[TimedMessage]:
    if isinstance(sweep, Scan):
        yield "/scan", time, write.scan(sweep, frame)
    elif isinstance(sweep, Cloud):
        yield "/points", time, write.cloud(sweep, frame)
    else:
        if sweep.returns:
            yield "/returns", time, returns_message(write, write.header(sweep.time, frame), sweep)
        yield "/detections", time, write.detections(sweep, frame)


class _StaticLinks:
    """Each message on /tf_static holds every link, since a late joiner gets only the last."""

    def __init__(self, write: MessageWriter, base_frame: str) -> None:
        self._write = write
        self._base = base_frame
        self._said: dict[str, object] = {}
        self._links: dict[str, Any] = {}

    def changes(
        self, time: float, lidar: str, mounting: Mounting | NoMounting | None, tilt: Tilt | None
    ) -> Iterator[TimedMessage]:
        """`NoMounting` is said by a /tf_static that lacks the lidar."""
        if mounting is not None and self._said.get(lidar) != (mounting, tilt):
            self._said[lidar] = mounting, tilt
            if isinstance(mounting, Mounting):
                self._links[lidar] = self._write.mounting(time, mounting, tilt, self._base, lidar)
            yield "/tf_static", time, self._write.tf(self._links.values())


def _with_poses(events: Iterable[Event]) -> Iterator[Event]:
    """Odometry that has no pose of its own gets the sum of its velocities, as a driver's has."""
    reckoned = Pose()
    reckoned_at: float | None = None
    for event in events:
        if isinstance(event, Velocity) and event.measured:
            time = event.time if event.received is None else event.received
            step = _step(event, 0.0 if reckoned_at is None else time - reckoned_at)
            reckoned = event.pose or reckoned.compose(step)
            reckoned_at = time
            yield replace(event, pose=reckoned)
        else:
            yield event


def _step(velocity: Velocity, duration: float) -> Pose:
    half_turn = Pose(yaw=velocity.turn * duration / 2)
    shift = Pose(velocity.forward * duration, velocity.sideways * duration)
    return half_turn.compose(shift).compose(half_turn)


def write_mcap(folder: Path, messages: Iterable[TimedMessage], origin: str) -> None:
    """Make a bag in a new folder, whose name its file takes."""
    types = ros2_types()
    writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
    writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    writer.set_custom_data("origin", origin)
    connections: dict[tuple[str, str], Connection] = {}  # by topic and type
    with writer:
        for topic, time, message in messages:
            kind = message.__msgtype__
            if (topic, kind) not in connections:
                offered = [_LATCHED] if topic == "/tf_static" else []
                connections[topic, kind] = writer.add_connection(
                    topic, kind, typestore=types, offered_qos_profiles=offered
                )
            data = types.serialize_cdr(message, kind)
            writer.write(connections[topic, kind], to_nanoseconds(time), data)
