"""A bag as a stream of events. Memory does not grow with its length."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_window import MARGIN, BagWindow
from betamhe_ros.formats.events import Event, Sweep, TruePose
from betamhe_ros.formats.maps import load_map
from betamhe_ros.formats.range_limits import limited
from betamhe_ros.formats.ros import messages
from betamhe_ros.formats.ros.external_poses import read_external_pose
from betamhe_ros.formats.ros.names import ODOMETRY, SCAN
from betamhe_ros.formats.ros.returns import RecordedReturns
from betamhe_ros.formats.ros.serialization import deserialize
from betamhe_ros.formats.ros.start_poses import read_start_pose
from betamhe_ros.formats.storage import Contents, Topic, open_contents
from betamhe_ros.formats.tf.odometry import TfOdometry, read_odometry
from betamhe_ros.formats.tf.recorded import RecordedTf
from betamhe_ros.formats.tf.truth import chain_to_map, read_truth
from betamhe_ros.formats.tf.vehicle import VehicleFrames, is_warehouse
from betamhe_ros.formats.time_span import BagClock, BagPiece
from betamhe_ros.formats.topics import WORLD_FRAMES, Topics, select_topics
from betamhe_ros.preprocessing.detection import check_sweep
from betamhe_ros.preprocessing.inputs import (
    WAREHOUSE_MOUNTING,
    ExternalPose,
    Mounting,
    NoMounting,
    Tilt,
    Velocity,
)
from betamhe_ros.settings import FrameSettings, Settings

__all__ = ["Bag", "Event", "Topics", "TruePose", "open_bag", "read_truth"]

_TRIES = 100  # a lidar topic none of whose first this many messages can be read is refused


@contextmanager
def open_bag(
    path: str | Path,
    topics: Topics | None = None,
    settings: Settings | str = "base_link",
    *,
    new_site: bool = False,
    piece: BagPiece | None = None,
) -> Iterator[Bag]:
    """Open a bag's folder, or a file of it. `InputError` if it is no bag or has no lidar.

    `settings` may be just the base frame. A `new_site` has no map yet, and is not the warehouse.
    Given a `piece`, the bag has only the scans of that.
    """
    path = Path(path).expanduser()
    if isinstance(settings, str):
        settings = Settings(frames=FrameSettings(base_frame=settings))
    with open_contents(path) as contents:
        try:
            bag = Bag(contents, topics or Topics(), settings, new_site, piece)
        except InputError as error:
            raise InputError("; ".join([f"{path}: {error}", *contents.warnings])) from None
        yield bag


class Bag:
    """`dropped` counts unreadable messages by cause. It and `warnings` grow as events are read."""

    def __init__(
        self,
        contents: Contents,
        topics: Topics,
        settings: Settings,
        new_site: bool = False,
        piece: BagPiece | None = None,
    ) -> None:
        self._contents = contents
        self._settings = settings
        self._new_site = new_site
        self.warnings = contents.warnings
        self.dropped: Counter[str] = Counter()
        chosen = select_topics(contents.counts, topics, self._first_frame)
        self.selection = chosen
        self.piece = piece or BagPiece()
        self._window = BagWindow(contents, piece, settings.localizer.velocity_timeout)
        self.scan_count = self._window.count_scans(chosen.lidar)
        self.external_count = 0  # of the external poses that have been read
        self.has_truth = bool(chosen.truth)
        self.truth_topic = chosen.truth[0].name if chosen.truth else ""
        if set(chosen.motion) & set(chosen.truth):
            raise InputError("--motion-topic and --truth-topic must differ")
        for remark in chosen.remarks:
            contents.warn(remark)
        self._tf = RecordedTf(
            contents, chosen, settings.frames, self._window.span.start * messages.NANOSECONDS
        )
        lidars = [frame for topic in chosen.lidar for frame in self._check_lidar(topic)]
        self.lidar_frame = lidars[0]
        self.lidar_frames = list(dict.fromkeys(lidars))
        self._unseated: dict[str, NoMounting | None] = {}
        self.mounting = self._check_mountings(self.lidar_frames)
        prefers_tf = settings.frames.odometry_source == "tf" and not topics.motion
        if prefers_tf and TfOdometry(self._tf.preview).link:
            commands = tuple(topic for topic in chosen.motion if topic.type != ODOMETRY)
            self.selection = replace(chosen, motion=commands, odometry_on_tf=True)
        self.base_frame = self._tf.preview.base

    @cached_property
    def clock(self) -> BagClock:
        return self._window.clock(self.selection.lidar)

    @cached_property
    def has_odometry(self) -> bool:
        def on_tf(frames: VehicleFrames) -> object:
            frames.chain_to(self.lidar_frame)  # which settles the base's name
            return TfOdometry(frames).link

        if self.selection.odometry_on_tf:
            return self._tf.ever(on_tf)
        return any(topic.type == ODOMETRY for topic in self.selection.motion)

    def events(self) -> Iterator[Event]:
        """The lidar's mounting if the bag gives it, then all else in the order of arrival.

        A sweep follows a mounting of its own whenever that differs from the last one.
        """
        self.dropped.clear()
        self.external_count = 0
        chosen = self.selection
        frames = self._tf.at_start()
        odometry = TfOdometry(frames)
        limits = self._settings.localizer
        mounted: Mounting | NoMounting = self.mounting or WAREHOUSE_MOUNTING
        if self.mounting:
            yield self.mounting
        topics = (*chosen.lidar, *chosen.motion, *chosen.external, *chosen.truth)
        topics += (*chosen.static, *chosen.moving, *chosen.returns, *chosen.start_poses)
        returns = RecordedReturns()
        for received, topic, data in self._window.records(topics):
            event: Event | None = None
            try:
                message = deserialize(topic, data)
                if topic in (*chosen.lidar, *chosen.external) and not self._window.holds(
                    message, received
                ):
                    continue
                if topic in chosen.lidar:
                    mounting, tilt = self._locate(message.header, frames)
                    sweep = returns.complete(_read_sweep(topic, message, received, tilt))
                    event = limited(sweep, limits)
                    if mounting != mounted:
                        yield (mounted := mounting)
                elif topic in chosen.returns:
                    returns.add(message)
                else:
                    event = self._read_other(topic, message, received, frames, odometry)
            except InputError as error:
                self.dropped[f"{topic.name}: {messages.cause_of(error)}"] += 1
            if event is not None:
                yield event

    def against_poses(self) -> list[TruePose]:
        """Give another localizer's poses, from the last one before the piece.

        A localizer such as AMCL says nothing while the vehicle stands, so that may be long before.
        """
        frames = self._tf.at_start()
        look_back = MARGIN
        while True:
            since = self._window.span.start - look_back
            poses = []
            for received, topic, data in self._window.records(self.selection.against, since):
                try:
                    message = deserialize(topic, data)
                    poses.append(self._read_pose(topic.name, message, received, frames))
                except InputError as error:
                    self._contents.warn(f"a pose on {topic.name} was not used: {error}")
            reaches_back = poses and (poses[0].received or 0.0) <= self._window.span.start
            if reaches_back or since <= self._window.extent.start:
                return poses
            look_back *= 10

    def velocities(self, since: float) -> Iterator[Velocity]:
        """Give the motion alone, from a receive time on. It costs far less than all events do."""
        chosen = self.selection
        frames = self._tf.at_start()
        frames.chain_to(self.lidar_frame)  # which settles the base's name
        odometry = TfOdometry(frames)
        for received, topic, data in self._window.records((*chosen.motion, *chosen.moving), since):
            with suppress(InputError):
                message = deserialize(topic, data)
                event = self._read_other(topic, message, received, frames, odometry)
                if isinstance(event, Velocity):
                    yield event

    def moves(self, lidar: str) -> bool:
        """Whether the lidar of this frame hangs from the base by a moving link."""
        chain = self._tf.preview.chain_to(lidar)
        return chain is not None and not chain.static

    def _read_other(
        self, topic: Topic, message: Any, received: float, frames: VehicleFrames, tf: TfOdometry
    ) -> Event | None:
        chosen = self.selection
        if topic in chosen.truth:
            return self._read_pose("the ground truth", message, received, frames)
        if topic in chosen.external:
            return self._read_external(topic, message, received)
        if topic in chosen.start_poses:
            in_piece = received >= self._window.span.start
            return read_start_pose(topic.name, message, received) if in_piece else None
        if topic.type == ODOMETRY:
            return read_odometry(message, received, frames)
        if topic in chosen.motion:
            return messages.read_velocity(message, received)
        if topic in chosen.static:
            frames.add_static(message)
            return None
        changed = frames.add_moving(message)
        velocity = tf.follow(changed, received) if chosen.odometry_on_tf else None
        return velocity if tf.moves or not chosen.motion else None

    def _read_external(self, topic: Topic, message: Any, received: float) -> ExternalPose:
        self.external_count += 1
        try:
            return read_external_pose(message, received, self._settings.frames.map_frame)
        except InputError as error:
            self._contents.warn(f"a pose on {topic.name} was not used: {error}")
            raise

    def _read_pose(
        self, source: str, message: Any, received: float, frames: VehicleFrames
    ) -> TruePose:
        frame = messages.frame_name(message.header.frame_id)
        if not chain_to_map(frame, frames):
            frames = self._tf.preview  # /tf may be about to give the link
            if not chain_to_map(frame, frames) and frame not in ("", *WORLD_FRAMES):
                self._contents.warn(
                    f"no TF joins {source}'s frame {frame!r} to {frames.map!r}, "
                    "so the two are taken to be the same"
                )
        return read_truth(message, received, frames)

    def _locate(
        self, header: Any, frames: VehicleFrames
    ) -> tuple[Mounting | NoMounting, Tilt | None]:
        lidar = messages.frame_name(header.frame_id)
        if seat := frames.seat(lidar, messages.stamp_to_seconds(header.stamp)):
            return seat
        if self.moves(lidar):
            return frames.awaited(lidar), None
        if refusal := self._refusal(lidar):
            self._contents.warn(refusal.reason)
        return refusal or WAREHOUSE_MOUNTING, None

    def _refusal(self, lidar: str) -> NoMounting | None:
        """For a lidar that TF does not place: None if a setting or the default will do."""
        frames = self._tf.preview
        settings = self._settings.localizer
        if settings.lidar_mounting:
            return None
        if lidar not in self._unseated:
            self._unseated[lidar] = None
            if frames.has_static and (self._new_site or not is_warehouse(load_map(settings))):
                self._unseated[lidar] = frames.refusal(lidar)
            else:
                self._contents.warn(
                    f"{frames.missing(lidar)}, so the default lidar_mounting applies"
                )
        return self._unseated[lidar]

    def _check_mountings(self, lidars: list[str]) -> Mounting | None:
        """The first lidar's static mounting. A bag that could give no pose is refused at once."""
        refusals = [None if self._tf.preview.chain_to(f) else self._refusal(f) for f in lidars]
        hopeless = all(refusals) and not self._tf.ever(lambda tf: any(map(tf.chain_to, lidars)))
        if refusals[0] and hopeless:
            raise InputError(refusals[0].reason)
        seat = self._tf.at_start().seat(lidars[0], 0.0)
        return seat.mounting if seat else None

    def _first_frame(self, topic: Topic) -> str:
        for _, _, data in self._contents.records([topic]):
            with suppress(InputError):
                return messages.frame_name(deserialize(topic, data).header.frame_id)
        return ""

    def _check_lidar(self, topic: Topic) -> list[str]:
        """The frames of a topic's first sweeps. One that would only yield drops is refused."""
        cause = "no message survives"
        frames = []
        for _, _, data in islice(self._contents.records([topic]), _TRIES):
            try:
                message = deserialize(topic, data)
                seat = self._tf.preview.seat(messages.frame_name(message.header.frame_id), 0.0)
                sweep = _read_sweep(topic, message, 0.0, seat.tilt if seat else None)
                check_sweep(sweep, self._settings.detector)
            except InputError as error:
                cause = str(error)
                continue
            if sweep.frame in frames:  # every lidar on the topic has had its turn
                break
            frames.append(sweep.frame)
        if not frames:
            raise InputError(f"cannot read {topic.name}: {cause}")
        return frames


def _read_sweep(topic: Topic, message: Any, received: float, tilt: Tilt | None) -> Sweep:
    """What comes on `detections` is taken as detections, as estimator_node takes it."""
    if topic.type == SCAN:
        return messages.read_scan(message, received, tilt)
    if topic.name.endswith("/detections"):
        return messages.read_detections(message, received, tilt)
    return messages.read_points(message, received, tilt)
