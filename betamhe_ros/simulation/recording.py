"""A simulated drive, as the events that a bag of it would hold."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from betamhe_ros.errors import InputError
from betamhe_ros.formats.bag_writer import write_bag
from betamhe_ros.formats.events import Event, Sweep, TruePose
from betamhe_ros.formats.grids import grid_contents
from betamhe_ros.formats.maps import MAP_FILE, map_text
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap
from betamhe_ros.preprocessing.detection import detect
from betamhe_ros.preprocessing.inputs import WAREHOUSE_MOUNTING, ExternalPose, Mounting, Velocity
from betamhe_ros.registration.geometry import Pose
from betamhe_ros.settings import DetectorSettings
from betamhe_ros.simulation import goods
from betamhe_ros.simulation.drive import SimulatedDrive, advanced
from betamhe_ros.simulation.external import external_poses
from betamhe_ros.simulation.grids import draw_grid
from betamhe_ros.simulation.lidar import MIN_REFLECTOR_INTENSITY, SimulatedLidar
from betamhe_ros.simulation.people import Crowd
from betamhe_ros.simulation.scenario import Scenario
from betamhe_ros.simulation.sites import Site, build_premises

START = 1_000_000_000.0  # s; the first scan's stamp

_Message = Sweep | TruePose | Velocity | ExternalPose

_LONGEST_DELAY = -Scenario.declared()["lidar_delay"].low  # s that a scan may be past the end


class Simulation:
    """One drive through one site.

    `landmarks` and `grid` are the maps that a user has, and `detector` finds those landmarks.
    `true_landmarks`, `true_mounting` and `true_site` are the facts. If `site` is given, a hall is
    built around those landmarks, in place of the scenario's site.
    """

    def __init__(self, scenario: Scenario | None = None, site: LandmarkMap | None = None) -> None:
        scenario = scenario or Scenario()
        premises = build_premises(scenario, site)
        self.scenario = scenario
        self._premises = premises
        has_reflectors = scenario.landmark_kind == "reflectors"
        self.detector = DetectorSettings(
            min_intensity=MIN_REFLECTOR_INTENSITY if has_reflectors else 0.0
        )
        self._drive = SimulatedDrive(scenario, premises.route, scenario.random("slip"))
        self.scan_count = self._drive.scans
        true = premises.landmarks
        self.true_landmarks = true
        errors = scenario.random("map").normal(0.0, scenario.map_error, true.positions.shape)
        self.landmarks = LandmarkMap(true.ids, true.positions + errors)
        x, y, yaw = scenario.mounting_error or Pose()
        self.true_mounting = Mounting(WAREHOUSE_MOUNTING.x + x, y, yaw)
        self._path = self._drive.path(self.true_mounting)
        self.true_site = self._restocked()
        self._crowd = Crowd(
            scenario.people,
            self.true_site,
            self._path,
            scenario.duration + _LONGEST_DELAY,
            scenario.random("people"),
        )

    @cached_property
    def grid(self) -> Grid | None:
        """The grid shows the site before any change. It is None if the site is too large."""
        return draw_grid(self._premises, self.scenario)

    def events(self) -> Iterator[Event]:
        """Yield the lidar's mounting, and then every message in the order of its arrival."""
        yield WAREHOUSE_MOUNTING
        streams: list[Iterator[_Message]] = [
            self._vehicle_messages(),
            external_poses(self.scenario, self._drive, first_stamp=START),
        ]
        yield from heapq.merge(*streams, key=lambda message: message.received or 0.0)

    def write(
        self, out: Path, on_scan: Callable[[], None] = lambda: None, inputs: Iterable[Path] = ()
    ) -> None:
        """Make `out` a bag, with its maps beside it as landmarks.csv and grid.yaml."""

        def counted() -> Iterator[Event]:
            for event in self.events():
                if isinstance(event, TruePose):
                    on_scan()
                yield event

        values = self.scenario.values()
        usual = Scenario().values()
        changes = [f"{name}={value}" for name, value in values.items() if value != usual[name]]
        origin = " ".join(["Simulated, not recorded, by betamhe simulate", *changes])
        beside = grid_contents(self.grid) if self.grid else {}
        if self.landmarks:
            beside[MAP_FILE] = map_text(self.landmarks).encode()
        write_bag(out, "simulated", counted(), origin=origin, beside=beside, inputs=inputs)

    def _vehicle_messages(self) -> Iterator[_Message]:
        """Yield a sweep, a true pose and a velocity for each scan period."""
        scenario = self.scenario
        drive = self._drive
        lidar = SimulatedLidar(self.true_site, scenario, scenario.random("beams"))
        odometry = Pose()
        for index in range(drive.scans):
            time = round(START + index * drive.period, 6)
            if scenario.motion == "odom":
                speed, turn = self._velocity(index - 1)
                odometry = advanced(odometry, speed, turn, drive.period if index else 0.0)
                yield Velocity(time, speed, turn, measured=True, received=time, pose=odometry)
            sweep = self._sweep(lidar, time, index - scenario.lidar_delay / drive.period)
            arrives_at_once = sweep.received == time  # a spinning lidar's comes after its turn
            if arrives_at_once:
                yield sweep
            yield TruePose(time, drive.pose(index), received=time)
            if scenario.motion == "cmd_vel":
                speed, turn = self._velocity(index)
                yield Velocity(time=0.0, forward=speed, turn=turn, received=time)
            if not arrives_at_once:
                yield sweep

    def _restocked(self) -> Site:
        """Return the site as it has become since its grid was drawn."""
        scenario = self.scenario
        site = self._premises.today
        if scenario.removed_share:
            site = site.cleared(scenario.removed_share, scenario.random("removed"))
        if not scenario.restocked_share:
            return site
        if self.grid is None:
            raise InputError("the site is too large for a grid, so it cannot be restocked")
        boxes = goods.stacked(self.grid, scenario.restocked_share, scenario.random("goods"))
        kept_clear = np.concatenate([self.true_landmarks.points, self._path])
        boxes = boxes[~goods.in_the_way(boxes, kept_clear)]
        return replace(site, boxes=np.concatenate([site.boxes, boxes]))

    def _sweep(self, lidar: SimulatedLidar, stamp: float, start: float) -> Sweep:
        """Return what the lidar sees, beginning `start` periods into the drive."""
        drive = self._drive
        kind = self.scenario.lidar
        pose = drive.pose(start).compose(self.true_mounting.pose)
        legs = self._crowd.legs(start * drive.period, pose.position)
        if kind == "spinning":
            times = start + lidar.beam_times()
            return lidar.turn(stamp, drive.lidar_poses(times, self.true_mounting), legs)
        if kind == "cloud":
            return lidar.cloud(stamp, pose, legs)
        scan = lidar.scan(stamp, pose, legs)
        return scan if kind == "scan" else detect(scan, self.detector)

    def _velocity(self, start: int) -> tuple[float, float]:
        """Return the speed and the turn rate that the vehicle reports for one period."""
        scenario = self.scenario
        drive = self._drive
        speed, turn = drive.wheel_velocity(start - scenario.odometry_delay / drive.period).tolist()
        return speed / scenario.speed_scale, turn / scenario.turn_scale
