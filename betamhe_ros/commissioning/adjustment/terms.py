"""What an adjustment makes small: the errors of the sightings, and of the reported motion.

A term holds against known `poses`, if it is given them. Given the map's count of landmarks in
their place, it holds against the poses among the unknowns, which are of when each scan was taken.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.adjustment.quantities import (
    LIDAR_INDICES,
    MOUNTING,
    MOUNTING_INDICES,
    WHEEL_INDICES,
    landmark_indices,
    pose_indices,
    prior_values,
)
from betamhe_ros.commissioning.adjustment.solver import Term
from betamhe_ros.commissioning.front_end import MOTION_NOISES
from betamhe_ros.commissioning.timeline import Sightings, Timeline
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose, wrap
from betamhe_ros.settings import LocalizerSettings

SIGHTING_NOISES = ("range_noise", "bearing_noise")
# No real site is cleaner than this for long, and narrower gates would only lose landmarks.
_LEAST_SIGHTING_NOISE = (0.005, 0.001)
_LEAST_MOTION_NOISE = (0.002, 0.002, 0.002)
_POSE_NOISE = (0.05, 0.05, 0.02)
_LEAST_POSE_NOISE = (0.005, 0.005, 0.001)
_LEAST_MATCH_NOISE = 0.3  # times what scan matching claims
# Against known poses, motion is compared over this many seconds: long enough that their own
# jitter does not pass for drift, and about as far back as the estimator remembers.
STRIDE = 0.5
_COVERED = 0.95  # of an interval; with velocities for less, it says nothing
_INSTANT = 1e-3  # s; two lidars may scan at once, and no interval counts as shorter than this

KnownPoses = Callable[[Floats], Floats]  # from times to rows of x, y and yaw, or NaN


class RelativePoses(NamedTuple):
    """What scan matching found: the pose of each `last` scan in the frame of its `first`."""

    first: Indices
    last: Indices
    steps: Floats  # rows of x, y and yaw
    information: Floats  # 3×3 each

    @classmethod
    def of(cls, rows: Sequence[tuple[int, int, Pose, Floats]] = ()) -> RelativePoses:
        first, last = np.array([row[:2] for row in rows], dtype=np.intp).reshape(-1, 2).T
        steps = np.reshape([row[2] for row in rows], (-1, 3))
        return cls(first, last, steps, np.reshape([row[3] for row in rows], (-1, 3, 3)))


def sighting_term(
    timeline: Timeline, sightings: Sightings, settings: LocalizerSettings, poses: KnownPoses | int
) -> Term:
    """In range and in bearing."""
    scans = timeline.scan_of[sightings.detections]
    ranges = timeline.ranges[sightings.detections]
    own_x, own_y, own_yaw = (timeline.lidars[scans] - timeline.lidars[0]).T
    bearings = timeline.bearings[sightings.detections] + own_yaw

    def errors(*values: Floats) -> Floats:
        delay, ahead, left, turned, scale, offset, landmark_x, landmark_y, *pose = values
        x, y, yaw = pose if isinstance(poses, int) else poses(timeline.times - delay)[scans].T
        lidar = ahead + own_x + 1j * (left + own_y)
        rays = (landmark_x - x + 1j * (landmark_y - y)) * np.exp(-1j * yaw) - lidar
        return np.column_stack(
            [scale * ranges + offset - np.abs(rays), wrap(bearings + turned - np.angle(rays))]
        )

    arguments: list[int | Indices] = [*LIDAR_INDICES, *landmark_indices(sightings.landmarks)]
    if isinstance(poses, int):
        arguments += pose_indices(scans, poses)
    noise = np.array([getattr(settings, name) for name in SIGHTING_NOISES])
    times = timeline.times[scans]
    return Term(errors, arguments, times, sightings.landmarks, noise, _LEAST_SIGHTING_NOISE)


def motion_term(
    timeline: Timeline,
    first: Indices,
    last: Indices,
    settings: LocalizerSettings,
    poses: Floats | int,
) -> Term:
    """From each `first` scan to its `last`, forward, sideways and in heading, for each √s.

    Known `poses` have a row for each scan's time.
    """
    delay = settings.lidar_delay if isinstance(poses, int) else 0.0
    start = timeline.times[first] - delay
    end = timeline.times[last] - delay
    scale = np.maximum(np.abs(end - start), _INSTANT) ** -0.5

    def errors(*values: Floats) -> Floats:
        wheels = values[: len(WHEEL_INDICES)]
        ends = values[len(WHEEL_INDICES) :]
        x, y, yaw, last_x, last_y, last_yaw = (
            ends if isinstance(poses, int) else (*poses[first].T, *poses[last].T)
        )
        chord, turn = wheel_steps(timeline, start, end, wheels)
        slip = (last_x - x + 1j * (last_y - y)) * np.exp(-1j * (yaw + turn / 2)) - chord
        return np.column_stack([slip.real, slip.imag, wrap(last_yaw - yaw - turn)]) * scale[:, None]

    arguments: list[int | Indices] = [*WHEEL_INDICES]
    if isinstance(poses, int):
        arguments += [*pose_indices(first, poses), *pose_indices(last, poses)]
    noise = np.array([getattr(settings, name) for name in MOTION_NOISES])
    return Term(errors, arguments, start, np.zeros_like(first), noise, _LEAST_MOTION_NOISE)


def hand_eye_term(
    timeline: Timeline, first: Indices, last: Indices, settings: LocalizerSettings, poses: Floats
) -> Term:
    """The motion term for `poses` that a localizer found with `settings`.

    Such poses show only where the lidar was. Where the vehicle was then depends on the mounting.
    """
    prior = prior_values(settings, timeline.mountings[0])
    lidar_places, lidar_headings = timeline.lidar_poses(poses, prior)

    def errors(ahead: float, left: float, turned: float, *wheels: Floats) -> Floats:
        headings = lidar_headings - turned
        places = lidar_places - complex(ahead, left) * np.exp(1j * headings)
        vehicle = np.column_stack([places.real, places.imag, headings])
        remounted = motion_term(timeline, first, last, settings, vehicle)
        forward, sideways, turn = remounted.errors(*wheels).T
        # Along the axes of the stated mounting, or else the noise would seem to tell the yaw.
        slip = (forward + 1j * sideways) * np.exp(1j * (timeline.mountings[0].yaw - turned))
        return np.column_stack([slip.real, slip.imag, turn])

    motion = motion_term(timeline, first, last, settings, poses)
    return replace(motion, errors=errors, arguments=[*MOUNTING_INDICES, *WHEEL_INDICES])


def relative_pose_term(timeline: Timeline, matches: RelativePoses, count: int) -> Term:
    """The poses among the unknowns against scan matches, along the directions that those tell."""
    strengths, directions = np.linalg.eigh(matches.information)
    whitening = directions * np.sqrt(strengths.clip(0.0))[:, None]

    def errors(*values: Floats) -> Floats:
        x, y, yaw, last_x, last_y, last_yaw = values
        made = (last_x - x + 1j * (last_y - y)) * np.exp(-1j * yaw)
        misses = np.column_stack([made.real, made.imag, last_yaw - yaw]) - matches.steps
        misses[:, 2] = wrap(misses[:, 2])
        return np.where(strengths > 1.0, np.einsum("ni,nij->nj", misses, whitening), np.nan)

    arguments = *pose_indices(matches.first, count), *pose_indices(matches.last, count)
    times = timeline.times[matches.last]
    series = np.zeros_like(matches.last)
    return Term(errors, arguments, times, series, np.ones(3), [_LEAST_MATCH_NOISE] * 3)


def pose_term(timeline: Timeline, given: Floats, count: int) -> Term:
    """The poses among the unknowns, against those that are `given` for some of the scans."""
    scans = np.flatnonzero(np.isfinite(given[:, 0]))

    def errors(x: Floats, y: Floats, yaw: Floats) -> Floats:
        given_x, given_y, given_yaw = given[scans].T
        return np.column_stack([x - given_x, y - given_y, wrap(yaw - given_yaw)])

    return Term(
        errors,
        pose_indices(scans, count),
        timeline.times[scans],
        np.zeros_like(scans),
        np.array(_POSE_NOISE),
        _LEAST_POSE_NOISE,
    )


def mounting_term(timeline: Timeline, found: Floats, settings: LocalizerSettings) -> Term:
    """The lidar's pose by the truth, against that by the poses that `settings` have `found`.

    Those are the poses of when each scan was taken.
    """
    prior = prior_values(settings, timeline.mountings[0])
    places, headings = timeline.lidar_poses(found, prior)

    def errors(*lidar: Floats) -> Floats:
        truth = timeline.truth.at(timeline.times - lidar[0])
        true_places, true_headings = timeline.lidar_poses(truth, np.array(lidar))
        misses = (places - true_places) * np.exp(-1j * headings)
        return np.column_stack([misses.real, misses.imag, wrap(headings - true_headings)])

    arguments = LIDAR_INDICES[: 1 + len(MOUNTING)]
    series = np.zeros(len(found), dtype=np.intp)
    return Term(errors, arguments, timeline.times, series, np.array(_POSE_NOISE), _LEAST_POSE_NOISE)


def wheel_steps(
    timeline: Timeline, start: Floats, end: Floats, wheels: Sequence[Floats] | Floats
) -> tuple[Points, Floats]:
    """What the velocities say of each interval, given the quantities `WHEELS`.

    That is the chord of an arc, seen from the heading half way, and the turn. Both are NaN where
    velocities are missing.
    """
    speed_scale, speed_bias, turn_scale, turn_bias, crab, delay = wheels
    *reported, known = timeline.reported(start + delay, end + delay).T
    brief = np.abs(end - start) < _INSTANT
    covered = np.where(brief, 1.0, known / np.where(brief, 1.0, end - start))
    forward, sideways, turn, moving = reported / np.where(covered >= _COVERED, covered, np.nan)
    turn = turn_scale * turn + turn_bias * moving
    arc = (speed_scale * (forward + 1j * sideways) + speed_bias * moving) * np.exp(1j * crab)
    return arc * np.sinc(turn / (2 * np.pi)), turn


def strides(
    timeline: Timeline, duration: float, posed: NDArray[np.bool_] | None = None
) -> tuple[Indices, Indices]:
    """The first and last scans of stretches of about `duration`, end to end, that hold no pause.

    Given which scans are `posed`, the stretches end only at those.
    """
    scans = np.arange(len(timeline.times)) if posed is None else np.flatnonzero(posed)
    runs = np.cumsum(~timeline.follows)[scans]
    steps = np.diff(timeline.times[scans])[np.diff(runs) == 0]
    period = np.mean(np.minimum(steps, np.quantile(steps, 0.95))) if len(steps) else duration
    length = max(round(duration / max(period, _INSTANT)), 1)
    first = np.arange(0, len(runs) - length, length)
    first = first[runs[first] == runs[first + length]]
    return scans[first], scans[first + length]
