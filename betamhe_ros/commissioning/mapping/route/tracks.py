"""Follows the free-standing objects from scan to scan, and the vehicle among them.

A track is one object for as long as the filter holds it. On a small site that is the whole
drive. On a large one an object gets a new track on each lap, and `landmark_loops` joins them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.mapping.plane import rows
from betamhe_ros.commissioning.mapping.recognition import Guess, Recognizer, winner
from betamhe_ros.commissioning.mapping.route.ekf_slam import EkfSlam, Observations
from betamhe_ros.commissioning.mapping.route.odometry import Odometry
from betamhe_ros.commissioning.mapping.sweeps import Advance, Sweeps, counting
from betamhe_ros.registration.gaussian import Step
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose

FEWEST_SIGHTINGS = 5  # of an object that is worth a thought
NOISE = 0.07  # m by which two tracks of one object typically differ
_UNCALIBRATED = 1.5  # times the noise in the settings, which may not fit this lidar yet
_GATE = 14.0  # χ² of two degrees of freedom, at 99.9%
_SHARP = 0.25  # m; an object that is expected more vaguely than this is not matched on its own
_MOST_SEEN = 30  # detections of one scan, the nearest first
_MOST_REMEMBERED = 60  # objects in the filter
_LEAST_ACROSS = 0.01  # m by which even a close detection lies beside its object
_PATIENCE = 1.5  # s after which an object that was hardly seen is forgotten


@dataclass(frozen=True, eq=False)
class Tracks:
    """Each part of the odometry has its own frame."""

    poses: Floats  # of each scan
    heading_variances: Floats  # of each scan, from the start of its part
    labels: Indices  # each detection's track, or -1
    points: Points  # of each track


def follow_objects(sweeps: Sweeps, odometry: Odometry, advance: Advance) -> Tracks:
    tracker = _Tracker(sweeps)
    poses = np.zeros((len(sweeps), 3))
    heading_variances = np.zeros(len(sweeps))
    for scan in counting(range(len(sweeps)), advance):
        if scan and odometry.parts[scan] != odometry.parts[scan - 1]:
            tracker.restart()
        tracker.update(scan, Step(Pose(*odometry.steps[scan].tolist()), odometry.covariances[scan]))
        poses[scan] = tracker.filter.pose
        heading_variances[scan] = tracker.filter.covariance[2, 2]
    tracker.restart()
    return Tracks(poses, heading_variances, tracker.labels, tracker.points[: tracker.count])


class _Tracker:
    def __init__(self, sweeps: Sweeps) -> None:
        self._sweeps = sweeps
        most = len(sweeps.points)
        self.filter = EkfSlam()
        self._active = np.empty(0, dtype=np.intp)
        self.labels = np.full(most, -1)
        self.count = 0
        self.points = np.zeros(most, dtype=complex)
        self._ids = np.full(most, np.nan)
        self._sightings = np.zeros(most, dtype=int)
        self._last_seen = np.zeros(most)

    def restart(self) -> None:
        self.points[self._active] = self.filter.objects
        self.filter = EkfSlam()
        self._active = self._active[:0]

    def update(self, scan: int, step: Step) -> None:
        self.filter.predict(step)
        waiting = self._standing_free(scan)
        time = self._sweeps.timeline.times[scan]
        unmatched = np.ones(len(self._active), dtype=bool)
        novel = np.ones(len(waiting), dtype=bool)
        for attempt in range(2 if len(self._active) else 0):  # the first narrows the second's gates
            if not len(waiting):
                break
            distances, sharp = self._distances(waiting)
            novel = distances[:, sharp].min(axis=1, initial=np.inf) >= _GATE
            detections, objects = _mutually_nearest(np.where(sharp & unmatched, distances, np.inf))
            if not attempt and len(objects) < 2:
                detections, objects = self._by_pattern(waiting) or (detections, objects)
            if not len(objects):
                break
            inflations = 1 + np.minimum(distances[detections, objects], _GATE) / 4
            self.filter.update(self._seen(waiting[detections]), objects, inflations)
            self._note(waiting[detections], self._active[objects], time)
            unmatched[objects] = False
            waiting = np.delete(waiting, detections)
            novel = np.delete(novel, detections)
        self._begin(waiting[novel], time)
        self._forget(time)

    def _standing_free(self, scan: int) -> Indices:
        sweeps = self._sweeps
        own = self._sweeps.detections(scan)
        found = own.start + np.flatnonzero(sweeps.usable[own])
        if sweeps.has_returns and not sweeps.bright:
            found = found[
                ~sweeps.crowded(np.abs(sweeps.points[found, None] - sweeps.returns(scan)))
            ]
        return found[sweeps.ranges[found].argsort()[:_MOST_SEEN]]

    def _seen(self, detections: Indices) -> Observations:
        sweeps = self._sweeps
        settings = self._sweeps.settings
        rays = sweeps.points[detections] - sweeps.origins[detections]
        directions = _UNCALIBRATED * rays / sweeps.ranges[detections]
        along = np.asarray(directions * settings.range_noise, dtype=complex)
        across = 1j * directions * np.hypot(settings.bearing_noise * np.abs(rays), _LEAST_ACROSS)
        return Observations(sweeps.points[detections], along, across)

    def _distances(self, detections: Indices) -> tuple[Floats, NDArray[np.bool_]]:
        """χ² by detection and object, and which objects are expected sharply enough to trust it."""
        seen = self._seen(detections)
        expectations = self.filter.predicted_covariances()
        (a, b), (_, d) = np.moveaxis(
            self.filter.noise(seen)[:, None] + expectations, (2, 3), (0, 1)
        )
        misses = self.filter.pose.transform(seen.points)[:, None] - self.filter.objects
        x, y = np.moveaxis(rows(misses), -1, 0)
        distances = (d * x * x - 2 * b * x * y + a * y * y) / (a * d - b * b)
        ids = self._sweeps.timeline.ids[detections, None]
        names = self._ids[self._active]
        distances[np.isfinite(ids) | np.isfinite(names)] = np.inf
        distances[ids == names] = 0.0
        vague = np.trace(expectations, axis1=1, axis2=2) > 2 * _SHARP**2
        return distances, ~vague | np.isfinite(names)

    def _by_pattern(self, detections: Indices) -> tuple[Indices, Indices] | None:
        """When the pose is too vague for any one match, three that agree are still safe."""
        belief = self.filter.belief
        points = self._sweeps.points[detections]
        guess = Guess(belief.pose, 0j, belief.deviation + NOISE, belief.heading_deviation + NOISE)
        if len(points) < 3:
            return None
        best = winner(Recognizer(self.filter.objects, NOISE, absent=0.5).placements(points, guess))
        return (best.points, best.targets) if best and best.evidence > 0 else None

    def _begin(self, detections: Indices, time: float) -> None:
        if len(detections):
            tracks = self.count + np.arange(len(detections))
            self.filter.add(self._seen(detections))
            self._active = np.r_[self._active, tracks]
            self.count = self.count + len(tracks)
            self._ids[tracks] = self._sweeps.timeline.ids[detections]
            self._note(detections, tracks, time)

    def _note(self, detections: Indices, tracks: Indices, time: float) -> None:
        self.labels[detections] = tracks
        self._last_seen[tracks] = time
        self._sightings[tracks] += 1

    def _forget(self, time: float) -> None:
        active = self._active
        unseen = time - self._last_seen[active]
        kept = (self._sightings[active] >= FEWEST_SIGHTINGS) | np.isfinite(self._ids[active])
        kept |= unseen < _PATIENCE
        kept[np.argsort(np.where(kept, unseen, np.inf), kind="stable")[_MOST_REMEMBERED:]] = False
        if not kept.all():
            self.points[active] = self.filter.objects
            self.filter.keep(kept)
            self._active = active[kept]


def _mutually_nearest(distances: Floats) -> tuple[Indices, Indices]:
    objects = distances.argmin(axis=1)
    each = np.arange(len(distances))
    matched = (distances.argmin(axis=0)[objects] == each) & (distances[each, objects] < _GATE)
    return each[matched], objects[matched]
