"""A simulated drive, as the events that a bag of it would hold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from betamhe_ros.formats.bag_writer import write_bag
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.formats.maps import MAP_FILE, map_text
from betamhe_ros.localization.geometry import Pose
from betamhe_ros.localization.inputs import WAREHOUSE_MOUNTING, Mounting, Velocity
from betamhe_ros.localization.motion.vehicle import SCAN_PERIOD
from betamhe_ros.localization.references.landmarks import LandmarkMap
from betamhe_ros.localization.sensing.detection import detect
from betamhe_ros.localization.settings import DetectorSettings
from betamhe_ros.simulation.drive import Drive
from betamhe_ros.simulation.lidar import Lidar
from betamhe_ros.simulation.scenario import Scenario
from betamhe_ros.simulation.site import build_site

START = 1_000_000_000.0  # s; the first scan's stamp


class Simulation:
    """`landmarks` is the map that a user has. `true_landmarks` and `true_mounting` are the facts.

    Given `site`, the cones stand there instead of where the scenario would put them.
    """

    def __init__(self, scenario: Scenario | None = None, site: LandmarkMap | None = None) -> None:
        self.scenario = scenario = scenario or Scenario()
        self._site = build_site(scenario, site, self._random("site"))
        self._drive = Drive(scenario, self._site.route, self._random("slip"))
        self.scan_count = self._drive.scans
        self.true_landmarks = true = self._site.landmarks
        errors = self._random("map").normal(0.0, scenario.map_error, true.positions.shape)
        self.landmarks = LandmarkMap(true.ids, true.positions + errors)
        x, y, yaw = scenario.mounting_error or Pose()
        self.true_mounting = Mounting(WAREHOUSE_MOUNTING.x + x, y, yaw)

    def events(self) -> Iterator[Event]:
        """The mounting, then for each scan: itself, the true pose and the velocity."""
        scenario, drive, mounting = self.scenario, self._drive, self.true_mounting
        lidar = Lidar(self._site, scenario, self._random("beams"))
        sweep = lidar.cloud if scenario.lidar == "cloud" else lidar.scan
        offset, detector = mounting.pose, DetectorSettings()
        yield WAREHOUSE_MOUNTING
        for index in range(drive.scans):
            time = round(START + index * SCAN_PERIOD, 6)
            if scenario.motion == "odom":
                yield self._velocity(index - 1, time, measured=True)
            seen = sweep(
                time, drive.pose(index - scenario.lidar_delay / SCAN_PERIOD).compose(offset)
            )
            yield detect(seen, detector) if scenario.lidar == "detections" else seen
            yield TruePose(time, drive.pose(index), time)
            if scenario.motion == "cmd_vel":
                yield self._velocity(index, time, measured=False)

    def write(
        self, out: Path, on_scan: Callable[[], None] = lambda: None, inputs: Iterable[Path] = ()
    ) -> None:
        """Make `out` a bag, with the map beside it as landmarks.csv."""

        def counted() -> Iterator[Event]:
            for event in self.events():
                if isinstance(event, TruePose):
                    on_scan()
                yield event

        values, usual = self.scenario.values(), Scenario().values()
        changes = [f"{name}={value}" for name, value in values.items() if value != usual[name]]
        origin = " ".join(["Simulated, not recorded, by betamhe simulate", *changes])
        beside = {MAP_FILE: map_text(self.landmarks)}
        write_bag(out, "simulated", counted(), origin=origin, beside=beside, inputs=inputs)

    def _velocity(self, start: int, time: float, *, measured: bool) -> Velocity:
        scenario = self.scenario
        wheels = self._drive.wheel_velocity(start - scenario.odometry_delay / SCAN_PERIOD)
        speed, turn = (wheels / (scenario.speed_scale, scenario.turn_scale)).tolist()
        return Velocity(time if measured else 0.0, speed, turn, 0.0, measured, time)

    def _random(self, purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that changing one thing leaves the others as they were."""
        return np.random.default_rng([self.scenario.seed, *purpose.encode()])
