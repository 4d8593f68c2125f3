"""Ray casting, for a planar lidar like the warehouse vehicle's and for a spinning 3D one."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from betamhe_ros.localization.geometry import Floats, Points, Pose
from betamhe_ros.localization.inputs import Cloud, Scan
from betamhe_ros.simulation.scenario import Scenario
from betamhe_ros.simulation.site import Site

MIN_RANGE, MAX_RANGE = 0.05, 25.0  # m

# As a LaserScan stores them, so that a scan is the same before and after a bag.
_FIRST_ANGLE, _ANGLE_STEP = np.radians([-120, 1 / 3]).astype(np.float32).tolist()
_BEAMS = np.exp(1j * (_FIRST_ANGLE + _ANGLE_STEP * np.arange(721)))
_AZIMUTHS = np.exp(1j * np.linspace(-math.pi, math.pi, 2048, endpoint=False))
_ELEVATIONS = np.radians(np.linspace(-22.5, 22.5, 64))[:, None]
_FLOOR, _OBJECT_TOP, _CEILING = -0.4, 0.35, 4.0  # m above the lidar


class Lidar:
    def __init__(self, site: Site, scenario: Scenario, rng: np.random.Generator) -> None:
        self._site, self._scenario, self._rng = site, scenario, rng
        self._circles, self._pallets = (
            cKDTree(np.column_stack([points.real, points.imag]))
            for points in (site.centres, site.pallets[:, 0])
        )

    def scan(self, time: float, pose: Pose) -> Scan:
        """From the lidar's own `pose` in the map. No return reads inf (REP 117)."""
        ranges = self._measured(np.minimum(*self._cast(pose, _BEAMS)), np.inf)
        limits = float(np.float32(MIN_RANGE)), MAX_RANGE
        return Scan(time, ranges.astype(np.float32), _FIRST_ANGLE, _ANGLE_STEP, *limits, time)

    def cloud(self, time: float, pose: Pose) -> Cloud:
        """With floor and ceiling. No return reads NaN."""
        objects, walls = self._cast(pose, _AZIMUTHS)
        slopes = np.tan(_ELEVATIONS)
        level = np.where(objects * slopes < _OBJECT_TOP, np.minimum(objects, walls), walls)
        level = np.minimum(level, np.where(slopes < 0, _FLOOR, _CEILING) / slopes)
        ranges = self._measured(level / np.cos(_ELEVATIONS), np.nan)
        points = ranges * np.cos(_ELEVATIONS) * _AZIMUTHS
        columns = points.real, points.imag, ranges * np.sin(_ELEVATIONS)
        x, y, z = (column.ravel().astype(np.float32) for column in columns)
        return Cloud(time, x, y, z, time)

    def _cast(self, pose: Pose, beams: Points) -> tuple[Floats, Floats]:
        """How far each beam goes to the nearest object, and to a wall."""
        site, local = self._site, pose.inverse().transform
        near = self._circles.query_ball_point(pose[:2], MAX_RANGE)
        circles = to_circles(beams, local(site.centres[near]), site.radii[near])
        near = self._pallets.query_ball_point(pose[:2], MAX_RANGE)
        pallets = to_outlines(beams, local(site.pallets[near]))
        return np.minimum(circles, pallets), to_outlines(beams, local(site.walls[None]))

    def _measured(self, ranges: Floats, no_return: float) -> Floats:
        scenario = self._scenario
        read = (ranges - scenario.range_offset) / scenario.range_scale
        read = (read + self._rng.normal(0.0, scenario.beam_noise, read.shape)).round(3)  # to a mm
        return np.where((read > MIN_RANGE) & (read < MAX_RANGE), read, no_return)


def to_circles(beams: Points, centres: Points, radii: Floats) -> Floats:
    """For each unit vector from the origin, the distance to the first circle, or inf."""
    seen = centres[:, None] * beams.conj()  # each beam is now the real axis
    circle, beam = np.nonzero(np.abs(seen.imag) < radii[:, None])
    seen = seen[circle, beam]
    return _nearest(len(beams), beam, seen.real - np.sqrt(radii[circle] ** 2 - seen.imag**2))


def to_outlines(beams: Points, corners: Points) -> Floats:
    """The same for closed polygons, each a row of corners."""
    starts = corners[..., None] * beams.conj()
    ends = np.roll(starts, 1, axis=1)
    crossing = np.nonzero((starts.imag < 0) != (ends.imag < 0))
    start, side = starts[crossing], ends[crossing] - starts[crossing]
    return _nearest(len(beams), crossing[-1], start.real - start.imag * side.real / side.imag)


def _nearest(beams: int, beam: np.ndarray, distances: Floats) -> Floats:
    nearest = np.full(beams, np.inf)
    np.minimum.at(nearest, beam[distances > 0], distances[distances > 0])
    return nearest
