"""The first layout, from the best source of poses at hand."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.mapping.plane import moved, rows
from betamhe_ros.commissioning.mapping.pose_graph import MapLayout
from betamhe_ros.commissioning.mapping.recognition import Recognizer, winner
from betamhe_ros.commissioning.mapping.route.landmark_loops import close_loops
from betamhe_ros.commissioning.mapping.route.odometry import Odometry
from betamhe_ros.commissioning.mapping.route.tracks import NOISE, Tracks
from betamhe_ros.commissioning.mapping.selection.objects import layout_of
from betamhe_ros.commissioning.mapping.sweeps import Sweeps
from betamhe_ros.registration.geometry import Floats, Indices

_LIKELY = 2.0  # log odds; two parts of one recording are expected to overlap


def first_layout(
    sweeps: Sweeps, odometry: Odometry, tracks: Tracks, anchors: Floats | None
) -> MapLayout:
    """Scans get no pose if nothing links their part to the `anchors`, or to the longest part."""
    parts = odometry.parts
    labels = tracks.labels
    poses = np.full_like(tracks.poses, np.nan)
    if anchors is None:
        labels = np.r_[close_loops(sweeps.timeline, odometry, tracks), -1][labels]
        longest = parts == np.bincount(parts).argmax()
        poses[longest] = tracks.poses[longest]
    else:
        for part in np.unique(parts[np.isfinite(anchors[:, 0])]).tolist():
            poses[parts == part] = _anchored(tracks.poses[parts == part], anchors[parts == part])
    labels = labels.copy()
    while sum(_join(sweeps, tracks, parts == part, poses, labels) for part in _loose(parts, poses)):
        pass
    return layout_of(sweeps, poses, labels)


def _loose(parts: Indices, poses: Floats) -> list[int]:
    """The parts that have no place yet, the longest first."""
    loose, sizes = np.unique(parts[np.isnan(poses[:, 0])], return_counts=True)
    return loose[np.argsort(-sizes, kind="stable")].tolist()


def _anchored(poses: Floats, anchors: Floats) -> Floats:
    """The anchors, and between them the poses as they lead on from the nearest one."""
    given = np.flatnonzero(np.isfinite(anchors[:, 0]))
    nearest = given[((given[1:] + given[:-1]) / 2).searchsorted(np.arange(len(poses)))]
    turns = anchors[nearest, 2] - poses[nearest, 2]
    steps = ((poses - poses[nearest])[:, :2] @ (1, 1j)) * np.exp(1j * turns)
    return np.column_stack([anchors[nearest, :2] + rows(steps), poses[:, 2] + turns])


def _join(
    sweeps: Sweeps, tracks: Tracks, scans: NDArray[np.bool_], poses: Floats, labels: Indices
) -> bool:
    """Give a part's `scans` their `poses`, and its objects their `labels`, if it is recognized."""
    site = layout_of(sweeps, poses, labels)
    part = layout_of(sweeps, np.where(scans[:, None], tracks.poses, np.nan), labels)
    best = winner(Recognizer(site.objects, NOISE, absent=0.6).placements(part.objects))
    if best is None or len(best.points) < 3 or best.evidence < _LIKELY:
        return False
    poses[scans] = moved(best.frame, tracks.poses[scans])
    for own, known in zip(best.points.tolist(), best.targets.tolist(), strict=True):
        same = site.sightings.detections[np.argmax(site.sightings.landmarks == known)]
        labels[part.sightings.detections[part.sightings.landmarks == own]] = labels[same]
    return True
