"""The last few seconds' views, laid together by the motion between them.

They tell what no single scan can: which objects stand still, and what has just left the view.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from betamhe_ros.preprocessing.deskewed_scan import ANY_LANDMARK, DeskewedScan
from betamhe_ros.registration.gaussian import Step
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose

MEMORY = 3.0  # s
STEADY = 0.3  # s for which an object is seen in one place before it is no mere flicker
SPACING = 0.05  # s; views of one lidar that follow closer than this show nothing new
MAX_VIEWS = 8  # that are laid together
MAX_BLUR = 0.1  # m by which the motion since may misplace an object
MAX_OBJECTS = 20  # the least cluttered; more add work and no certainty
BEST_RANGE = 2.0  # m at which an object is likeliest to be a landmark
SAME_PLACE = 0.08  # m between two sightings of one object, close to the lidar
SAME_BEARING = 0.02  # rad that is added to it, further out


class Objects(NamedTuple):
    """Things that may be landmarks, in the vehicle's frame."""

    points: Points
    rays: Points  # from where the lidar was when it saw each
    labels: Indices
    clutter: Floats  # see `DeskewedScan.clutter`
    blur: Floats  # m by which the motion since may misplace each
    indices: Indices  # of each among the detections of the newest scan, or -1

    def only(self, chosen: Indices) -> Objects:
        parts: list[Any] = [values[chosen] for values in self]
        return Objects(*parts)


def all_objects(view: DeskewedScan) -> Objects:
    """One for each detection."""
    labels = np.full(len(view.ranges), ANY_LANDMARK) if view.labels is None else view.labels
    rays, sharp = view.points - view.origin, np.zeros(len(labels))
    return Objects(view.points, rays, labels, view.clutter, sharp, view.indices)


def objects_in(view: DeskewedScan) -> Objects:
    """Those in range, the likeliest first."""
    return _likeliest(all_objects(view).only((view.ranges <= view.max_range).nonzero()[0]))


@dataclass(eq=False)
class Snapshot:
    """A view, and where it was taken in a frame that drifts, but not within seconds."""

    view: DeskewedScan
    pose: Pose
    shift: float  # the variances of all steps up to it, summed
    turn: float

    @cached_property
    def objects(self) -> Objects:
        """In that frame."""
        seen, turn = objects_in(self.view), Pose(yaw=self.pose.yaw)
        points = self.pose.transform(seen.points)
        return seen._replace(points=points, rays=turn.transform(seen.rays))


class Scene:
    def __init__(self) -> None:
        self._snapshots: deque[Snapshot] = deque()  # newest first
        self.latest: dict[str, Snapshot] = {}  # of each lidar
        self.pose = Pose()
        self.explained = -math.inf  # the time up to which a trusted pose accounts for the views
        self._shift = self._turn = 0.0
        self._objects: Objects | None = None

    def add(self, view: DeskewedScan, step: Step) -> None:
        self.pose, self._objects = self.pose.compose(step.pose), None
        self._shift += max(step.noise.item(0), step.noise.item(4))
        self._turn += step.noise.item(8)
        snapshots = self._snapshots
        while snapshots and snapshots[-1].view.time < view.time - MEMORY:
            old = snapshots.pop()
            if self.latest.get(old.view.frame) is old:
                del self.latest[old.view.frame]
        before = self.latest.get(view.frame)
        if before and before.view.time // SPACING == view.time // SPACING:
            snapshots.remove(before)
        self.latest[view.frame] = Snapshot(view, self.pose, self._shift, self._turn)
        snapshots.appendleft(self.latest[view.frame])

    def clear(self) -> None:
        self._snapshots.clear()
        self.latest.clear()
        self.explained = -math.inf

    def objects(self) -> Objects:
        """Each as it was last seen. One that only flickered is that much likelier clutter."""
        if self._objects is None:
            last, *earlier = islice(self._snapshots, MAX_VIEWS)
            chosen = [last, *(each for each in earlier if each.view.time > self.explained)]
            seen, ages = self._laid_together(chosen)
            tolerances = SAME_PLACE + SAME_BEARING * np.abs(seen.rays) + seen.blur
            same = np.abs(seen.points[:, None] - seen.points) < tolerances
            same &= seen.labels[:, None] == seen.labels
            newest = np.flatnonzero(ages[same.argmax(axis=1)] == ages) if len(ages) else ages
            same, counts = same[newest], same[newest].sum(axis=1)
            period = (chosen[0].view.time - chosen[-1].view.time) / max(len(chosen) - 1, 1)
            steadiness = np.minimum(counts * max(period, SPACING) / STEADY, 1.0)
            clutter = same @ seen.clutter / counts / steadiness
            self._objects = _likeliest(seen.only(newest)._replace(clutter=clutter))
        return self._objects

    def _laid_together(self, snapshots: list[Snapshot]) -> tuple[Objects, Indices]:
        """Their objects in the vehicle's present frame, and the index of each one's snapshot."""
        parts = [snapshot.objects for snapshot in snapshots]
        points, rays, labels, clutter, _, indices = map(np.concatenate, zip(*parts, strict=True))
        ages = np.repeat(np.arange(len(parts)), [len(part.points) for part in parts])
        since = np.array([(self._shift - s.shift, self._turn - s.turn) for s in snapshots])[ages]
        back = self.pose.inverse()
        points, rays = back.transform(points), Pose(yaw=back.yaw).transform(rays)
        blur = np.sqrt(since[:, 0] + since[:, 1] * np.abs(points) ** 2)
        kept = np.flatnonzero(blur <= MAX_BLUR)
        laid = Objects(points, rays, labels, clutter, blur, np.where(ages == 0, indices, -1))
        return laid.only(kept), ages[kept]


def _likeliest(objects: Objects) -> Objects:
    """The best first: near ones that stand free, but not so near as the vehicle's own posts."""
    ranges = np.maximum(np.abs(objects.rays), SAME_PLACE)
    doubts = objects.clutter * (ranges + BEST_RANGE**2 / ranges)
    return objects.only(doubts.argsort()[:MAX_OBJECTS])
