"""Which detection is which landmark: by the true pose if there is one, else by a localizer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from betamhe_ros.commissioning.calibration.drives import Timeline
from betamhe_ros.commissioning.drive_check import check_drive
from betamhe_ros.errors import InputError
from betamhe_ros.evaluation.replay import localize
from betamhe_ros.localization.geometry import Floats, Indices, Points, wrap
from betamhe_ros.localization.localizer import Localizer
from betamhe_ros.localization.outputs import LEAST_WEIGHT, Localization, Status
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.settings import LocalizerSettings, with_usual_estimator

_LEAST_SEEN = 0.4  # of the landmarks in plain view; a wrong map meets clutter less often
_SAMPLED_SCANS = 300  # in which that share is counted


class Sightings(NamedTuple):
    detections: Indices  # in the timeline
    landmarks: Indices


def by_truth(
    timeline: Timeline, lidar: Floats, site: LandmarkMap, gate: Floats, max_range: float
) -> Sightings:
    """For each landmark in each scan, the nearest detection within its `gate`."""
    origins, headings = _lidar_poses(timeline, lidar)
    ranges = lidar[4] * timeline.ranges + lidar[5]
    scans = timeline.scan_of
    points = origins[scans] + ranges * np.exp(1j * (headings[scans] + timeline.bearings))
    usable = np.flatnonzero(np.isfinite(points) & (ranges <= max_range))
    distances, landmarks = site.nearest(points[usable])
    order = distances.argsort()
    order = order[distances[order] < gate[usable[order]]]
    first = np.unique(scans[usable[order]] * len(site) + landmarks[order], return_index=True)[1]
    return Sightings(usable[order[first]], landmarks[order[first]])


def check_drives(timeline: Timeline, sightings: Sightings) -> None:
    """Refuse a drive with ground truth that sees no landmark or never moves."""
    poses, start = timeline.truth.at(timeline.times), 0
    sighted = np.unique(timeline.scan_of[sightings.detections])
    for drive in timeline.drives:
        own = poses[sighted[(sighted >= start) & (sighted < start + len(drive.times))]]
        check_drive(drive.name, len(drive.times), own[np.isfinite(own[:, 0])])
        start += len(drive.times)


def check_map(timeline: Timeline, lidar: Floats, site: LandmarkMap, sightings: Sightings) -> None:
    """Refuse a map most of whose landmarks are not there. The rest would be clutter."""
    origins, headings = _lidar_poses(timeline, lidar)
    reach = np.percentile(timeline.ranges[sightings.detections], 90)
    right, left = np.percentile(wrap(timeline.bearings), [1, 99])
    known = np.flatnonzero(np.isfinite(headings))
    sampled, expected = known[:: -(-len(known) // _SAMPLED_SCANS)], 0
    for scan in sampled.tolist():
        rays = site.points[site.within(origins.item(scan), reach)] - origins[scan]
        bearings = wrap(np.angle(rays) - headings[scan])
        expected += int(np.count_nonzero((bearings > right) & (bearings < left)))
    seen = np.isin(timeline.scan_of[sightings.detections], sampled).sum()
    if seen < _LEAST_SEEN * expected:
        raise InputError(
            f"only {seen / expected:.0%} of the landmarks in view were found near their places; "
            "check --map, and that the ground truth is in the map's frame"
        )


def by_localizer(
    timeline: Timeline, settings: LocalizerSettings, site: LandmarkMap
) -> tuple[Sightings, Floats]:
    """The sightings, and the pose at each scan, which is NaN unless the localizer was tracking."""
    found: list[Localization] = []
    for drive in timeline.drives:
        localizer = Localizer(site, with_usual_estimator(settings))
        own = [each for each in localize(drive.events, localizer) if isinstance(each, Localization)]
        tracked = [each.pose for each in own if each.status is Status.TRACKING]
        reason = next((each.reason for each in reversed(own) if each.reason), "")
        check_drive(drive.name, len(own), np.array(tracked), reason)
        found += own
    pairs = [
        (timeline.first_of[scan] + seen.detection, seen.landmark)
        for scan, each in enumerate(found)
        for seen in each.sightings
        if each.status is Status.TRACKING and seen.range_weight > LEAST_WEIGHT
    ]
    poses = [each.pose if each.status is Status.TRACKING else (np.nan,) * 3 for each in found]
    return Sightings(*np.array(pairs, dtype=np.intp).reshape(-1, 2).T), np.array(poses)


def _lidar_poses(timeline: Timeline, lidar: Floats) -> tuple[Points, Floats]:
    x, y, yaw = timeline.truth.at(timeline.times - lidar[0]).T
    return x + 1j * y + complex(lidar[1], lidar[2]) * np.exp(1j * yaw), yaw + lidar[3]
