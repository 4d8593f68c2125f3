"""How the vehicle moves: what its wheels do, and where that takes it once they have slipped."""

from __future__ import annotations

import math

import numpy as np

from betamhe_ros.preprocessing.inputs import Mounting
from betamhe_ros.registration.geometry import Floats, Points, Pose, wrap
from betamhe_ros.simulation.routes import Route
from betamhe_ros.simulation.scenario import Scenario

# Slip forward (m), sideways (m) and in heading (rad) after 1 m of driving. At 0.5 m/s this is
# somewhat less than the drift that the localizer's defaults allow for.
_SLIP_DEVIATION = np.array([0.02, 0.012, 0.015])
_BRAKING_TIME = 1.0  # s that the vehicle takes to stop for parking, and to get going again


class SimulatedDrive:
    """The true motion. Times are in scan periods since the first scan, and need not be whole."""

    def __init__(self, scenario: Scenario, route: Route, rng: np.random.Generator) -> None:
        self.period = 1 / scenario.scan_rate
        self.scans = max(round(scenario.duration / self.period), 1)
        # Steps before the first scan and after the last, more than any delay reaches.
        self._margin = math.ceil(scenario.scan_rate) + 5
        steps = self.scans + 2 * self._margin
        self._poses = np.empty((steps + 1, 3))  # with a heading that does not wrap
        self._wheels = np.zeros((steps + 1, 2))  # the distance and the turn that they have made

        pose = route.start
        self._poses[0] = pose
        parked_steps = 0.0  # the route's clock stands still while the vehicle does
        for step in range(steps):
            throttle = _throttle(scenario, elapsed=(step - self._margin) * self.period)
            velocity = route.steer(pose, (step - parked_steps) * self.period, scenario.speed)
            parked_steps += 1 - throttle
            wheels = np.array(velocity) * self.period * throttle
            distance, angle = wheels.tolist()
            slip = scenario.wheel_slip * math.sqrt(abs(distance)) * rng.normal(0.0, _SLIP_DEVIATION)
            shift = Pose(distance + slip[0], slip[1], angle / 2 + slip[2])
            pose = pose.compose(Pose(yaw=angle / 2)).compose(shift)
            self._poses[step + 1] = pose
            self._wheels[step + 1] = self._wheels[step] + wheels
        self._poses[:, 2] = np.unwrap(self._poses[:, 2])

    def pose(self, time: float) -> Pose:
        x, y, yaw = self._interpolate(self._poses, time).tolist()
        return Pose(x, y, wrap(yaw))

    def lidar_poses(self, times: Floats, mounting: Mounting) -> Floats:
        """Return the lidar's x, y and yaw in the map, as a row for each time."""
        x, y, yaw = self._interpolate(self._poses, times).T
        places = x + 1j * y + np.exp(1j * yaw) * mounting.pose.position
        return np.column_stack([places.real, places.imag, yaw + mounting.yaw])

    def path(self, mounting: Mounting) -> Points:
        """Return where the lidar is at each scan."""
        x, y, _ = self.lidar_poses(np.arange(self.scans, dtype=float), mounting).T
        return x + 1j * y

    def wheel_velocity(self, start: float) -> Floats:
        """Return the mean speed and turn rate over the period that begins at `start`."""
        before = self._interpolate(self._wheels, start)
        after = self._interpolate(self._wheels, start + 1)
        return (after - before) / self.period

    def _interpolate(self, rows: Floats, time: float | Floats) -> Floats:
        whole, share = np.divmod(np.asarray(time + self._margin), 1)
        before = rows[whole.astype(int)]
        after = rows[whole.astype(int) + 1]
        return before + share[..., None] * (after - before)


def advanced(pose: Pose, speed: float, turn: float, duration: float) -> Pose:
    """Return where odometry puts a vehicle that has driven on from `pose`."""
    half_turn = Pose(yaw=turn * duration / 2)
    return pose.compose(half_turn).compose(Pose(speed * duration, 0.0, half_turn.yaw))


def _throttle(scenario: Scenario, elapsed: float) -> float:
    """Return 0 while the vehicle is parked, 1 while it drives, and a ramp in between."""
    if not scenario.speed:
        return 0.0
    if not scenario.park_duration:
        return 1.0
    until_parking = scenario.park_time - elapsed
    since_parking = elapsed - scenario.park_time - scenario.park_duration
    return min(max(until_parking, since_parking, 0.0) / _BRAKING_TIME, 1.0)
