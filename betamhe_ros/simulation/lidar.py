"""The lidars: a planar one like the warehouse vehicle's, one that spins, and a 3D one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from betamhe_ros.preprocessing.inputs import Cloud, Scan
from betamhe_ros.registration.geometry import Floats, Points, Pose
from betamhe_ros.simulation.casting import as_rows, sides_of, to_circles, to_sides
from betamhe_ros.simulation.people import LEG_RADIUS
from betamhe_ros.simulation.scenario import Scenario
from betamhe_ros.simulation.sites import Site
from betamhe_ros.simulation.sites.site import REFLECTOR_RADIUS

MIN_REFLECTOR_INTENSITY = 0.5  # a `min_intensity` that tells the reflectors from all else

_REFLECTOR_INTENSITY = 1.0
_DULL_INTENSITY = 0.1
_MIN_RANGE = 0.05  # m
_SCAN_DEGREES = 240.0  # the field of view of the warehouse vehicle's lidar
_FULL_TURN_DEGREES = 360.0
# Boxes are looked up by one corner, so the search must go further than a short lidar reaches.
_LEAST_SEARCH_RADIUS = 25.0  # m

_CLOUD_AZIMUTHS = np.linspace(-math.pi, math.pi, 2048, endpoint=False)
_CLOUD_ELEVATIONS = np.radians(np.linspace(-22.5, 22.5, 64))[:, None]
_FLOOR_HEIGHT = -0.4  # m above the lidar
_OBJECT_HEIGHT = 0.35  # m above the lidar, of cones, posts, pallets and legs
_CEILING_HEIGHT = 4.0  # m above the lidar


@dataclass(frozen=True)
class Distances:
    """How far each beam goes to the first thing of each kind, or inf."""

    objects: Floats
    walls: Floats
    screens: Floats
    reflectors: Floats  # they are among the objects too

    def nearest(self) -> Floats:
        return np.minimum(self.objects, np.minimum(self.walls, self.screens))


class Scene:
    """A site that is indexed for casting beams at it."""

    def __init__(self, site: Site, search_radius: float) -> None:
        self._site = site
        self._search_radius = search_radius
        self._circles = cKDTree(as_rows(site.centres))
        self._boxes = cKDTree(as_rows(site.boxes[:, 0]))

    def cast(
        self, pose: Pose, beams: Points, legs: Points | None = None, starts: Points | None = None
    ) -> Distances:
        """Cast beams from the lidar's `pose`. `beams` and `starts` are in the lidar's frame."""
        site = self._site
        to_lidar = pose.inverse().transform
        near_circles = self._circles.query_ball_point(pose[:2], self._search_radius)
        near_boxes = self._boxes.query_ball_point(pose[:2], self._search_radius)
        centres = site.centres[near_circles]
        radii = site.radii[near_circles]
        if legs is not None:
            centres = np.concatenate([centres, legs])
            radii = np.concatenate([radii, np.full(len(legs), LEG_RADIUS)])
        circles = to_circles(beams, to_lidar(centres), radii, starts)
        boxes = to_sides(beams, sides_of(to_lidar(site.boxes[near_boxes])), starts)
        reflector_radii = np.full(len(site.reflectors), REFLECTOR_RADIUS)
        return Distances(
            objects=np.minimum(circles, boxes),
            walls=to_sides(beams, to_lidar(site.walls), starts),
            screens=to_sides(beams, to_lidar(site.screens), starts),
            reflectors=to_circles(beams, to_lidar(site.reflectors), reflector_radii, starts),
        )


class SimulatedLidar:
    """A `pose` is the lidar's own, in the map. `legs` are those of the people, in the map too."""

    def __init__(self, site: Site, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scene = Scene(site, max(scenario.reach, _LEAST_SEARCH_RADIUS))
        self._scenario = scenario
        self._rng = rng
        usual_degrees = _FULL_TURN_DEGREES if scenario.lidar == "spinning" else _SCAN_DEGREES
        degrees = scenario.field_of_view or usual_degrees
        self._beams_in_turn = round(_FULL_TURN_DEGREES / scenario.beam_spacing)
        count = min(round(degrees / scenario.beam_spacing) + 1, self._beams_in_turn)
        self._first_angle = _as_stored(math.radians(-degrees / 2))
        self._angle_step = _as_stored(math.radians(scenario.beam_spacing))
        self._beams = np.exp(1j * (self._first_angle + self._angle_step * np.arange(count)))

    def beam_times(self) -> Floats:
        """Return when a spinning lidar takes each beam, in periods after the first."""
        return np.arange(len(self._beams)) / self._beams_in_turn

    def scan(self, time: float, pose: Pose, legs: Points) -> Scan:
        """Take all beams at once."""
        distances = self._scene.cast(pose, self._beams, legs)
        return self._scan_of(distances, time, received=time, time_increment=0.0)

    def turn(self, time: float, poses: Floats, legs: Points) -> Scan:
        """Take one beam after another, each from its own row of `poses`."""
        first = Pose(*poses[0])
        starts = first.inverse().transform(poses[:, 0] + 1j * poses[:, 1])
        beams = self._beams * np.exp(1j * (poses[:, 2] - first.yaw))
        distances = self._scene.cast(first, beams, legs, starts)
        interval = _as_stored(1 / self._scenario.scan_rate / self._beams_in_turn)
        last_beam = round(time + interval * (len(beams) - 1), 6)
        return self._scan_of(distances, time, received=last_beam, time_increment=interval)

    def cloud(self, time: float, pose: Pose, legs: Points) -> Cloud:
        """Take a 3D cloud, with floor and ceiling. A beam with no return reads NaN."""
        half_view = math.radians(self._scenario.field_of_view or _FULL_TURN_DEGREES) / 2
        beams = np.exp(1j * _CLOUD_AZIMUTHS[np.abs(_CLOUD_AZIMUTHS) <= half_view])
        distances = self._scene.cast(pose, beams, legs)
        walls = self._to_walls(distances)
        slopes = np.tan(_CLOUD_ELEVATIONS)
        meets_object = distances.objects * slopes < _OBJECT_HEIGHT
        level = np.where(meets_object, np.minimum(distances.objects, walls), walls)
        level = np.minimum(level, np.where(slopes < 0, _FLOOR_HEIGHT, _CEILING_HEIGHT) / slopes)
        ranges = self._measured(level / np.cos(_CLOUD_ELEVATIONS), no_return=np.nan)
        points = (ranges * np.cos(_CLOUD_ELEVATIONS) * beams).ravel()
        heights = (ranges * np.sin(_CLOUD_ELEVATIONS)).ravel()
        return Cloud(
            time,
            x=points.real.astype(np.float32),
            y=points.imag.astype(np.float32),
            z=heights.astype(np.float32),
            received=time,
            intensities=self._intensities(level, distances),
        )

    def _scan_of(
        self, distances: Distances, time: float, received: float, time_increment: float
    ) -> Scan:
        """Make the message. A beam with no return reads inf (REP 117)."""
        true_ranges = np.minimum(distances.objects, self._to_walls(distances))
        return Scan(
            time,
            ranges=self._measured(true_ranges, no_return=np.inf).astype(np.float32),
            angle_min=self._first_angle,
            angle_increment=self._angle_step,
            range_min=_as_stored(_MIN_RANGE),
            range_max=_as_stored(self._scenario.reach),
            received=received,
            intensities=self._intensities(true_ranges, distances),
            time_increment=time_increment,
        )

    def _intensities(self, true_ranges: Floats, distances: Distances) -> NDArray[np.float32] | None:
        """Return an intensity for each beam, if the landmarks are reflectors."""
        if self._scenario.landmark_kind != "reflectors":
            return None
        is_bright = np.isfinite(true_ranges) & np.isclose(true_ranges, distances.reflectors)
        intensities = np.where(is_bright, _REFLECTOR_INTENSITY, _DULL_INTENSITY)
        return intensities.astype(np.float32).ravel()

    def _to_walls(self, distances: Distances) -> Floats:
        """Treat mesh and glass as a wall, but for the beams that happen to pass through."""
        screens = distances.screens
        if share := self._scenario.see_through_share:
            screens = np.where(self._rng.random(len(screens)) < share, np.inf, screens)
        return np.minimum(distances.walls, screens)

    def _measured(self, ranges: Floats, no_return: float) -> Floats:
        scenario = self._scenario
        read = (ranges - scenario.range_offset) / scenario.range_scale
        read = (read + self._rng.normal(0.0, scenario.beam_noise, read.shape)).round(3)  # to a mm
        return np.where((read > _MIN_RANGE) & (read < scenario.reach), read, no_return)


def _as_stored(number: float) -> float:
    """Round to a LaserScan's 32 bits, so that a scan is the same before and after a bag."""
    return float(np.float32(number))
