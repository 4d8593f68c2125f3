"""Recognizes objects that are seen again: after a loop, or in another part of the drive."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from betamhe_ros.commissioning.mapping.plane import places, travelled
from betamhe_ros.commissioning.mapping.recognition import CONVINCING, Guess, Recognizer, winner
from betamhe_ros.commissioning.mapping.route.odometry import Odometry
from betamhe_ros.commissioning.mapping.route.tracks import FEWEST_SIGHTINGS, NOISE, Tracks
from betamhe_ros.commissioning.timeline import Timeline
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose

_WINDOW = 2.0  # s; the objects seen in two of these in a row make one pattern
_STRETCH = 0.02  # m/√m by which a route is too long or too short
_CAUTION = 2.0  # times the drift that the filter admits to
_SEARCHED = 4.0  # standard deviations of drift


def close_loops(timeline: Timeline, odometry: Odometry, tracks: Tracks) -> Indices:
    """For each track, the first track of the same object."""
    sighted = np.flatnonzero(tracks.labels >= 0)
    solid = np.bincount(tracks.labels[sighted], minlength=len(tracks.points)) >= FEWEST_SIGHTINGS
    sighted = sighted[solid[tracks.labels[sighted]]]
    scans = timeline.scan_of[sighted]
    labels = tracks.labels[sighted]
    firsts = np.arange(len(tracks.points))
    for part in range(odometry.parts[-1] + 1):
        own = np.flatnonzero(odometry.parts == part)
        clock = np.maximum.accumulate(timeline.times[own]) // _WINDOW
        starts = own[np.flatnonzero(np.diff(clock, prepend=-1))]
        ends = np.r_[starts[1:], own[-1] + 1]
        drift = _Drift.over(ends - 1, odometry, tracks)
        last_seen = np.full(len(firsts), -1)  # the window, for the latest track of each object
        for window, end in enumerate(ends.tolist()):
            low, high = scans.searchsorted((starts[max(window - 1, 0)], end))
            members = np.unique(labels[low:high])
            last_seen[members] = -1
            fresh = members[firsts[members] == members]
            earlier, later = _recognized(tracks.points, fresh, last_seen, drift, window)
            firsts[later] = firsts[earlier]
            last_seen[earlier] = -1
            last_seen[members] = window
    while (firsts != firsts[firsts]).any():
        firsts = firsts[firsts]
    return firsts


@dataclass(frozen=True, eq=False)
class _Drift:
    """What each window adds to the variance of the route."""

    places: Points
    heading: Floats
    position: Floats

    @classmethod
    def over(cls, scans: Indices, odometry: Odometry, tracks: Tracks) -> _Drift:
        """`scans` are the last of each window."""
        steps = odometry.covariances[: scans[-1] + 1]
        position = np.cumsum(steps[:, 0, 0] + steps[:, 1, 1])[scans] / 2
        position += _STRETCH**2 * travelled(tracks.poses[scans])
        return cls(
            places=places(tracks.poses[scans]),
            heading=np.diff(tracks.heading_variances[scans], prepend=0.0).clip(0.0),
            position=np.diff(position, prepend=position[0]),
        )

    def until(self, window: int) -> tuple[Floats, Floats]:
        """The deviations of position and heading from each earlier window to this one."""
        heading = self.heading[window::-1]
        arms = self.places[window::-1] - self.places[window]
        position = np.cumsum(self.position[window::-1] + heading * np.abs(arms) ** 2)
        return (
            _CAUTION * np.sqrt(position[::-1]) + NOISE,
            _CAUTION * np.sqrt(np.cumsum(heading)[::-1]) + NOISE / 5,
        )


def _recognized(
    points: Points, fresh: Indices, last_seen: Indices, drift: _Drift, window: int
) -> tuple[Indices, Indices]:
    """Earlier tracks, and the `fresh` ones that are the same objects."""
    earlier = np.flatnonzero(last_seen >= 0)
    none = fresh[:0]
    if len(fresh) < 3:
        return none, none
    position, heading = (each[last_seen[earlier]] for each in drift.until(window))
    here = drift.places[window]
    slack = _SEARCHED * (position + heading * np.abs(points[earlier] - here))
    close: NDArray[np.bool_] = np.abs(points[earlier, None] - points[fresh]).min(axis=1) < slack
    if close.sum() < 3:
        return none, none
    guess = Guess(Pose(), here, position[close].max(), heading[close].max())
    recognizer = Recognizer(points[earlier[close]], NOISE, absent=0.7)
    best = winner(recognizer.placements(points[fresh], guess))
    if best is None or len(best.points) < 3 or best.evidence < CONVINCING:
        return none, none
    return earlier[close][best.targets], fresh[best.points]
