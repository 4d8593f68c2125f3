"""From a message to a pose in one process, on small and large sites, from scans and clouds."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import Ratio, in_turns, seconds, versus
from benchmarks.peers import Gtsam
from benchmarks.solvers import step_time
from benchmarks.workload import OUTLIERS, Workload
from betamhe_ros.evaluation.replay import detected, localize, tracked, with_outliers
from betamhe_ros.formats.bag_writer import BAG_MESSAGES
from betamhe_ros.formats.events import Event, TruePose
from betamhe_ros.formats.messages import read_cloud, read_scan
from betamhe_ros.localization.inputs import Cloud, Detections, Scan
from betamhe_ros.localization.localizer import Localizer
from betamhe_ros.localization.references.landmarks import LandmarkMap, warehouse_map
from betamhe_ros.localization.settings import Settings
from betamhe_ros.simulation import Scenario, Simulation
from betamhe_ros.simulation.faults import Faults

SETTINGS = Settings()
_EVENTS = 1500  # 500 scans; many short turns even out a drifting machine best
_FIRST_SCANS = 15  # which warm up, and are not timed


class ScanToPose:
    """Times conversion, detection, association and the solve, for each scan."""

    def __init__(self, events: Sequence[Event], site: LandmarkMap) -> None:
        self._site, self._messages = site, [self._message(event) for event in events]
        scans = [
            i for i, event in enumerate(events) if isinstance(event, Scan | Cloud | Detections)
        ]
        # Three cones alone do not tell where among 10,000 landmarks the vehicle is.
        start = next(event.pose for event in events if isinstance(event, TruePose))
        self._settings = SETTINGS.localizer.updated({"initial_pose": start})
        self._split, self._count = scans[_FIRST_SCANS], len(scans) - _FIRST_SCANS

    def __call__(self) -> float:
        localizer = Localizer(self._site, self._settings)
        self._play(self._messages[: self._split], localizer)
        return seconds(partial(self._play, self._messages[self._split :], localizer)) / self._count

    @staticmethod
    def _message(event: Event) -> Any:
        if isinstance(event, Scan):
            return partial(read_scan, BAG_MESSAGES.scan(event, "laser"), event.received)
        if isinstance(event, Cloud):
            return partial(read_cloud, BAG_MESSAGES.cloud(event, "laser"), event.received)
        return lambda: event

    @staticmethod
    def _play(messages: Sequence[Any], localizer: Localizer) -> None:
        events = detected((read() for read in messages), SETTINGS.detector)
        for _ in localize(with_outliers(events, Faults(outlier_probability=OUTLIERS)), localizer):
            pass


def measure(workload: Workload) -> list[Ratio]:
    cones, events = warehouse_map(), workload.events[:_EVENTS]
    clouds = list(Simulation(Scenario(lidar="cloud", duration=3.0)).events())
    small, large, cloud, gtsam = in_turns(
        ScanToPose(events, cones),
        ScanToPose(events, _within_a_large_site(cones)),
        ScanToPose(clouds, cones),
        partial(step_time, Gtsam(), workload.pieces[:3]),
        rounds=15,
    )
    first = [_scans_to_first_pose(seed) for seed in range(10)]
    return [
        Ratio("Scan to pose against GTSAM's step", small / gtsam, 1, versus(small, gtsam)),
        Ratio("A map of 10,000 landmarks against 3", large / small, 1.2, versus(large, small)),
        Ratio("A cloud of 131,072 points against a scan", cloud / small, 30, versus(cloud, small)),
        Ratio(
            "First pose among 1,000 landmarks, worst of 10 sites", max(first), 30,
            f"median {np.median(first):g}", unit=" scans",
        ),
    ]  # fmt: skip


def _within_a_large_site(cones: LandmarkMap, count: int = 10_000) -> LandmarkMap:
    """The cones, and further landmarks all around, but out of the lidar's range."""
    others = np.random.default_rng(0).uniform(-200, 200, (2 * count, 2))
    others = others[np.hypot(*(others - cones.positions.mean(axis=0)).T) > 20]
    places = np.vstack([cones.positions, others])[:count]
    return LandmarkMap([str(index) for index in range(count)], places)


def _scans_to_first_pose(seed: int) -> float:
    simulation = Simulation(Scenario(site="irregular", landmarks=1000, duration=4.0, seed=seed))
    events = with_outliers(
        detected(simulation.events(), SETTINGS.detector), Faults(outlier_probability=OUTLIERS)
    )
    posed = np.isfinite(
        tracked(events, Localizer(simulation.landmarks, SETTINGS.localizer)).poses[:, 0]
    )
    return float(np.argmax(posed) + 1) if posed.any() else np.inf
