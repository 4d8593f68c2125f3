"""From a message to a pose in one process, on small and large sites, from scans and clouds."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.editing import first_scans, scan_indices, start_pose
from benchmarks.speed.measuring import Ratio, clock, in_turns, versus
from benchmarks.speed.peers import Gtsam
from benchmarks.speed.solvers import step_time
from benchmarks.speed.workload import OUTLIERS, Workload
from betamhe_ros.evaluation.replay import detected, localize, tracked, with_outliers
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.events import Event
from betamhe_ros.formats.ros.messages import read_cloud, read_scan
from betamhe_ros.localization.grid import Grid
from betamhe_ros.localization.landmarks import LandmarkMap, no_landmarks, warehouse_map
from betamhe_ros.localization.outputs import Localization
from betamhe_ros.localizer import Localizer
from betamhe_ros.preprocessing.inputs import Cloud, Scan
from betamhe_ros.registration.geometry import Floats
from betamhe_ros.settings import Settings
from betamhe_ros.simulation import Scenario, Simulation
from betamhe_ros.simulation.faults import Faults

SETTINGS = Settings()
_FAULTS = Faults(outlier_probability=OUTLIERS)
TIMED_SCANS = 500  # many short turns even out a drifting machine best
WARM_UP_SCANS = 15  # at the start of a drive, which are left out of a mean
_ROUNDS = 15


class ScanToPose:
    """This times conversion, detection, association and the solve, for each scan.

    The localizer has the start pose, unless it is `searching`: then it forgets each pose it finds.
    """

    def __init__(
        self,
        events: Sequence[Event],
        site: LandmarkMap,
        grid: Grid | None = None,
        *,
        searching: bool = False,
    ) -> None:
        self._site = site
        self._grid = grid
        self._searching = searching
        self._messages = [self._message(event) for event in events]
        # Three cones alone do not tell where among 10,000 landmarks the vehicle is.
        start = () if searching else start_pose(events)
        self.settings = SETTINGS.localizer.updated({"initial_pose": start})

    def __call__(self) -> float:
        return float(self.each_scan()[WARM_UP_SCANS:].mean())

    def each_scan(self) -> Floats:
        """Return the seconds that each scan takes, with the velocities that came before it."""
        localizer = Localizer(self._site, self.settings, self._grid)
        events = detected((read() for read in self._messages), SETTINGS.detector)
        ends = [clock()]
        posed = 0
        for item in localize(with_outliers(events, _FAULTS), localizer):
            if isinstance(item, Localization):
                ends.append(clock())
                posed += item.pose is not None
                if self._searching and item.pose is not None:
                    localizer.relocalize()
        if not self._searching and posed < len(ends) / 2:
            raise RuntimeError("the localizer is lost, so this is not the time that tracking takes")
        return np.diff(ends)

    @staticmethod
    def _message(event: Event) -> Any:
        if isinstance(event, Scan):
            return partial(read_scan, BAG_MESSAGES.scan(event, "laser"), event.received)
        if isinstance(event, Cloud):
            return partial(read_cloud, BAG_MESSAGES.cloud(event, "laser"), event.received)
        return lambda: event


def measure_walls(workload: Workload) -> list[Ratio]:
    events = list(first_scans(workload.events, workload.size(TIMED_SCANS)))
    standing = Simulation(Scenario(speed=0.0, duration=len(scan_indices(events)) / 15))
    cones, walls, both, parked, gtsam = in_turns(
        ScanToPose(events, warehouse_map()),
        ScanToPose(events, no_landmarks(), workload.grid),
        ScanToPose(events, warehouse_map(), workload.grid),
        ScanToPose(list(standing.events()), no_landmarks(), standing.grid),
        partial(step_time, Gtsam(), workload.pieces[:3]),
        rounds=workload.size(_ROUNDS),
    )

    def against_gtsam(maps: str, ours: float, limit: float) -> Ratio:
        what = f"Scan to pose on {maps} against GTSAM's step"
        return Ratio(what, ours / gtsam, limit, versus(ours, gtsam))

    return [
        against_gtsam("cones", cones, limit=0.6),
        against_gtsam("walls", walls, limit=1.3),
        against_gtsam("cones and walls", both, limit=1.3),
        against_gtsam("simulated walls, parked,", parked, limit=0.6),
    ]


def measure(workload: Workload) -> list[Ratio]:
    cones = warehouse_map()
    events = list(first_scans(workload.events, workload.size(TIMED_SCANS)))
    clouds = list(Simulation(Scenario(lidar="cloud", duration=3.0)).events())
    small, large, cloud = in_turns(
        ScanToPose(events, cones),
        ScanToPose(events, _within_a_large_site(cones)),
        ScanToPose(clouds, cones),
        rounds=workload.size(_ROUNDS),
    )
    first = [_scans_to_first_pose(seed) for seed in range(workload.size(10))]
    return [
        Ratio("A map of 10,000 landmarks against 3", large / small, 1.2, versus(large, small)),
        Ratio("A cloud of 131,072 points against a scan", cloud / small, 30, versus(cloud, small)),
        Ratio(
            "First pose among 1,000 landmarks, worst of 10 sites",
            max(first),
            30,
            f"median {np.median(first):g}",
            unit=" scans",
        ),
    ]


def _within_a_large_site(cones: LandmarkMap, count: int = 10_000) -> LandmarkMap:
    """Add landmarks all around the cones, but out of the lidar's range."""
    others = np.random.default_rng(0).uniform(-200, 200, (2 * count, 2))
    others = others[np.hypot(*(others - cones.positions.mean(axis=0)).T) > 20]
    places = np.vstack([cones.positions, others])[:count]
    return LandmarkMap([str(index) for index in range(count)], places)


def _scans_to_first_pose(seed: int) -> float:
    simulation = Simulation(Scenario(site="irregular", landmarks=1000, duration=4.0, seed=seed))
    events = with_outliers(detected(simulation.events(), SETTINGS.detector), _FAULTS)
    log = tracked(events, Localizer(simulation.landmarks, SETTINGS.localizer))
    posed = np.isfinite(log.poses[:, 0])
    return float(np.argmax(posed) + 1) if posed.any() else np.inf
