"""How the vehicle moves: what its wheels do, and where that takes it once they have slipped."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.localization.geometry import Floats, Pose, wrap
from betamhe_ros.localization.motion.vehicle import SCAN_PERIOD
from betamhe_ros.simulation.routes import Route
from betamhe_ros.simulation.scenario import Scenario

_MARGIN = 20  # steps before the first scan and after the last; more than any delay reaches
# Slip forward (m), sideways (m) and in heading (rad) after 1 m of driving. At 0.5 m/s this is
# somewhat less than the drift that the localizer's defaults allow for.
_SLIP = np.array([0.02, 0.012, 0.015])


class Drive:
    """Times are in scan periods since the first scan, and need not be whole."""

    def __init__(self, scenario: Scenario, route: Route, rng: np.random.Generator) -> None:
        self.scans = max(round(scenario.duration / SCAN_PERIOD), 1)
        steps = self.scans + 2 * _MARGIN
        self._poses = np.empty((steps + 1, 3))  # with a heading that does not wrap
        self._wheels = np.zeros((steps + 1, 2))  # the distance and the turn that they have made
        self._poses[0] = pose = route.start
        for step in range(steps):
            speed, turn = route.steer(pose, step * SCAN_PERIOD, scenario.speed)
            wheels = np.array([speed, turn]) * SCAN_PERIOD * bool(scenario.speed)
            distance, angle = wheels.tolist()
            slip = scenario.wheel_slip * math.sqrt(abs(distance)) * rng.normal(0.0, _SLIP)
            shift = Pose(distance + slip[0], slip[1], angle / 2 + slip[2])
            pose = pose.compose(Pose(yaw=angle / 2)).compose(shift)
            self._poses[step + 1] = pose
            self._wheels[step + 1] = self._wheels[step] + wheels
        self._poses[:, 2] = np.unwrap(self._poses[:, 2])

    def pose(self, time: float) -> Pose:
        x, y, yaw = _at(self._poses, time).tolist()
        return Pose(x, y, wrap(yaw))

    def wheel_velocity(self, start: float) -> Floats:
        """The mean speed and turn rate over the period that begins at `start`."""
        return (_at(self._wheels, start + 1) - _at(self._wheels, start)) / SCAN_PERIOD


def _at(rows: Floats, time: float) -> Floats:
    whole, share = divmod(time + _MARGIN, 1)
    before, after = rows[int(whole)], rows[int(whole) + 1]
    return before + share * (after - before)
