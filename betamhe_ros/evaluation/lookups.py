"""What Nav2 sees of a run: the poses that a tf2 listener looks up, and their errors."""

from __future__ import annotations

import math
from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from heapq import merge

import numpy as np

from betamhe_ros.evaluation.pose_log import PoseLog
from betamhe_ros.evaluation.scoring import Truth, root_mean_square
from betamhe_ros.formats.events import SAME_TIME
from betamhe_ros.formats.ros.quaternions import quaternion_from_yaw
from betamhe_ros.formats.tf.buffer import STALE, Link, Sample, from_above
from betamhe_ros.formats.tf.placement import Placed
from betamhe_ros.registration.geometry import Floats, Pose

_NO_POSE = Pose(math.nan, math.nan, math.nan)
_TRANSFORM, _ODOMETRY, _SCAN = range(3)  # the order of what happens at one time

_Heard = tuple[float, int, float, Pose]  # when, which of those three, its stamp, and its pose


@dataclass(frozen=True)
class LookupScore:
    """The errors are None without a ground truth."""

    lookups: int
    answered: int
    position_rmse: float | None  # m
    p95_position_error: float | None  # m
    max_position_error: float | None  # m

    @classmethod
    def of(cls, rows: Floats, truth: Truth) -> LookupScore:
        """Of rows of time, x and y, which are NaN where the look-up failed."""
        errors = _distances(rows[:, 1:], truth.at(rows[:, 0]))
        counts = len(rows), int(np.isfinite(rows[:, 1]).sum())
        if not len(errors):
            return cls(*counts, None, None, None)
        figures = root_mean_square(errors), float(np.percentile(errors, 95)), float(errors.max())
        return cls(*counts, *figures)


@dataclass(frozen=True)
class TfScore:
    """A listener waits for a scan's stamp, as a costmap does. For the present, as a controller
    asks for it, it looks up each odometry message's stamp the moment that it comes."""

    at_scans: LookupScore
    at_present: LookupScore | None  # None without odometry
    p95_distance_from_pose: float | None  # m, at the scans, from the pose that was published


class Lookups:
    """Collects a run's transforms and its odometry, in any order between the two."""

    def __init__(self) -> None:
        self._transforms = array("d")  # when it was sent, its stamp, x, y, yaw
        self._odometry = array("d")  # its stamp twice, x, y, yaw
        self._of_odometry = False

    def add_transforms(self, transforms: Iterable[Placed]) -> None:
        for placed in transforms:
            if placed.is_odometry != self._of_odometry:  # the earlier ones are of another frame
                self._of_odometry = placed.is_odometry
                self._transforms = array("d")
            self._transforms.extend((placed.sent, placed.stamp, *placed.pose))

    def add_odometry(self, stamp: float, pose: Pose) -> None:
        self._odometry.extend((stamp, stamp, *pose))

    def score(self, log: PoseLog) -> TfScore | None:
        """None if nothing was sent on TF."""
        if not self._transforms:
            return None
        at_scans, at_present = self._look_up(log.times.tolist())
        truth = Truth(log.true_poses)
        apart = _distances(at_scans[:, 1:], log.poses)
        return TfScore(
            LookupScore.of(at_scans, truth),
            LookupScore.of(at_present, truth) if len(at_present) else None,
            float(np.percentile(apart, 95)) if len(apart) else None,
        )

    def _look_up(self, scans: list[float]) -> tuple[Floats, Floats]:
        """Rows of time, x and y, for each scan and for each odometry message."""
        links = [Link("map", "odom"), Link("odom", "base")][: 1 + self._of_odometry]
        at_scans = array("d")
        at_present = array("d")
        waiting: deque[float] = deque()
        heard = merge(
            _heard(self._transforms, _TRANSFORM),
            _heard(self._odometry, _ODOMETRY) if self._of_odometry else (),
            ((time, _SCAN, time, _NO_POSE) for time in scans),
        )
        for now, kind, stamp, pose in heard:
            if kind == _SCAN:
                waiting.append(stamp)
            else:
                links[kind].add(stamp, Sample((*pose[:2], 0.0), quaternion_from_yaw(pose.yaw)))
            if kind == _ODOMETRY:
                at_present.extend((now, *_pose_at(links, now)[:2]))
            while waiting and (_reached(links, waiting[0]) or abs(now - waiting[0]) > STALE):
                time = waiting.popleft()
                at_scans.extend((time, *_pose_at(links, time)[:2]))
        for time in waiting:
            at_scans.extend((time, math.nan, math.nan))
        return np.array(at_scans).reshape(-1, 3), np.array(at_present).reshape(-1, 3)


def _heard(values: array[float], kind: int) -> Iterator[_Heard]:
    for start in range(0, len(values), 5):
        when, stamp, *pose = values[start : start + 5]
        yield when, kind, stamp, Pose(*pose)


def _reached(links: list[Link], time: float) -> bool:
    return all(link.samples and time <= link.newest + SAME_TIME for link in links)


def _pose_at(links: list[Link], time: float) -> Pose:
    """tf2 interpolates, and never extrapolates."""
    if not _reached(links, time) or any(time < link.oldest - SAME_TIME for link in links):
        return _NO_POSE
    return from_above(np.linalg.multi_dot([np.eye(4), *(link.at(time) for link in links)]))


def _distances(rows: Floats, others: Floats) -> Floats:
    """Between the positions that both have."""
    distances = np.hypot(*(rows[:, :2] - others[:, :2]).T)
    return distances[np.isfinite(distances)]
