"""The last few seconds' views, laid together by the motion between them.

They tell what no single scan can: which objects stand still, and what has just left the view.
"""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from betamhe_ros.localization.geometry import Floats, Indices, Points, Pose
from betamhe_ros.localization.motion.belief import Step
from betamhe_ros.localization.sensing.view import ANY_LANDMARK, View

MEMORY = 3.0  # s
STEADY = 0.3  # s for which an object is seen in one place before it is no mere flicker
SPACING = 0.05  # s; views of one lidar that follow closer than this show nothing new
MAX_VIEWS = 12  # that are laid together
MAX_BLUR = 0.1  # m by which the motion since may misplace an object
MAX_OBJECTS = 30  # the least cluttered; more add work and no certainty
SAME_PLACE = 0.08  # m between two sightings of one object, close to the lidar
SAME_BEARING = 0.02  # rad that is added to it, further out


class Objects(NamedTuple):
    """Things that may be landmarks, in the vehicle's frame."""

    points: Points
    rays: Points  # from where the lidar was when it saw each
    labels: Indices
    clutter: Floats  # see `View.clutter`
    blur: Floats  # m by which the motion since may misplace each
    indices: Indices  # of each among the detections of the newest scan, or -1

    def only(self, chosen: Indices) -> Objects:
        parts: list[Any] = [values[chosen] for values in self]
        return Objects(*parts)


def all_objects(view: View) -> Objects:
    """One for each detection."""
    labels = np.full(len(view.ranges), ANY_LANDMARK) if view.labels is None else view.labels
    rays, sharp = view.points - view.origin, np.zeros(len(labels))
    return Objects(view.points, rays, labels, view.clutter, sharp, view.indices)


def objects_in(view: View) -> Objects:
    """Those in range, the likeliest first."""
    return _likeliest(all_objects(view).only((view.ranges <= view.max_range).nonzero()[0]))


class Snapshot:
    """A view, and where it was taken in a frame that drifts, but not within seconds."""

    def __init__(self, view: View, pose: Pose, shift: float, turn: float) -> None:
        self.view, self.pose = view, pose
        self.shift, self.turn = shift, turn  # the variances of all steps up to it, summed
        self._objects: Objects | None = None

    @property
    def objects(self) -> Objects:
        if self._objects is None:
            self._objects = objects_in(self.view)
        return self._objects


class Scene:
    def __init__(self) -> None:
        self._snapshots: deque[Snapshot] = deque()  # newest first
        self.latest: dict[str, Snapshot] = {}  # of each lidar
        self._newest: Snapshot | None = None
        self.pose = Pose()
        self._shift = self._turn = 0.0

    def add(self, view: View, step: Step) -> None:
        self.pose = self.pose.compose(step.pose)
        self._shift += max(step.noise.item(0, 0), step.noise.item(1, 1))
        self._turn += step.noise.item(2, 2)
        snapshots = self._snapshots
        while snapshots and snapshots[-1].view.time < view.time - MEMORY:
            old = snapshots.pop()
            if self.latest.get(old.view.frame) is old:
                del self.latest[old.view.frame]
        before = self.latest.get(view.frame)
        self.latest[view.frame] = snapshot = Snapshot(view, self.pose, self._shift, self._turn)
        self._newest = snapshot
        if before is None or before.view.time // SPACING != view.time // SPACING:
            snapshots.appendleft(snapshot)

    def clear(self) -> None:
        self._snapshots.clear()
        self.latest.clear()

    def objects(self) -> Objects:
        """Each as it was last seen. One that only flickered is that much likelier clutter."""
        chosen = list(self._snapshots)[:MAX_VIEWS]
        laid = [self._laid(snapshot) for snapshot in chosen]
        seen = Objects(*map(np.concatenate, zip(*laid, strict=True)))
        ages = np.repeat(np.arange(len(laid)), [len(each.points) for each in laid])
        tolerances = SAME_PLACE + SAME_BEARING * np.abs(seen.rays) + seen.blur
        same = np.abs(seen.points[:, None] - seen.points) < tolerances
        same &= seen.labels[:, None] == seen.labels
        newest = np.flatnonzero(~(same & (ages < ages[:, None])).any(axis=1))
        same = same[newest] & (ages >= ages[newest, None])
        times = [snapshot.view.time for snapshot in chosen]
        period = (times[0] - times[-1]) / (len(times) - 1) if len(times) > 1 else 0.0
        counts = same.sum(axis=1)
        steadiness = np.clip(counts * max(period, SPACING) / STEADY, 0.0, 1.0)
        clutter = same @ seen.clutter / counts / steadiness
        return _likeliest(seen.only(newest)._replace(clutter=clutter))

    def _laid(self, snapshot: Snapshot) -> Objects:
        objects, there = snapshot.objects, self.pose.inverse().compose(snapshot.pose)
        points = there.transform(objects.points)
        turn = self._turn - snapshot.turn
        blur = np.sqrt(self._shift - snapshot.shift + turn * np.abs(points) ** 2)
        rays = Pose(yaw=there.yaw).transform(objects.rays)
        indices = objects.indices if snapshot is self._newest else np.full(len(points), -1)
        laid = Objects(points, rays, objects.labels, objects.clutter, blur, indices)
        return laid.only(np.flatnonzero(blur <= MAX_BLUR))


def _likeliest(objects: Objects) -> Objects:
    """The best first: near ones that stand free."""
    return objects.only((objects.clutter * np.abs(objects.rays)).argsort()[:MAX_OBJECTS])
