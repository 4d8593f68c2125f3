"""The lidars: a planar one like the warehouse vehicle's, one that spins, and a 3D one."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from betamhe_ros.preprocessing.inputs import Cloud, Scan
from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.simulation.casting import as_rows, sides_of, to_circles, to_sides
from betamhe_ros.simulation.people import LEG_RADIUS
from betamhe_ros.simulation.scenario import Scenario
from betamhe_ros.simulation.site import Site

MIN_RANGE, MAX_RANGE = 0.05, 25.0  # m
SPINNING_BEAMS = 1080

# As a LaserScan stores them, so that a scan is the same before and after a bag.
_FIRST_ANGLE, _BACKWARD, _ANGLE_STEP = np.radians([-120, -180, 1 / 3]).astype(np.float32).tolist()
_LIMITS = float(np.float32(MIN_RANGE)), MAX_RANGE
_BEAMS = np.exp(1j * (_FIRST_ANGLE + _ANGLE_STEP * np.arange(721)))
_ALL_ROUND = np.exp(1j * (_BACKWARD + _ANGLE_STEP * np.arange(SPINNING_BEAMS)))
_AZIMUTHS = np.exp(1j * np.linspace(-math.pi, math.pi, 2048, endpoint=False))
_ELEVATIONS = np.radians(np.linspace(-22.5, 22.5, 64))[:, None]
_FLOOR, _OBJECT_TOP, _CEILING = -0.4, 0.35, 4.0  # m above the lidar


class Lidar:
    """A `pose` is the lidar's own, in the map. So are `legs`, those of the people about."""

    def __init__(self, site: Site, scenario: Scenario, rng: np.random.Generator) -> None:
        self._site, self._scenario, self._rng = site, scenario, rng
        self._circles, self._boxes = (
            cKDTree(as_rows(points)) for points in (site.centres, site.boxes[:, 0])
        )

    def scan(self, time: float, pose: Pose, legs: Points) -> Scan:
        """All beams at once. No return reads inf (REP 117)."""
        ranges = self._measured(np.minimum(*self._cast(pose, legs, _BEAMS)), np.inf)
        return Scan(time, ranges.astype(np.float32), _FIRST_ANGLE, _ANGLE_STEP, *_LIMITS, time)

    def turn(self, time: float, poses: Floats, legs: Points) -> Scan:
        """One beam after another through a whole period, each from its own row of `poses`."""
        first = Pose(*poses[0])
        starts = first.inverse().transform(poses[:, 0] + 1j * poses[:, 1])
        beams = _ALL_ROUND * np.exp(1j * (poses[:, 2] - first.yaw))
        ranges = self._measured(np.minimum(*self._cast(first, legs, beams, starts)), np.inf)
        interval = float(np.float32(1 / self._scenario.scan_rate / SPINNING_BEAMS))
        received = round(time + interval * (SPINNING_BEAMS - 1), 6)  # with its last beam
        return Scan(
            time, ranges.astype(np.float32), _BACKWARD, _ANGLE_STEP, *_LIMITS, received,
            time_increment=interval,
        )  # fmt: skip

    def cloud(self, time: float, pose: Pose, legs: Points) -> Cloud:
        """With floor and ceiling. No return reads NaN."""
        objects, walls = self._cast(pose, legs, _AZIMUTHS)
        slopes = np.tan(_ELEVATIONS)
        level = np.where(objects * slopes < _OBJECT_TOP, np.minimum(objects, walls), walls)
        level = np.minimum(level, np.where(slopes < 0, _FLOOR, _CEILING) / slopes)
        ranges = self._measured(level / np.cos(_ELEVATIONS), np.nan)
        points = ranges * np.cos(_ELEVATIONS) * _AZIMUTHS
        columns = points.real, points.imag, ranges * np.sin(_ELEVATIONS)
        x, y, z = (column.ravel().astype(np.float32) for column in columns)
        return Cloud(time, x, y, z, time)

    def _cast(
        self, pose: Pose, legs: Points, beams: Points, starts: Points | None = None
    ) -> tuple[Floats, Floats]:
        """How far each beam goes to the nearest object, and to a wall."""
        site, local = self._site, pose.inverse().transform
        near = self._circles.query_ball_point(pose[:2], MAX_RANGE)
        centres = np.concatenate([site.centres[near], legs])
        radii = np.concatenate([site.radii[near], np.full(len(legs), LEG_RADIUS)])
        circles = to_circles(beams, local(centres), radii, starts)
        near = self._boxes.query_ball_point(pose[:2], MAX_RANGE)
        boxes = to_sides(beams, sides_of(local(site.boxes[near])), starts)
        return np.minimum(circles, boxes), to_sides(beams, local(site.walls), starts)

    def _measured(self, ranges: Floats, no_return: float) -> Floats:
        scenario = self._scenario
        read = (ranges - scenario.range_offset) / scenario.range_scale
        read = (read + self._rng.normal(0.0, scenario.beam_noise, read.shape)).round(3)  # to a mm
        return np.where((read > MIN_RANGE) & (read < MAX_RANGE), read, no_return)
