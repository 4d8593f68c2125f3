"""Which detection is which landmark: by the true pose if there is one, else by a localizer."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from betamhe_ros.commissioning.drive_check import check_drive
from betamhe_ros.commissioning.runs import LocalizerRun
from betamhe_ros.commissioning.timeline import Sightings, Timeline, named_landmarks
from betamhe_ros.errors import InputError
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.localization.outputs import LEAST_WEIGHT
from betamhe_ros.registration.geometry import Floats, wrap

_LEAST_SEEN = 0.4  # of the landmarks in plain view; a wrong map meets clutter less often
_LEAST_EXPLAINED = 0.5  # of the detections; with more, the map is right and the detector misses
_NEIGHBOURS = 4  # landmarks that each detection is tried with
_MISNAMED = 2.0  # m; a detection this far from the landmark that it names is something else
_ANOTHER_FRAME = 0.5  # m
_SAMPLED_SCANS = 300  # in which that share is counted


def by_truth(
    timeline: Timeline, lidar: Floats, site: LandmarkMap, gate: Floats, noise: Floats
) -> Sightings:
    """The detections that name a landmark, and for the other landmarks the likeliest in `gate`.

    `noise` is that of range and bearing. Among landmarks that stand close together, it decides
    whether a miss along the ray or across it is the smaller one.
    """
    origins, points = timeline.rays(timeline.truth.at(timeline.times - lidar[0]), lidar)
    usable = np.flatnonzero(np.isfinite(points))
    tried = min(_NEIGHBOURS, len(site))
    nearest = site.tree.query(np.column_stack([points.real, points.imag])[usable], tried)[1]
    detections = np.repeat(usable, tried)
    landmarks = nearest.ravel()
    named = named_landmarks(timeline.ids, site)
    anonymous = np.isnan(timeline.ids[detections]) & ~np.isin(landmarks, named)
    inside = anonymous & (np.abs(points[detections] - site.points[landmarks]) < gate[detections])
    certain = usable[named[usable] >= 0]
    certain = certain[np.abs(points[certain] - site.points[named[certain]]) < _MISNAMED]
    detections = np.r_[detections[inside], certain]
    landmarks = np.r_[landmarks[inside], named[certain]]

    seen, expected = (p - origins[detections] for p in (points[detections], site.points[landmarks]))
    misses = np.abs(seen) - np.abs(expected), np.angle(seen * expected.conj())
    order = np.hypot(misses[0] / noise[0], misses[1] / noise[1]).argsort()
    order = order[np.sort(np.unique(detections[order], return_index=True)[1])]
    places = timeline.scan_of[detections[order]] * len(site) + landmarks[order]
    order = order[np.unique(places, return_index=True)[1]]
    return Sightings(detections[order], landmarks[order])


def check_drives(timeline: Timeline, sightings: Sightings) -> None:
    """Refuse a drive with ground truth that sees no landmark or never moves."""
    poses = timeline.truth.at(timeline.times)
    sighted = np.unique(timeline.scan_of[sightings.detections])
    sighted = sighted[np.isfinite(poses[sighted, 0])]
    for index, drive in enumerate(timeline.drives):
        own = sighted[timeline.drive_of[sighted] == index]
        check_drive(drive.name, int(np.sum(timeline.drive_of == index)), poses[own])


def check_map(timeline: Timeline, lidar: Floats, site: LandmarkMap, sightings: Sightings) -> None:
    """Refuse a map most of whose landmarks are not there. The rest would be clutter."""
    origins, headings = timeline.lidar_poses(timeline.truth.at(timeline.times - lidar[0]), lidar)
    placed = np.isfinite(headings[timeline.scan_of]).sum()
    if len(sightings.detections) >= _LEAST_EXPLAINED * placed:
        return
    reach = np.percentile(timeline.ranges[sightings.detections], 90)
    right, left = np.nanpercentile(wrap(timeline.bearings), [1, 99])
    known = np.flatnonzero(np.isfinite(headings))
    sampled = known[:: -(-len(known) // _SAMPLED_SCANS)]
    expected = 0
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


def check_frame(found: Floats, truth: Floats) -> None:
    """Refuse ground truth that disagrees with the poses on the grid by more than a mounting can."""
    apart = np.hypot(*(found - truth)[:, :2].T)
    apart = apart[np.isfinite(apart)]
    if not len(apart) or np.median(apart) > _ANOTHER_FRAME:
        raise InputError(
            "the ground truth is not where the grid puts the vehicle; give it in the grid's frame, "
            "or leave it out with --truth-topic none"
        )


def by_localizer(timeline: Timeline, runs: Sequence[LocalizerRun]) -> Sightings:
    """A localizer may also report what it took from earlier messages. Those do not count."""
    pairs = []
    for scan, found in enumerate(timeline.localizations(runs)):
        in_message = timeline.sweeps[scan].scan.indices.tolist()
        for seen in found.sightings if found.pose else ():
            in_scan = seen.detection >= 0 and seen.detection in in_message
            if in_scan and seen.range_weight > LEAST_WEIGHT:
                detection = timeline.first_of[scan] + in_message.index(seen.detection)
                pairs.append((detection, seen.landmark))
    return Sightings(*np.array(pairs, dtype=np.intp).reshape(-1, 2).T)
