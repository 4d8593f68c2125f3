"""Any chain of static and moving links, resolved at a stamp. A transform is a 4×4 matrix."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.formats.ros.messages import frame_name, stamp_to_seconds
from betamhe_ros.formats.ros.quaternions import read_quaternion, rotation_matrix, slerp
from betamhe_ros.limits import MAX_COORDINATE
from betamhe_ros.recent import RecentDict
from betamhe_ros.registration.geometry import Floats, Pose

STALE = 1.0  # s; a moving link that is further than this from a stamp says little about it
_HISTORY = 10.0  # s of a link that are kept, as in tf2
_MOST_SAMPLES = 10_000  # of a link; as many as the fastest odometry has in that time
_MOST_SPARE_SAMPLES = 50  # of a link that nobody has asked about
_MOST_MOVING_LINKS = 1000  # a node that invents a frame for each thing it sees must not fill memory
_MOST_STATIC_LINKS = 10_000
_NEW_CLOCK = 0.5  # s; samples that keep coming behind the newest for this long are not just late
_MAX_EXTRAPOLATION = 0.2  # s past the newest sample


class Sample(NamedTuple):
    shift: tuple[float, ...]
    rotation: tuple[float, ...]

    @classmethod
    def read(cls, position: Any, orientation: Any) -> Sample:
        shift = position.x, position.y, position.z
        if not math.hypot(*shift) <= 2 * MAX_COORDINATE:
            raise InputError("the position is NaN or out of range")
        return cls(shift, read_quaternion(orientation))

    @property
    def matrix(self) -> Floats:
        matrix = np.eye(4)
        matrix[:3, :3] = rotation_matrix(self.rotation)
        matrix[:3, 3] = self.shift
        return matrix

    def toward(self, other: Sample, share: float) -> Sample:
        shift = (a + share * (b - a) for a, b in zip(self.shift, other.shift, strict=True))
        return Sample(tuple(shift), slerp(self.rotation, other.rotation, share))


class Link:
    """The recent poses of `child` in `parent`."""

    def __init__(self, parent: str, child: str, static: bool = False) -> None:
        self.parent = parent
        self.child = child
        self.static = static
        self._times: list[float] = []
        self._samples: list[Sample] = []
        self.last_heard = 0.0  # the stamp of the sample that came last
        self._behind_since = math.inf  # the stamp since which each sample has come late

    def add(self, time: float, sample: Sample, most_samples: int = _MOST_SAMPLES) -> None:
        """A late sample takes its place in order, as in tf2.

        But tf2 is held up by one stamp from the future, and here the samples after it overrule it.
        """
        times = self._times
        samples = self._samples
        self.last_heard = time
        late = bool(times) and time < times[-1]
        self._behind_since = min(self._behind_since, time) if late else math.inf
        start = 0 if self.static else bisect_left(times, time)
        end = bisect_right(times, time)
        runs_on = time - self._behind_since > _NEW_CLOCK
        if self.static or (late and (runs_on or times[-1] - time > _HISTORY)):
            end = len(times)
        times[start:end] = [time]
        samples[start:end] = [sample]
        old = max(bisect_left(times, time - _HISTORY) - 1, len(times) - most_samples, 0)
        del times[:old], samples[:old]

    @property
    def samples(self) -> int:
        return len(self._times)

    @property
    def oldest(self) -> float:
        return self._times[0]

    @property
    def newest(self) -> float:
        return self._times[-1]

    def stamp_before(self, time: float) -> float:
        """That of the last sample up to `time`, or of the oldest."""
        return self._times[max(bisect_right(self._times, time) - 1, 0)]

    def at(self, time: float) -> Floats:
        """Past its newest sample a link is carried on a little, and one that is silent holds."""
        times = self._times
        samples = self._samples
        if not time or time > times[-1] + STALE:
            return samples[-1].matrix
        after = bisect_left(times, time)
        before = after - 1
        if after == len(times):
            # No further ahead than it looks back, or two stamps close together would fling it away.
            after -= 1
            ahead = min(time - times[-1], _MAX_EXTRAPOLATION)
            before = max(bisect_right(times, times[-1] - ahead) - 1, 0)
            time = times[-1] + min(ahead, times[-1] - times[before])
        if not after or time == times[after] or samples[before] == samples[after]:
            return samples[after].matrix
        share = (time - times[before]) / (times[after] - times[before])
        return samples[before].toward(samples[after], share).matrix


class Chain:
    """The links that join the frame `source` to the frame `target`."""

    def __init__(self, above_target: list[Link], above_source: list[Link]) -> None:
        self._sides = (above_target, above_source)
        links = above_target + above_source
        self.frames = {frame for link in links for frame in (link.parent, link.child)}
        self.static = all(link.static for link in links)
        self._fixed = self._product(0.0) if self.static else None

    def at(self, time: float) -> Floats:
        """The pose of the source in the target. A time of 0 means the latest."""
        return self._product(time) if self._fixed is None else self._fixed

    def _product(self, time: float) -> Floats:
        poses = [np.eye(4), np.eye(4)]
        for side, links in enumerate(self._sides):
            for link in links:
                poses[side] = link.at(time) @ poses[side]
        target, source = poses
        return np.asarray(np.linalg.solve(target, source), float) if self._sides[0] else source


class TfBuffer:
    """Every link heard on `/tf` and `/tf_static`. A frame has the parent that was heard last.

    Its memory is bounded. Only the links of `frames_in_use` are sure to be kept whole.
    """

    def __init__(self, own_frames: Iterable[str] = ()) -> None:
        self._own_frames = set(own_frames)
        self._links: dict[str, Link] = {}  # by child
        self._moving: OrderedDict[str, None] = OrderedDict()  # children; the last was heard last
        self._chains: dict[tuple[str, str], Chain | None] = RecentDict()
        self._asked_about: dict[str, None] = RecentDict()
        self._in_use: set[str] | None = None
        self.revision = 0  # of the tree's shape and its static links

    def add(self, transform: Any, static: bool) -> Link | None:
        """Take a `TransformStamped`. Like tf2, pass over one that is not a rigid transform."""
        parent, child = frames_of(transform)
        try:
            sample = Sample.read(transform.transform.translation, transform.transform.rotation)
        except InputError:
            return None
        if parent == child:
            return None
        in_use = child in self.frames_in_use
        link = self._links.get(child)
        is_full = len(self._links) - len(self._moving) >= _MOST_STATIC_LINKS
        if link is None and static and is_full and not in_use:
            return None  # those that came first are the likeliest to be the vehicle's
        if link is None or static or link.static or link.parent != parent:
            link = Link(parent, child, static)
            self._links[child] = link
            self._chains.clear()
            self.revision += 1
            if in_use:
                self._in_use = None
        most_samples = _MOST_SAMPLES if in_use else _MOST_SPARE_SAMPLES
        link.add(stamp_to_seconds(transform.header.stamp), sample, most_samples)
        self._moving.pop(child, None)
        if not static:
            self._moving[child] = None
            self._forget_a_silent_link()
        return link

    def _forget_a_silent_link(self) -> None:
        if len(self._moving) > _MOST_MOVING_LINKS:
            child = next((each for each in self._moving if each not in self.frames_in_use), None)
            if child is not None:
                del self._moving[child]
                del self._links[child]

    @property
    def frames_in_use(self) -> set[str]:
        """The buffer's own frames, those that `chain` was asked about, and all above them."""
        if self._in_use is None:
            named = {*self._own_frames, *self._asked_about} - {""}
            self._in_use = named | {link.parent for frame in named for link in self.above(frame)}
        return self._in_use

    @property
    def frames(self) -> set[str]:
        return {*self._links, *(link.parent for link in self._links.values())}

    def above(self, frame: str) -> list[Link]:
        """The links from `frame` up to the root of its tree, or to where that wrongly loops."""
        links = []
        seen = {frame}
        while (link := self._links.get(frame)) and link.parent not in seen:
            links.append(link)
            frame = link.parent
            seen.add(frame)
        return links

    def chain(self, target: str, source: str) -> Chain | None:
        """None while no links join the frames."""
        if (target, source) not in self._chains:
            self._chains[target, source] = self._find(target, source)
            for frame in (target, source):
                if frame not in self._asked_about:
                    self._in_use = None
                self._asked_about[frame] = None
        return self._chains[target, source]

    def _find(self, target: str, source: str) -> Chain | None:
        first = self.above(target)
        second = self.above(source)
        ancestors = [target, *(link.parent for link in first)]
        for depth, frame in enumerate([source, *(link.parent for link in second)]):
            if frame in ancestors:
                return Chain(first[: ancestors.index(frame)], second[:depth])
        return None


def frames_of(message: Any) -> tuple[str, str]:
    """The parent and the child of a `TransformStamped` or an `Odometry`."""
    return frame_name(message.header.frame_id), frame_name(message.child_frame_id)


def from_above(transform: Floats) -> Pose:
    """The heading is where the x axis points, or what the y axis implies if x is upright."""
    (xx, yx, _, x), (xy, yy, _, y) = transform[:2].tolist()
    upright = math.hypot(xx, xy) < 0.1
    return Pose(x, y, math.atan2(-yx, yy) if upright else math.atan2(xy, xx))
