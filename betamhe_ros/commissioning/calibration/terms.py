"""What a calibration makes small: the errors of the sightings, and of the reported motion."""

from __future__ import annotations

import numpy as np

from betamhe_ros.commissioning.calibration.adjustment import Term
from betamhe_ros.commissioning.calibration.drives import Timeline
from betamhe_ros.commissioning.calibration.quantities import (
    LIDAR_INDICES,
    WHEEL_INDICES,
    landmark_indices,
    pose_indices,
)
from betamhe_ros.commissioning.calibration.sightings import Sightings
from betamhe_ros.localization.geometry import Floats, Indices, wrap
from betamhe_ros.localization.settings import LocalizerSettings

SIGHTING_NOISES = ("range_noise", "bearing_noise")
MOTION_NOISES = ("forward_noise", "sideways_noise", "turn_noise")
# No real site is cleaner than this for long, and narrower gates would only lose landmarks.
_LEAST_SIGHTING_NOISE = (0.005, 0.001)
_LEAST_MOTION_NOISE = (0.002, 0.002, 0.002)
# Against the truth, motion is compared over this many seconds: long enough that the truth's own
# jitter does not pass for drift, and about as far back as the estimator remembers.
STRIDE = 0.5
_COVERED = 0.95  # of an interval; with velocities for less, it says nothing


def sighting_term(
    timeline: Timeline, sightings: Sightings, settings: LocalizerSettings, count: int | None
) -> Term:
    """Against the truth, or given the map's `count` of landmarks, against unknown poses."""
    scans = timeline.scan_of[sightings.detections]
    ranges, bearings = (
        timeline.ranges[sightings.detections],
        timeline.bearings[sightings.detections],
    )

    def errors(*values: Floats) -> Floats:
        delay, ahead, left, turned, scale, offset, landmark_x, landmark_y, *pose = values
        x, y, yaw = pose or timeline.truth.at(timeline.times - delay)[scans].T
        rays = (landmark_x - x + 1j * (landmark_y - y)) * np.exp(-1j * yaw) - (ahead + 1j * left)
        return np.column_stack(
            [scale * ranges + offset - np.abs(rays), wrap(bearings + turned - np.angle(rays))]
        )

    poses = () if count is None else pose_indices(scans, count)
    arguments: list[int | Indices] = [
        *LIDAR_INDICES,
        *landmark_indices(sightings.landmarks),
        *poses,
    ]
    noise = np.array([getattr(settings, name) for name in SIGHTING_NOISES])
    times = timeline.times[scans]
    return Term(errors, arguments, times, sightings.landmarks, noise, _LEAST_SIGHTING_NOISE)


def motion_term(
    timeline: Timeline,
    first: Indices,
    last: Indices,
    settings: LocalizerSettings,
    count: int | None,
) -> Term:
    """From each `first` scan to its `last`, forward, sideways and in heading, for each √s."""
    delay = 0.0 if count is None else settings.lidar_delay  # unknown poses are of when it was taken
    start, end = timeline.times[first] - delay, timeline.times[last] - delay
    true_poses = (*timeline.truth.at(start).T, *timeline.truth.at(end).T)

    def errors(*values: Floats) -> Floats:
        speed_scale, speed_bias, turn_scale, turn_bias, crab, delay, *poses = values
        x, y, yaw, last_x, last_y, last_yaw = poses or true_poses
        *reported, known = timeline.reported(start + delay, end + delay).T
        covered = np.where(known >= _COVERED * (end - start), known / (end - start), np.nan)
        forward, sideways, turn, moving = reported / covered
        turn = turn_scale * turn + turn_bias * moving
        arc = (speed_scale * (forward + 1j * sideways) + speed_bias * moving) * np.exp(1j * crab)
        made = (last_x - x + 1j * (last_y - y)) * np.exp(-1j * (yaw + turn / 2))
        slip = made - arc * np.sinc(turn / (2 * np.pi))
        scale = (end - start) ** -0.5
        return np.column_stack([slip.real, slip.imag, wrap(last_yaw - yaw - turn)]) * scale[:, None]

    poses = () if count is None else (*pose_indices(first, count), *pose_indices(last, count))
    noise = np.array([getattr(settings, name) for name in MOTION_NOISES])
    series = np.zeros_like(first)
    return Term(errors, (*WHEEL_INDICES, *poses), start, series, noise, _LEAST_MOTION_NOISE)


def strides(timeline: Timeline, duration: float) -> tuple[Indices, Indices]:
    """The first and last scans of stretches of about `duration`, end to end, that hold no pause."""
    steps = np.diff(timeline.times)[timeline.follows[1:]]
    length = max(round(duration / np.median(steps)), 1) if len(steps) else 1
    runs = np.cumsum(~timeline.follows)
    first = np.arange(0, len(runs) - length, length)
    first = first[runs[first] == runs[first + length]]
    return first, first + length
