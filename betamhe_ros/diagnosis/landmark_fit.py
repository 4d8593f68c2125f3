"""Whether the detections have the pattern of the map's landmarks, from any pose at all."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from betamhe_ros.diagnosis.findings import beats
from betamhe_ros.diagnosis.sample import evenly_spaced
from betamhe_ros.registration.correlative import finish
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose
from betamhe_ros.registration.patterns import Pattern, PatternMatcher

MAX_SCANS = 24  # that one test looks at
_MAX_POINTS = 24  # the nearest of a scan
_TOLERANCE = 0.1  # m, for a lidar that is not calibrated
_TOLERANCE_PER_METRE = 0.01  # m more for each metre of range
_MARGIN = 0.5  # inliers
_MISSING = 0.5  # inliers that a landmark costs if it should be seen and is not; it may be hidden
_MIRRORED_SHARE = 0.35  # of the scans; clutter passes for three cones in far fewer
_DECOYS = (0.81, 1.23)  # a scan that is scaled by one of these fits by chance alone


class PatternScore(NamedTuple):
    score: float  # the inliers, less the two that any pair gives and the landmarks that are missing
    inliers: Indices


class LandmarkFit:
    """Scores scans against a map. A scan is its objects' centres, in the lidar's frame."""

    def __init__(self, landmarks: Points) -> None:
        self._landmarks = landmarks
        self._matcher = PatternMatcher(landmarks) if len(landmarks) >= 3 else None

    def match(self, points: Points) -> PatternScore:
        """The best way to lay a scan on the map."""
        nearest = np.abs(points).argsort()[:_MAX_POINTS]
        points = points[nearest]
        best = PatternScore(0.0, nearest[:0])
        if self._matcher is None or len(points) < 3:
            return best
        pattern = Pattern.of(points, (_TOLERANCE + _TOLERANCE_PER_METRE * np.abs(points)) / 3)
        poses = finish(self._matcher.search(pattern))
        if not len(poses):
            return best
        aligned = self._matcher.align(pattern, poses)
        weights = np.maximum(1 - (aligned.mahalanobis_squared / 3**2) ** 2, 0.0)
        for pose, landmarks, own in zip(aligned.poses, aligned.landmarks, weights, strict=True):
            inliers = own > 0
            if own.sum() - 2 > max(best.score, _MARGIN):
                others = (
                    Pose(*pose).inverse().transform(np.delete(self._landmarks, landmarks[inliers]))
                )
                score = own.sum() - 2 - _MISSING * _in_view(others, points, points[inliers])
                if score > best.score:
                    best = PatternScore(score, nearest[inliers])
        return best

    def beats_chance(self, scans: Sequence[Points], share: float = 0.5) -> bool:
        """Whether `share` of the scans fit better than they do at a wrong scale."""
        chance = np.max([self._scores(scale * scan for scan in scans) for scale in _DECOYS], axis=0)
        return beats(self._scores(scans), chance, _MARGIN, share)

    def is_mirrored(self, scans: Sequence[Points]) -> bool:
        mirrored = self._scores(scan.conj() for scan in scans)
        return beats(mirrored, self._scores(scans), _MARGIN, _MIRRORED_SHARE)

    def _scores(self, scans: Iterable[Points]) -> Floats:
        return np.array([self.match(scan).score for scan in scans])


def with_a_pattern(scans: Iterable[Points]) -> list[Points]:
    """Enough of the scans that hold three objects or more."""
    return evenly_spaced([scan for scan in scans if len(scan) >= 3], MAX_SCANS)


def _in_view(landmarks: Points, points: Points, inliers: Points) -> int:
    """How many landmarks lie nearer than an inlier, and between two things that were seen."""
    bearings = np.angle(landmarks[np.abs(landmarks) < np.abs(inliers).max()])
    return int(np.sum((bearings > np.angle(points).min()) & (bearings < np.angle(points).max())))
