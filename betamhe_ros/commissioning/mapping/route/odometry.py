"""The step from each scan to the next: by the walls where they tell, and else by the wheels."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from betamhe_ros.commissioning.adjustment.quantities import WHEEL_INDICES
from betamhe_ros.commissioning.adjustment.terms import wheel_steps
from betamhe_ros.commissioning.drives import WIDEST_SECTOR
from betamhe_ros.commissioning.mapping.plane import rotation
from betamhe_ros.commissioning.mapping.route.scan_matching import (
    FreeFloor,
    Match,
    Outline,
    Surroundings,
)
from betamhe_ros.commissioning.mapping.sweeps import Advance, Sweeps, counting
from betamhe_ros.formats.events import PAUSE
from betamhe_ros.registration.geometry import Floats, Indices, Points, Pose

_SLIP = 0.1  # of a step, for wheels that are not yet calibrated
_UNTOLD = np.array([0.4, 0.4, 0.5])  # m/s and rad/s by which a velocity that nobody reports changes
_BLIND = np.array([0.3, 0.3, 0.1])  # m and rad, after a search or a pause
_LEAST = 1e-3  # m and rad
_FEWEST_POINTS = 8
_RECOGNIZED, _CERTAIN = 0.5, 0.8  # overlaps
_DOUBTFUL, _IMPOSSIBLE = 0.15, 0.3  # shares of a scan that lie where the last one saw free floor
_CLEARLY_BETTER = 0.1  # overlap by which a pose from a search must beat the expected one
_NEW_VIEW = 0.3, 0.15, 2.0  # m, rad or s, after which a scan is remembered


@dataclass(frozen=True, eq=False)
class Odometry:
    """One entry for each scan, in the frame of the scan before."""

    steps: Floats  # rows of x, y and yaw
    covariances: Floats
    wall_information: Floats  # 3×3 each; how much of the step the walls alone tell
    parts: Indices  # nothing links a scan to one of another part


def odometry(sweeps: Sweeps, advance: Advance) -> Odometry:
    timeline, count = sweeps.timeline, len(sweeps)
    times = timeline.times - sweeps.settings.lidar_delay
    chords, turns = wheel_steps(
        timeline, times[:-1], times[1:], sweeps.quantities[list(WHEEL_INDICES)]
    )
    shifts = chords * np.exp(0.5j * turns)
    told = np.vstack([np.zeros(3), np.column_stack([shifts.real, shifts.imag, turns])])
    steps, starts = np.zeros((count, 3)), np.zeros(count, dtype=bool)
    covariances, walls = np.zeros((2, count, 3, 3))
    follower = _Follower(sweeps)
    for scan in counting(range(count), advance):
        first = not scan or timeline.drive_of[scan] != timeline.drive_of[scan - 1]
        found = None if first else follower.follow(scan, told[scan], times[scan] - times[scan - 1])
        if found is None:
            starts[scan], follower = True, _Follower(sweeps)
            follower.remember(scan, Outline.of(sweeps.returns(scan)))
        else:
            steps[scan], covariances[scan], walls[scan] = found
    return Odometry(steps, covariances, walls, np.cumsum(starts) - 1)


class _Follower:
    """Follows the vehicle for as long as one scan can be linked to the next."""

    def __init__(self, sweeps: Sweeps) -> None:
        self._sweeps, settings = sweeps, sweeps.settings
        slip = max(settings.forward_noise, settings.sideways_noise)
        self._noise = np.array([slip, slip, settings.turn_noise])
        self._surroundings, self._pose, self._velocity = Surroundings(), Pose(), np.zeros(3)
        self._floors: dict[object, FreeFloor] = {}
        self._remembered: dict[object, tuple[Pose, float]] = {}

    def follow(self, scan: int, told: Floats, elapsed: float) -> tuple[Pose, Floats, Floats] | None:
        """The step, its covariance and the walls' information, or None if the link is lost."""
        guess, deviations = self._expected(told, elapsed)
        blind = elapsed > PAUSE and np.isnan(told[0])
        outline = Outline.of(self._sweeps.returns(scan))
        match = Match(self._pose.compose(guess), np.zeros((3, 3)), 0.0)
        if min(len(outline.points), len(self._surroundings)) >= _FEWEST_POINTS:
            match = self._surroundings.match(outline.points, match.pose, deviations)
            if (blind and match.overlap < _CERTAIN) or self._conflict(
                scan, outline, match
            ) > _DOUBTFUL:
                found = self._searched(outline.points, match.pose)
                better = found.overlap > max(match.overlap + _CLEARLY_BETTER, _RECOGNIZED)
                if better and self._conflict(scan, outline, found) < _DOUBTFUL:
                    match, deviations = found, _BLIND
                elif self._conflict(scan, outline, match) > max(match.overlap, _IMPOSSIBLE):
                    return None  # the vehicle was carried off
        if blind and match.overlap < _RECOGNIZED:
            return None

        axes = rotation(self._pose.yaw)
        walls = axes.T @ match.information @ axes
        step, self._pose = self._pose.inverse().compose(match.pose), match.pose
        if elapsed > _LEAST:
            self._velocity = np.array(step) / elapsed * (elapsed <= PAUSE)
        self.remember(scan, outline)
        return step, np.linalg.inv(walls + np.diag(deviations**-2)).astype(float), walls

    def remember(self, scan: int, outline: Outline) -> None:
        time = self._sweeps.timeline.times[scan]
        if len(outline.points):
            lidar = self._pose.transform(self._sweeps.lidars.item(scan))
            self._floors[self._view(scan)] = FreeFloor(lidar, self._pose.transform(outline.points))
        pose, since = self._remembered.get(self._view(scan), (self._pose, -math.inf))
        step = pose.inverse().compose(self._pose)
        changes = abs(step.position), abs(step.yaw), time - since
        if len(outline.points) and np.greater(changes, _NEW_VIEW).any():
            self._surroundings.add(outline, self._pose)
            self._remembered[self._view(scan)] = self._pose, time

    def _expected(self, told: Floats, elapsed: float) -> tuple[Pose, Floats]:
        """A vehicle whose velocity is not told keeps it up, or stands through a pause."""
        if np.isfinite(told[0]):
            sizes = np.array([math.hypot(*told[:2])] * 2 + [abs(told[2])])
            drift = self._noise * math.sqrt(abs(elapsed))
            return Pose(*told), np.hypot(drift, _SLIP * sizes) + _LEAST
        if elapsed > PAUSE:
            return Pose(), _BLIND
        return Pose(*self._velocity * elapsed), _UNTOLD * abs(elapsed) + _LEAST

    def _conflict(self, scan: int, outline: Outline, match: Match) -> float:
        """A scan that overlaps little may only look at something new. This tells if it is wrong."""
        floor = self._floors.get(self._view(scan))
        if floor is None or not self._is_wide(scan):
            return 0.0
        return float(np.mean(floor.holds(match.pose.transform(outline.points))))

    def _searched(self, points: Points, around: Pose) -> Match:
        guesses = [self._pose, *self._surroundings.search(points, around)]
        matches = (self._surroundings.match(points, guess, _BLIND) for guess in guesses)
        return max(matches, key=lambda match: round(match.overlap / _CLEARLY_BETTER * 2))

    def _is_wide(self, scan: int) -> bool:
        return 2 * self._sweeps.field_of_view(scan)[1] >= WIDEST_SECTOR

    def _view(self, scan: int) -> object:
        """Scans with the same view come from one lidar, and from one sector of its turn."""
        if self._sweeps.timeline.scans[scan].returns is None:
            return None
        sector = None if self._is_wide(scan) else round(self._sweeps.field_of_view(scan)[0], 1)
        return self._sweeps.timeline.scans[scan].frame, sector
