"""What TF says of one vehicle (REP 105): where its lidars are, and what it hangs from."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from betamhe_ros.formats.ros.messages import frame_name
from betamhe_ros.formats.ros.quaternions import level_rotation
from betamhe_ros.formats.tf.buffer import Chain, Link, TfBuffer, frames_of, from_above
from betamhe_ros.localization.landmarks import LandmarkMap, warehouse_map
from betamhe_ros.preprocessing.inputs import Mounting, NoMounting, Tilt
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import FrameSettings

_FOOTPRINT = "base_footprint"  # REP 120
_LEVEL = math.cos(1e-3)  # a tilt of 1 mm a metre is left as it is
_UPSIDE_DOWN = -0.5  # the upward part of the z axis; a sensor on its side counts as upright
_LOWEST = 0.05  # m; a lidar that TF puts lower above the base has had no height measured


class Seat(NamedTuple):
    """Where a lidar is on the vehicle: its level frame, and how it leans in that."""

    mounting: Mounting
    tilt: Tilt | None


class VehicleFrames:
    """`spare_base` serves as the base on a vehicle that lacks the named one.

    Unless `base_frame` is set, that is `base_footprint`.
    """

    def __init__(self, settings: FrameSettings, spare_base: str = "") -> None:
        self.map = frame_name(settings.map_frame)
        self.base = frame_name(settings.base_frame)
        self.odom = frame_name(settings.odom_frame)
        self.has_static = False
        self._lidar = ""  # the frame that was last asked for
        self._revision = 0  # of the buffer at that time
        spare_base = spare_base or ("" if settings.is_set("base_frame") else _FOOTPRINT)
        self._base_names = [self.base, *filter(None, [spare_base])]
        self.buffer = TfBuffer(own_frames=[*self._base_names, self.odom])
        self._seats: dict[str, tuple[Chain, Seat]] = {}  # of the lidars that do not move

    def add_static(self, message: Any) -> None:
        """Take a `TFMessage` from /tf_static."""
        self.has_static = True
        for transform in message.transforms:
            self.buffer.add(transform, static=True)

    def add_moving(self, message: Any) -> list[Link]:
        """Take a `TFMessage` from /tf, less any localizer's answer. Returns the links changed."""
        taken = (t for t in message.transforms if not self.localizes(t))
        changed = [link for each in taken if (link := self.buffer.add(each, static=False))]
        if not self.buffer.above(self.base):  # odometry may come before the next scan
            self.chain_to(self._lidar)
        return changed

    def localizes(self, transform: Any) -> bool:
        """Whether a `TransformStamped` puts this vehicle on the map."""
        parent, child = frames_of(transform)
        return parent == self.map and (
            child in (self.base, self.odom, *self._base_names)
            or any(child == link.parent for link in self.buffer.above(self.base))
        )

    def chain_to(self, lidar: str) -> Chain | None:
        """This also settles which frame is the base."""
        if (lidar, self.buffer.revision) != (self._lidar, self._revision):
            self._lidar = lidar
            self._revision = self.buffer.revision
            self.base = next(self._bases(lidar), self.base)
        return self.buffer.chain(self.base, lidar)

    def _bases(self, lidar: str) -> Iterator[str]:
        """The likeliest first. `robot1/base_link` will do if the lidar hangs from that."""
        for name in self._base_names:
            if self.buffer.chain(name, lidar):
                yield name
            above = (lidar, *(link.parent for link in self.buffer.above(lidar)))
            yield from (frame for frame in above if _is_named(frame, name))
        known = self.buffer.frames
        yield from (name for name in self._base_names if name in known)

    def seat(self, lidar: str, time: float) -> Seat | None:
        chain = self.chain_to(lidar)
        if chain is None:
            return None
        if not chain.static:
            return _seat(chain.at(time))
        if lidar not in self._seats or self._seats[lidar][0] is not chain:
            self._seats[lidar] = chain, _seat(chain.at(time))
        return self._seats[lidar][1]

    def missing(self, lidar: str) -> str:
        return f"no /tf_static joins {self.base!r} to the lidar's frame {lidar!r}, nor does /tf"

    def awaited(self, lidar: str) -> NoMounting:
        return NoMounting(f"waiting for TF to join {self.base!r} to the lidar's frame {lidar!r}")

    def refusal(self, lidar: str) -> NoMounting:
        """For a lidar that has no seat. The frame that was meant is likely among the nearest."""
        others = self.buffer.frames - {lidar, self.base}
        nearest = difflib.get_close_matches(lidar, others, cutoff=0.0)
        offer = f" (TF has {', '.join(map(repr, nearest))})" if nearest else ""
        return NoMounting(f"{self.missing(lidar)}{offer}; publish that link, or set lidar_mounting")

    def body_top(self) -> str:
        """The topmost frame that moves with the vehicle: the base, or what that hangs from."""
        top = self.base
        for link in self.buffer.above(self.base):
            if not (link.static or "footprint" in link.parent):
                break
            top = link.parent
        return top

    def odometry_link(self) -> Link | None:
        """The moving link by which the vehicle hangs from its odometry's frame."""
        moving = [link for link in self.buffer.above(self.base) if not link.static]
        named = next((link for link in moving if _is_named(link.parent, self.odom)), None)
        if named:
            return named
        top = self.body_top()
        return next((link for link in moving if link.child == top), None)

    def in_base(self, frame: str, time: float) -> Floats | None:
        """The pose of a frame that rides on the vehicle. None for the base or an unknown frame."""
        chain = None if frame == self.base else self.buffer.chain(self.base, frame)
        if chain is None:
            return None
        if not chain.static and (odometry := self.odometry_link()):
            # Two estimates of the vehicle's place, side by side, are no mounting.
            return None if odometry.parent in chain.frames else chain.at(time)
        return chain.at(time)


def is_warehouse(landmarks: LandmarkMap) -> bool:
    """Whether these are the default cones, with which the warehouse vehicle may be assumed."""
    default = warehouse_map()
    return landmarks.ids == default.ids and np.array_equal(landmarks.points, default.points)


def _is_named(frame: str, name: str) -> bool:
    return frame == name or frame.endswith("/" + name)


def _seat(transform: Floats) -> Seat:
    up = transform.item(2, 2)
    height = transform.item(2, 3)
    mounting = Mounting(*from_above(transform), upside_down=up < _UPSIDE_DOWN)
    if abs(up) > _LEVEL:
        return Seat(mounting, None)
    floor = 0.0 if height < _LOWEST else height if mounting.upside_down else -height
    level = level_rotation(mounting.yaw, mounting.upside_down)
    return Seat(mounting, Tilt(level.T @ transform[:3, :3], floor))
